"""Passing and Bablok's (1983) line, with intervals from ranks."""

import numpy as np
import scipy
from scipy import special

from mrmc_jax.analysis.cell_differences import ByCase
from mrmc_jax.analysis.regression.case_means import CaseMeans
from mrmc_jax.analysis.regression.line import FEWEST_POINTS, EstimatingEquations, FittedLine
from mrmc_jax.analysis.regression.slopes import PairwiseSlopes, kendall_scores
from mrmc_jax.analysis.ties import with_exact_ties
from mrmc_jax.backend.arrays import divide
from mrmc_jax.inference.order import ClusteredSample
from mrmc_jax.inference.quantiles import Ends, normal_quantile, t_quantile


def passing_bablok_line(means: CaseMeans, levels: np.ndarray, tail: float) -> FittedLine | None:
    """The slope b is the median of the N `PairwiseSlopes`, and the intercept is the median of y − b x.

    There is no line unless b is positive and finite.
    """
    slopes = PairwiseSlopes(means.x, means.y, means.rounding)
    slope = slopes.at((slopes.count + 1) / 2)
    if not 0 < slope < np.inf:
        return None
    residuals = with_exact_ties(means.y - slope * means.x, (1 + slope) * means.rounding)
    residuals -= np.median(residuals)
    positions = with_exact_ties(means.x + means.y, means.rounding)
    slope_scores = kendall_scores(positions, residuals)
    slope_scores -= slope_scores.mean()
    slope_ends = _slope_bounds(slopes, _kendall_reach(means, slope_scores, tail))

    biases = _biases(means, slope, levels)
    distances = np.full((2, 1 + len(levels)), np.inf)
    distances[:, 0] = slope - slope_ends[0], slope_ends[1] - slope
    median_distances = np.abs(ClusteredSample(residuals, means.clusters, means.n_cases).quantile(0.5, tail)[1])
    if np.isfinite([*slope_ends, *median_distances]).all():
        shifts = np.stack([_biases(means, end, levels) - biases for end in slope_ends])
        signs = np.sign(residuals)
        correlation = _correlation(means.cluster_totals(np.stack([slope_scores, signs - signs.mean()])))
        distances[:, 1:] = _bias_distances(shifts, median_distances, correlation)
    return FittedLine(np.append(slope, biases), distances, _smoothed_equations(positions, residuals))


def published_bounds(means: CaseMeans, tail: float) -> tuple[Ends, Ends]:
    """Passing and Bablok's own, of the slope and of the intercept.

    The intercept's are its values at the two bounds of the slope. They leave out the error of the median itself, which
    is the smaller part only for readings far from zero.
    """
    slopes = PairwiseSlopes(means.x, means.y, means.rounding)
    slope_ends = _slope_bounds(slopes, normal_quantile(tail) * np.sqrt(_kendall_variance(means.n_cases)))
    if not np.isfinite(slope_ends).all():
        return slope_ends, (-np.inf, np.inf)
    intercepts = [float(np.median(means.y - slope * means.x)) for slope in slope_ends]
    return slope_ends, (min(intercepts), max(intercepts))


def _slope_bounds(slopes: PairwiseSlopes, reach: float) -> Ends:
    """The slopes at which Kendall's statistic of x + y and y − b x is ±C: those of the ranks (N + 1 ∓ C) / 2.

    C is the ``reach``, rounded to a whole number.
    """
    return slopes.at((slopes.count + 1 - round(reach)) / 2), slopes.at((slopes.count + 1 + round(reach)) / 2)


def _kendall_variance(n: int) -> float:
    """That of Kendall's statistic for n independent cases whose errors are alike."""
    return n * (n - 1) * (2 * n + 5) / 18


def _biases(means: CaseMeans, slope: float, levels: np.ndarray) -> np.ndarray:
    return np.median(means.y - slope * means.x) + (slope - 1) * levels


def _kendall_reach(means: CaseMeans, slope_scores: ByCase, tail: float) -> float:
    """C = z √v t_G / t_n for n cases in G clusters, whose errors may grow with their size.

    Kendall's statistic is a U-statistic, so its variance v is Σ H² over the clusters' totals H of `kendall_scores`.
    That is taken to be no less than `_kendall_variance`, and is multiplied by G / (G − 2) over n / (n − 2) for the
    fitted line. z is the normal quantile. The t quantiles of the clusters and of the cases allow for few clusters, as
    Korn and Graubard (1998) do for a share. These steps are this package's own.
    """
    n, n_clusters = means.n_cases, means.n_clusters
    variance = max(np.sum(means.cluster_totals(slope_scores[None]) ** 2), _kendall_variance(n))
    variance *= (1 - 2 / n) / (1 - 2 / max(n_clusters, FEWEST_POINTS))
    t_ratio = means.case_quantile(tail) / t_quantile(np.asarray(n - 2), tail)
    return float(normal_quantile(tail) * np.sqrt(variance) * t_ratio)


def _correlation(totals: np.ndarray) -> float:
    first, second = totals
    return float(divide(first @ second, np.sqrt((first @ first) * (second @ second))))


def _bias_distances(shifts: np.ndarray, median_distances: np.ndarray, correlation: float) -> np.ndarray:
    """√(m² + s² ± 2 r m s) down and up: MOVER (Zou 2013) for a sum of two parts, with their correlation.

    m is the distance to the bound of the residuals' median. s is how far a bound of the slope ``shifts`` the bias the
    same way, and r is the correlation of the two estimates' scores. The sign is + where the bias rises with the slope.
    This step is this package's own.
    """
    distances = []
    for side, median in zip((-1, 1), median_distances, strict=True):
        reach = np.maximum(side * shifts, 0)
        signs = side * np.array([[-1], [1]])
        squares = median**2 + reach**2 + 2 * signs * correlation * median * reach
        distances.append(np.sqrt(np.maximum(np.take_along_axis(squares, reach.argmax(0)[None], 0)[0], 0)))
    return np.stack(distances)


def _smoothed_equations(positions: ByCase, residuals: ByCase) -> EstimatingEquations:
    """A rank has no derivative, so ψ(e) = s (Φ(e / s) − ½) stands for it: the expected rank among normal residuals.

    Their SD s is √(π / 2) times their mean size. A wild case then has next to no weight, as in the line itself.
    """
    sd = np.sqrt(np.pi / 2) * np.abs(residuals).mean()
    standard = divide(residuals, sd)
    density = np.exp(-(standard**2) / 2) / np.sqrt(2 * np.pi)
    ranks = scipy.stats.rankdata(positions) - (len(positions) + 1) / 2
    return EstimatingEquations(ranks, sd * (special.ndtr(standard) - 0.5), density)
