"""Intervals for the ratio of two variances that come from the same cases or readers. On the host."""

import numpy as np

from mrmc_jax.inference.jackknife import cluster_ellipses, deletion_factors
from mrmc_jax.inference.quantiles import t_quantile

# What is left of a variance is found by subtraction, so a smaller share than this is rounding error.
_NOTHING_LEFT = 1e-9


def log_variance_changes(
    deviations: np.ndarray, squares: np.ndarray, weights: np.ndarray, groups: np.ndarray, variance: float
) -> np.ndarray:
    """log(v_g / v) for each group g, where v_g is the variance v without that group (Miller 1968).

    Each value is a set of differences d, with the mean ``deviations`` of d − m and the mean ``squares`` of the same,
    where m is the mean of all. If a group has the share p = Σ w of the weight, then summing over its values,

        v_g = v + Σ w (v − square) / (1 − p) − (Σ w deviation / (1 − p))².

    A group that has all the weight gets zero, and one without which nothing varies gets −∞.
    """
    shares = np.bincount(groups, weights)
    factors = np.where(np.isclose(shares, 1), 0, deletion_factors(shares))
    change, shift = (factors * np.bincount(groups, weights * terms) for terms in (variance - squares, deviations))
    left = 1 + (change - shift**2) / variance
    return np.log(left, where=left > _NOTHING_LEFT, out=np.full_like(left, -np.inf))


def squared_cluster_distances(changes: np.ndarray, shares: np.ndarray, tail: float) -> np.ndarray:
    """From a statistic to its lower and its upper bound, if leaving out each cluster makes these ``changes`` to it.

    `cluster_ellipses` takes the values of a mean. So it is given Tukey's pseudo-values, 1 − (u − ū) (1 − p) / p for a
    cluster with the change u and the share p: their mean is 1, and leaving one out changes it by u − ū.
    """
    changes, shares = changes[shares > 0], shares[shares > 0]
    pseudo_values = 1 - (changes - np.average(changes, weights=1 - shares)) * (1 - shares) / shares
    return cluster_ellipses(pseudo_values[None], shares, np.arange(len(shares)), np.ones(1), tail).ravel()


def pitman_morgan_distance(correlation: float, n_pairs: int, tail: float) -> float:
    """From the logarithm of the ratio of two variances to either bound, for n normal pairs with the correlation r:

        2 asinh(t √((1 − r²) / (n − 2))),    with n − 2 degrees of freedom for t.

    The bounds are the ratios that the test of Pitman (1939) and Morgan (1939) just rejects.
    """
    t = t_quantile(np.asarray(n_pairs - 2.0), tail)
    return float(2 * np.arcsinh(t * np.sqrt(max(1 - correlation**2, 0) / (n_pairs - 2))))
