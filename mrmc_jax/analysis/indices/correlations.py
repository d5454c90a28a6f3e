"""The intraclass correlations, from one modality's two-way table, and the concordance correlation."""

from dataclasses import dataclass, replace

import numpy as np

from mrmc_jax.analysis.comparisons import FittedRow
from mrmc_jax.analysis.indices.found import Found, Indices, hull, is_classical, mean_square_factors
from mrmc_jax.estimation.arrays import at
from mrmc_jax.estimation.estimate import Estimate, Source
from mrmc_jax.estimation.table import MomentTable
from mrmc_jax.inference.correlations import Signal, lin_bounds, satterthwaite, spread_of_cases
from mrmc_jax.inference.quantiles import Ends
from mrmc_jax.records.pairs import case_levels, pairs

ICCS = ("ICC(1)", "ICC(A,1)", "ICC(C,1)", "ICC(k)", "ICC(A,k)", "ICC(C,k)")
_CONFOUNDED = "the design cannot tell the variance of the cases from that of the readers and the noise"
_UNBOUNDED = "the study is too small to bound it from below"


def _correlation(signal: float, bounds: Ends, n_averaged: float = 1.0) -> Found | str:
    """Spearman and Brown's step up to a mean of several readers."""
    value, low, high = (
        n_averaged * x / (1 + n_averaged * x) if n_averaged * x > -1 else -np.inf for x in (signal, *bounds)
    )
    if not np.isfinite(value):
        return "the cases vary less than noise alone would make them"
    return Found(value, (min(low, value), max(high, value)), None if np.isfinite(low) else _UNBOUNDED)


def _spread_of_cases(found: FittedRow, weights: np.ndarray) -> Ends:
    options, clusters, used = found.part.options, found.part.clusters, weights > 0
    levels = case_levels(found.scores)[used]
    return spread_of_cases(
        levels, weights[used], None if clusters is None else clusters[used], options.tail, options.intervals
    )


@dataclass(frozen=True)
class _OneModality:
    found: FittedRow

    @property
    def table(self) -> MomentTable:
        return at(self.found.part.computed.design.tables.each, self.found.chosen.start)

    @property
    def read(self) -> np.ndarray:
        """(reader, case)"""
        return self.found.part.counts[..., self.found.chosen.start] > 0

    def signal(
        self, signal: np.ndarray, disagreement: np.ndarray, estimate: Estimate, *, by_f: bool, pooled: bool = False
    ) -> tuple[float, Ends] | str:
        """θ and its bounds. The first two are multiples of the components, and ``estimate`` errs as the second does."""
        table, part = self.table, self.found.part
        weights, estimable = table.solve(np.stack([signal, disagreement]))
        if not estimable.all():
            return _CONFOUNDED
        above, below = weights * part.computed.squares[table.places]
        if below.sum() <= part.computed.rounding.variance:
            return "its readings do not differ, beyond the readers' constant offsets"
        between, noise = np.maximum(above, 0), np.maximum(-above, 0)
        parts, bounds = Signal(between.sum(), noise.sum(), below.sum()), []
        if by_f:
            rest = noise + parts.scaled() * below
            df = (
                table.df[np.abs(weights[1] * table.df) > 1e-9].sum()
                if pooled
                else satterthwaite(rest, table.effective_df)
            )
            bounds.append(parts.by_f(satterthwaite(between, table.effective_df), df, part.options.tail))
        if not by_f or part.options.intervals == "robust" or part.clusters is not None:
            of_cases = _spread_of_cases(self.found, self.read.sum(0))
            bounds.append(parts.by_margins(of_cases, mean_square_factors(estimate, part.options)))
        return parts.scaled(), hull(*bounds)


def between_readers(found: FittedRow) -> Indices:
    """The six ICCs of Shrout and Fleiss, and Barnhart's overall concordance correlation with the divisor n."""
    one, estimate, random = _OneModality(found), found.estimate, not found.part.options.fixed_readers
    assert estimate is not None
    weights, by_case = one.table.weights, one.read.sum(0)[one.read.any(0)]
    # A one-way analysis takes each case's readers as new, and so misses the offsets of those that cases share.
    shared = np.sum((one.read.sum(1) / one.read.sum()) ** 2)
    noise_alone = replace(
        estimate, terms=np.where(estimate.source == Source.READER, 0, estimate.terms), systematic=None
    )
    both, k = weights(reader=1, error=1), 1 / np.mean(1 / by_case)
    signals = {
        "": one.signal(weights(case=1, reader=-shared), both, estimate, by_f=True, pooled=True),
        "A,": one.signal(weights(case=1), both, estimate, by_f=random),
        "C,": one.signal(weights(case=1), weights(error=1), noise_alone, by_f=True),
    }
    indices: Indices = {
        f"ICC({form}{name})": signal if isinstance(signal, str) else _correlation(*signal, n_averaged)
        for name, n_averaged in {"1": 1, "k": k}.items()
        for form, signal in signals.items()
    }
    if is_classical(found):
        first, second = found.scores[one.read.any(1)][:2]
        return indices | {"CCC": _of_pairs(found, np.concatenate([first, second], axis=1)[None], "WRBM")}
    overall = one.signal(weights(case=1 - 1 / len(by_case)), both, estimate, by_f=random)
    return indices | {"CCC": overall if isinstance(overall, str) else _correlation(*overall)}


def within_readers(found: FittedRow) -> Indices:
    """The correlation of one reader's repeated readings (Eliasziw et al. 1994), in which drift counts as error."""
    one = _OneModality(found)
    assert found.estimate is not None
    repeats = np.eye(len(found.part.names))[found.chosen.start]
    shared = one.table.weights(reader=float(one.read.any(1).sum() > 1), case=1, error=1, replicates=-repeats)
    signal = one.signal(shared, one.table.weights(replicates=repeats), found.estimate, by_f=True)
    return {"ICC(1)": signal if isinstance(signal, str) else _correlation(*signal)}


def _of_pairs(found: FittedRow, scores: np.ndarray, kind: str) -> Found | str:
    """Lin's coefficient of all the pairs, from the moments of their averages and differences."""
    centre, moments, by_case = np.nanmean(scores), np.zeros((3, 3)), np.zeros(scores.shape[1])
    for batch in pairs(scores, kind):
        columns = np.stack([np.ones(len(batch.cases)), batch.averages - centre, batch.differences])
        moments += columns @ columns.T
        by_case += np.bincount(batch.cases, minlength=len(by_case))
    means, squares = moments[0, 1:] / moments[0, 0], moments[1:, 1:] / moments[0, 0]
    (of_average, together), (_, of_difference) = squares - np.outer(means, means)
    parts = Signal(2 * of_average, of_difference / 2, squares[1, 1])
    sds = np.sqrt(max((of_average + of_difference / 4) ** 2 - together**2, 0))
    ccc = parts.scaled() / (1 + parts.scaled())
    if is_classical(found) and sds > 0 and abs(ccc) < 1:
        accuracy = 2 * sds / (parts.between - parts.noise + parts.disagreement)
        return Found(ccc, lin_bounds(ccc, accuracy, means[1] ** 2 / sds, found.row.cases, found.part.options.tail))
    assert found.estimate is not None
    factors = mean_square_factors(found.estimate, found.part.options)
    low, high = parts.by_margins(_spread_of_cases(found, by_case), factors)
    return _correlation(parts.scaled(), (low, high))


def between_modalities(found: FittedRow) -> Indices:
    return {"CCC": _of_pairs(found, found.scores, found.row.kind)}
