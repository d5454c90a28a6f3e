"""A rank test of association within strata, for observations that share cases and clusters.

It is the Cochran-Mantel-Haenszel correlation statistic with rank scores. With z an observation's rank, standardised in
its stratum, and x a property of its case, centred in that stratum,

    U = Σ x z,    Var U = Σ x² + ρ₁ Σ x x' + ρ₂ Σ x x'.

The first term is the variance over permutations within strata. The second sum is over two observations of one case, and
the third over two of different cases in one cluster; ρ₁ and ρ₂ are the correlations of their ranks.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special


class Observations(NamedTuple):
    strata: np.ndarray  # numbered from 0, with none empty
    cases: np.ndarray  # each at most once in a stratum
    values: np.ndarray


def centred_ranks(observations: Observations) -> np.ndarray:
    """Mid-ranks within each stratum, less their mean."""
    strata, _, values = observations

    def mid_ranks(keys: np.ndarray) -> np.ndarray:
        _, distinct, ties = np.unique(keys, return_inverse=True, return_counts=True)
        return np.asarray((np.cumsum(ties) - ties / 2)[distinct])

    return np.asarray(mid_ranks(strata * len(values) + mid_ranks(values)) - mid_ranks(strata))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def _upper_tail(score: np.ndarray, skewness: np.ndarray) -> np.ndarray:
    """The normal tail or, if larger, that of the gamma distribution with this skewness (Pearson's type III).

    When a rare score meets a rare design, U is a small count of coincidences, and the normal tail is too short.
    """
    shape = 4 / np.where(skewness > 1e-3, skewness, 1e-3) ** 2  # which is normal to three digits
    return np.asarray(np.maximum(special.ndtr(-score), special.gammaincc(shape, shape + score * np.sqrt(shape))))


def association(
    observations: Observations, properties: np.ndarray, clusters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """U over its standard error, and the p-value on that side, for each column of the (case, property) whole numbers.

    Both are NaN for a property that varies in no stratum whose values do.
    """
    strata, cases, _ = observations
    ranks, sizes, n_cases = centred_ranks(observations), np.bincount(strata), len(properties)
    z = _ratio(ranks, np.sqrt(np.bincount(strata, ranks**2) / sizes)[strata])
    varies = np.bincount(strata, z**2) > 0

    def by_case(weights: np.ndarray) -> "scipy.sparse.coo_array":
        return scipy.sparse.coo_array((weights, (cases, strata)), shape=(n_cases, len(sizes)))

    member, n = by_case(varies[strata] * 1.0), sizes[:, None]
    in_cluster = scipy.sparse.coo_array((np.ones(n_cases), (clusters, np.arange(n_cases))))
    sums, raw_squares = np.split(member.T @ np.hstack([properties, properties**2]), 2, axis=1)
    means, squares = sums / n, (n * raw_squares - sums**2) / n

    def products(case_sums: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Summed over two observations of a case, and over two of different cases in a cluster."""
        return np.diff([own, np.sum(case_sums**2, 0), np.sum((in_cluster @ case_sums) ** 2, 0)], axis=0)

    # A stratum counts towards the correlations as far as the property varies in it, since it counts so towards U.
    spread, own = np.sqrt(squares / n), squares.sum(0)
    correlations = _ratio(products(by_case(z) @ spread, own), products(member @ spread, own))
    of_cases, of_clusters = np.clip(correlations, 0, 1)
    correlations = np.array([np.maximum(of_cases, of_clusters), of_clusters])  # a case lies within its cluster

    # Ranks that are drawn without replacement give a sum whose variance is larger by n / (n - 1).
    finite = n / np.maximum(n - 1, 1)
    x = (member @ np.sqrt(finite)) * properties - member @ (np.sqrt(finite) * means)
    independent = np.sum(finite * squares, axis=0)
    variance = independent + np.sum(correlations * products(x, independent), axis=0)
    score = _ratio(np.bincount(cases, z, n_cases) @ properties, np.sqrt(np.maximum(variance, 0)))

    totals = in_cluster @ x
    skewness = _ratio(np.sum(z**3), np.sum(z**2)) * _ratio(np.sum(totals * totals**2, 0), np.sum(totals**2, 0) ** 1.5)
    p_values = _upper_tail(np.abs(score), np.sign(score) * skewness)
    return np.where(own > 0, score, np.nan), np.where(own > 0, p_values, np.nan)
