"""What a sample of readers adds to a line's intervals. Readers may differ in offset and in slope."""

import numpy as np

from mrmc_jax.analysis.regression.case_means import CaseMeans
from mrmc_jax.analysis.regression.line import ByTerm, FittedLine
from mrmc_jax.backend.arrays import divide
from mrmc_jax.estimation.satterthwaite import effective_count
from mrmc_jax.inference.jackknife import reader_ellipse


def reader_distances(means: CaseMeans, line: FittedLine, levels: np.ndarray, tail: float) -> ByTerm:
    """√max(t₂² S − t₁² N, 0), to be added in quadrature to the distances for these readers.

    S is the jackknife variance over readers, to first order. Reader j has a share s_jk of the means of case k, and p_j
    of all cases'. Without them, the case has the weight 1 − s_jk in the `EstimatingEquations`, and their sums lose

        m_jk = ψ'(e_k) d_jk + (s_jk − p_j) ψ(e_k),

    where d_jk is s_jk times the reader's own y − b x, less the case's. The second part is for gaps: a case with few
    readers shows their effects in its own residual. One Newton step turns the m_jk into a change of the line, u_j, and
    S = Σ (1 − 1 / J) u_j² on a panel of J.

    The reading noise is both in S and in the variance over cases. So N, the part of S that varies from one cluster to
    the next, is taken out, as in the two-way clustering of Cameron, Gelbach and Miller (2006). t₂ has J − 1 degrees of
    freedom, and t₁ is the cases' quantile. S keeps its own quantile whole, since it is what few readers estimate
    badly: where the cases add only noise, this is the t interval over readers. These steps are this package's own.
    """
    shares = means.shares * means.sampled
    modality_shares = shares.mean(1)
    readers = np.flatnonzero(modality_shares.any(1))
    # Each modality's panel counts on its own. A reader who is on both is on the smaller.
    sizes = np.maximum(effective_count(modality_shares.T), 2)
    panel_sizes = np.where(modality_shares[readers] > 0, sizes, np.inf).min(1, initial=np.inf)

    equations = line.equations
    centre, spread = means.x.mean(), means.x.std()
    ones = np.ones(means.n_cases)
    weighted_basis = np.stack([ones, (means.x - centre) / spread]) * equations.weights
    instruments = np.stack([ones, equations.positions / equations.positions.std()])

    changes, noise = np.zeros((2, len(readers))), np.zeros((2, 2))
    for index, (reader, panel_size) in enumerate(zip(readers, panel_sizes, strict=True)):
        case_shares = divide(shares[reader].sum(1), np.count_nonzero(shares[reader], axis=1))
        share = case_shares.mean()
        moves = equations.weights * (means.moves[reader] @ [1, -line.slope]) + (case_shares - share) * equations.scores
        influence = np.linalg.pinv(instruments @ (weighted_basis * (1 - case_shares)).T) @ instruments
        changes[:, index] = influence @ moves
        scatter = means.cluster_totals(influence * (moves - (1 - share) * changes[:, index] @ weighted_basis))
        noise += (1 - 1 / panel_size) * scatter @ scatter.T

    excess = reader_ellipse(changes, panel_sizes, tail) - means.case_quantile(tail) ** 2 * noise
    contrasts = np.vstack([[0, 1 / spread], np.stack([np.ones_like(levels), (levels - centre) / spread], axis=1)])
    return np.sqrt(np.maximum(np.sum(contrasts @ excess * contrasts, axis=1), 0))
