"""The two-way intraclass correlations of test and retest, from each reader's own table of cases by occasions.

An occasion is a replicate's label. Reader j's reading of case k on occasion r is μ_j + c_jk + o_jr + e_jkr, and

    ICC(A,1) = σ²_c / (σ²_c + σ²_o + σ²_e),    ICC(C,1) = σ²_c / (σ²_c + σ²_e)    (McGraw and Wong 1996).

Pooling the readers' sums of squares is this package's own step. It keeps their offsets μ_j out of the cases' variance.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.gaps import mean_of
from mrmc_jax.analysis.indices.bounds import hull, mean_square_factors
from mrmc_jax.analysis.indices.correlations import (
    NO_NOISE,
    as_correlation,
    case_factors,
    degenerate_theta,
    is_beyond_normal_theory,
)
from mrmc_jax.analysis.indices.index_estimate import UNBOUNDED, IndexEstimate, IndicesByName, Unavailable
from mrmc_jax.backend.arrays import divide
from mrmc_jax.estimation.satterthwaite import effective_count, satterthwaite_df
from mrmc_jax.inference.correlations import SignalRatio
from mrmc_jax.inference.jackknife import reader_ellipse, relative_changes
from mrmc_jax.inference.quantiles import Ends
from mrmc_jax.records.analysis import Options

RETEST_ICCS = ("ICC(A,1)", "ICC(C,1)")
Readings = Float[np.ndarray, "reader case occasion"]

# The normal equations hold counts of readings, so an eigenvalue is either rounding error or far above this.
_ZERO_EIGENVALUE = 1e-8


@dataclass(frozen=True)
class _RetestTable:
    """Summed over the readers. The cases' sum of squares is adjusted for the occasions, and theirs for the cases."""

    cases: float
    occasions: float
    error: float
    case_df: int
    occasion_df: int
    error_df: int
    occasion_effects: Float[np.ndarray, "reader 1 occasion"]

    def signal_ratio(self, disagreement: float) -> SignalRatio:
        """By Henderson's method III, E[SS_cases] = df_cases σ²_e + (df_cases + df_error) σ²_c, with gaps or without."""
        multiple = self.case_df + self.error_df
        return SignalRatio(self.cases / multiple, self.case_df * self.error / self.error_df / multiple, disagreement)


def _retest_table(readings: Readings) -> _RetestTable:
    """The least-squares occasion effects o of a reader solve (diag(n_r) − Σ_k m_k m_k' / n_k) o = q.

    Case k has n_k readings, on the occasions where m_k is 1. Occasion r has n_r, whose deviations from their cases'
    means add up to q_r.
    """
    mask = 1.0 - np.isnan(readings)
    by_case, by_occasion = mask.sum(2, keepdims=True), mask.sum(1, keepdims=True)
    within_cases = np.nan_to_num(readings - mean_of(readings, 2)[..., None])
    equations = by_occasion * np.eye(mask.shape[2]) - mask.swapaxes(1, 2) @ divide(mask, by_case)
    eigenvalues, axes = np.linalg.eigh(equations)
    eigenvalues = np.where(eigenvalues > _ZERO_EIGENVALUE, eigenvalues, 0)[:, None]
    effects = divide(within_cases.sum(1, keepdims=True) @ axes, eigenvalues) @ axes.swapaxes(1, 2)
    fitted = mask * (effects - divide(np.sum(mask * effects, axis=2, keepdims=True), by_case))

    error, occasion_df = float(np.sum((within_cases - fitted) ** 2)), int(np.count_nonzero(eigenvalues))
    error_df = int(mask.sum() - np.count_nonzero(by_case)) - occasion_df
    within_occasions = float(np.nansum((readings - mean_of(readings, 1)[:, None]) ** 2))
    return _RetestTable(
        cases=max(within_occasions - error, 0),
        occasions=float(np.sum(fitted**2)),
        error=error,
        case_df=int(mask.sum() - np.count_nonzero(by_occasion)) - error_df,
        occasion_df=occasion_df,
        error_df=error_df,
        occasion_effects=effects,
    )


