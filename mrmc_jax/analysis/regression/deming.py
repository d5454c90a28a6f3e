"""Deming's line, with the jackknife's intervals (Linnet 1990)."""

import numpy as np

from mrmc_jax.analysis.regression.case_means import CaseMeans
from mrmc_jax.analysis.regression.line import EstimatingEquations, FittedLine
from mrmc_jax.inference.jackknife import jackknife_covariance


def deming_line(means: CaseMeans, levels: np.ndarray, error_ratio: float, tail: float) -> FittedLine:
    """The line that minimises Σ (x − ξ)² + λ (y − a − b ξ)² over a, b and the cases' true levels ξ.

    λ is the ``error_ratio``. A term's variance is (1 − 1 / G) Σ (θ_g − θ̄)², where θ_g is its value without cluster g of
    G, and θ̄ is the mean of those. With independent cases that is Linnet's jackknife, and t has n − 2 df.
    """
    centre_x, centre_y = means.x.mean(), means.y.mean()
    x, y = means.x - centre_x, means.y - centre_y
    totals = means.cluster_totals(np.stack([np.ones_like(x), x, y, x * x, y * y, x * y]))
    # The first column is of the whole study, and each of the others lacks a cluster.
    sums = totals.sum(1, keepdims=True) - np.pad(totals, ((0, 0), (1, 0)))
    # Without a cluster there may be no line, and then there is no bound.
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_x, mean_y, xx, yy, xy = sums[1:] / sums[0]
        covariances = xy - mean_x * mean_y
        slopes = _slopes(xx - mean_x**2, yy - mean_y**2, covariances, error_ratio)
        slopes[1:][np.abs(covariances[1:]) <= means.rounding * (x.std() + y.std())] = np.nan
        at_means = centre_y - centre_x + mean_y - mean_x
        terms = np.vstack([slopes, at_means + (slopes - 1) * (levels[:, None] - centre_x - mean_x)])
        changes = terms[:, 1:] - terms[:, 1:].mean(1, keepdims=True)
        variances = np.array([jackknife_covariance(row, means.n_clusters) for row in changes])
    half_widths = np.where(np.isnan(variances), np.inf, means.case_quantile(tail) * np.sqrt(variances))

    slope = slopes[0]
    residuals = y - slope * x
    true_levels = x + error_ratio * slope / (1 + error_ratio * slope**2) * residuals
    equations = EstimatingEquations(true_levels, residuals, np.ones_like(x))
    return FittedLine(terms[:, 0], np.stack([half_widths, half_widths]), equations)


def _slopes(xx: np.ndarray, yy: np.ndarray, xy: np.ndarray, error_ratio: float) -> np.ndarray:
    """b = (d + r) / (2 λ s_xy), with d = λ s_yy − s_xx and r = √(d² + 4 λ s_xy²), from the variances and covariance s.

    Where d is negative, the equal form 2 s_xy / (r − d) loses no digits.
    """
    excess = error_ratio * yy - xx
    root = np.hypot(excess, 2 * np.sqrt(error_ratio) * xy)
    return np.where(excess > 0, (excess + root) / (2 * error_ratio * xy), 2 * xy / (root - excess))