def retest_iccs(fit: ComparisonFit, options: Options) -> IndicesByName:
    """``fit`` is WRWM's. A reader who repeated no case has no table. The others' single readings count for σ²_c."""
    repeats = (fit.counts > 1).any(1, keepdims=True)
    readings = np.where(repeats, fit.scores[:, :, 0], np.nan)
    table = _retest_table(readings)
    if not table.error_df:
        reason = "no reader read two cases on the same two occasions, so drift cannot be told from noise"
        return dict.fromkeys(RETEST_ICCS, Unavailable(reason))
    between_factors = _between_factors(fit, options, readings - table.occasion_effects, table.case_df)
    return {
        name: as_correlation(_theta(fit, options, table, between_factors, with_drift=name == "ICC(A,1)"))
        for name in RETEST_ICCS
    }


def _theta(
    fit: ComparisonFit, options: Options, table: _RetestTable, between_factors: Ends, *, with_drift: bool
) -> IndexEstimate | Unavailable:
    """θ = σ²_c / D. With drift, D = σ²_o + σ²_e is the mean square within cases, or SEM². Without, it is the error's.

    A lone reader has McGraw and Wong's F interval. A panel's tables share their cases, so that F does not hold there.
    """
    dfs = np.array([table.error_df, table.occasion_df])
    counted = np.array([1, with_drift])
    disagreement_terms = counted * [table.error, table.occasions] / (counted @ dfs)
    ratio = table.signal_ratio(disagreement_terms.sum())
    if degenerate := degenerate_theta(fit, ratio):
        return degenerate
    if fit.estimate is None or not fit.varies:
        return IndexEstimate(ratio.theta(), UNBOUNDED, fit.reason or NO_NOISE)

    intervals, is_panel = [], fit.support.readers > 1
    if not is_panel:
        other_df = satterthwaite_df(np.array([ratio.noise, 0]) + ratio.theta() * disagreement_terms, dfs)
        intervals.append(ratio.f_bounds(table.case_df, float(other_df), options.tail))
    if is_panel or is_beyond_normal_theory(fit, options):
        estimate = fit.estimate if with_drift else fit.refit(fit.scores - table.occasion_effects[:, :, None])
        if estimate.variance <= fit.least_variance:
            return IndexEstimate(ratio.theta(), UNBOUNDED, "too few repeated readings overlap to bound the noise")
        intervals.append(ratio.mover_bounds(between_factors, mean_square_factors(estimate, options)))
    return IndexEstimate(ratio.theta(), hull(*intervals))


def _between_factors(fit: ComparisonFit, options: Options, readings: Readings, case_df: int) -> Ends:
    """Bounds on the mean square between cases, as multiples of it, from readings that are free of drift.

    A case counts once, however many readers it has. Sampled readers may spread the cases differently, so their
    jackknife's distance joins the cases' on the log scale, as the root of the sum of their squares.
    """
    counts = np.sum(~np.isnan(readings), axis=2)
    reader_means = mean_of(readings.reshape(len(readings), -1), 1)
    squares = np.nan_to_num(mean_of(readings, 2) - reader_means[:, None]) ** 2
    weights = counts.sum(0)
    df = min(float(effective_count(weights)) - 1, case_df)
    factors = case_factors(fit, options, divide(np.sum(counts * squares, axis=0), weights), weights, df)
    if not fit.sampled_panels:
        return factors
    shares, reader_squares = counts.sum(1) / counts.sum(), divide(np.sum(counts * squares, axis=1), counts.sum(1))
    changes = relative_changes(
        reader_squares[None], shares[None], np.arange(len(shares)), np.array([shares @ reader_squares])
    )
    over_readers = reader_ellipse(changes, np.where(shares > 0, fit.support.readers, 1), options.tail).item()
    with np.errstate(divide="ignore", over="ignore"):
        low, high = np.exp(np.sqrt(np.log(factors) ** 2 + over_readers) * [-1, 1])
    return low, high
