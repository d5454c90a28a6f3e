"""Confidence bounds on an index's ratio R, where the index is 1 − R."""

import numpy as np

from mrmc_jax.analysis.categories.errors import Variances
from mrmc_jax.analysis.categories.ratios import Ratio
from mrmc_jax.backend.arrays import divide
from mrmc_jax.inference.quantiles import Ends, normal_quantile, t_quantile

# The skewness of the square of a normal variable.
_SKEWNESS_OF_A_SQUARE = np.sqrt(8)


def classical_bounds(ratio: Ratio, tail: float) -> Ends:
    """R ± t s, with s² = n / (n − 1) Σ u² over the influences u of n clusters (Gwet 2008), and n − 1 df for t.

    One table of independent pairs between modalities has s² = Σ u², as in Fleiss, Cohen and Everitt (1969).

    Krippendorff's alpha follows R's irrCAC, which centres each subject on the agreement after its correction for m
    readings. That adds (A / B) / m times the subject's share of the readings, less an equal share, to u.
    """
    pairs, influence = ratio.pairs, ratio.cluster_influence
    if ratio.coefficient.by_readings:
        unequal = pairs.by_cluster(ratio.shares - pairs.shares(by_readings=False))
        influence = influence + ratio.value / (len(ratio.shares) - 1) * unequal
    n = np.count_nonzero(pairs.by_cluster(ratio.shares))
    is_one_table = not pairs.pairing.same_modality and len(ratio.shares) == 2 * n
    variance = np.sum(influence**2) * (1 if is_one_table else n / (n - 1))
    half_width = float(t_quantile(np.asarray(n - 1), tail) * np.sqrt(variance))
    return max(ratio.value - half_width, 0), min(ratio.value + half_width, _greatest(ratio))


def robust_bounds(ratio: Ratio, variances: Variances, tail: float) -> Ends:
    """Wilson's bounds for R as a share of its range, extended where need be to `_unseen_bounds`."""
    greatest = _greatest(ratio)
    share, (below, above) = ratio.value / greatest, _half_widths(variances, tail)
    low, high = greatest * _wilson(share, below / greatest)[0], greatest * _wilson(share, above / greatest)[1]
    unseen_low, unseen_high = _unseen_bounds(ratio, variances.n_clusters, tail)
    return max(min(low, unseen_low, ratio.value), 0), min(max(high, unseen_high, ratio.value), greatest)


def _greatest(ratio: Ratio) -> float:
    """A share is at least 0, and an index that is corrected for chance at least −1.

    Gwet's weighted one, and Conger's with gaps, can fall below −1. All that limits R is then a disagreement of 1.
    """
    if ratio.coefficient.is_share:
        return 1.0
    return 2.0 if ratio.value <= 2 else 1 / ratio.terms[1].value


def _half_widths(variances: Variances, tail: float) -> Ends:
    """h² = t_c² clusters + max(t_r² readers − t_c² noise, 0), below R and above it: MOVER (Zou 2013).

    Each sample has its own t quantile. The noise stays with the readers, whose quantile is as a rule the larger.

    Above R, t_r gains the Cornish–Fisher term of a studentised mean of J values, γ (2z² + 1) / (6√J). A panel that
    happens to lack an odd reader shows too little disagreement, and too small an error as well. It is too small to show
    the skewness γ, which is therefore taken as √8: a reader's disagreement grows as the square of their offset, and
    that is the skewness of a normal variable's square. This step is this package's own.
    """
    sizes = variances.panel_sizes
    case_t = float(t_quantile(np.asarray(max(variances.n_clusters - 1, 1)), tail))
    reader_t = t_quantile(np.maximum(sizes - 1, 1), tail)
    skew_term = _SKEWNESS_OF_A_SQUARE * (2 * normal_quantile(tail) ** 2 + 1) / (6 * np.sqrt(sizes))
    noise = np.minimum(case_t, reader_t) ** 2 @ variances.noise
    below, above = (
        float(np.sqrt(case_t**2 * variances.clusters + max(t**2 @ variances.readers - noise, 0)))
        for t in (reader_t, reader_t + skew_term)
    )
    return below, above


def _wilson(share: float, half_width: float) -> Ends:
    """Wilson's (1927) bounds for a share p of n* values: (p + k / 2 ± √(h² + k² / 4)) / (1 + k), with k = z² / n*.

    n* = z² p (1 − p) / h² is the effective sample size of Korn and Graubard (1998): so many independent values give the
    plain interval the half-width h.
    """
    k = float(divide(half_width**2, share * (1 - share)))
    centre, distance = share + k / 2, float(np.hypot(half_width, k / 2))
    return (centre - distance) / (1 + k), (centre + distance) / (1 + k)


def _unseen_bounds(ratio: Ratio, n_clusters: float, tail: float) -> Ends:
    """How far R could lie from its estimate through a sort of case that the study happens to lack.

    A variance cannot show that: it is zero at perfect agreement, and says little of a rare category. By Wilson's bound,
    a sort of cluster that none of n shows can have the share s = z² / (n + z²). So that share of the pairs is replaced,

        for the lower bound, by pairs that agree on one category;
        for the upper bound, by pairs in two neighbouring categories, which are taken as the only disagreement.

    The furthest over the categories is kept. For a share of independent pairs, neither passes Wilson's own bound.
    This step is this package's own.
    """
    disagreements, z = ratio.pairs.disagreements, float(normal_quantile(tail))
    unseen, identity = z**2 / (n_clusters + z**2), np.eye(len(disagreements))
    has_sides = ratio.coefficient.by_rater and not ratio.pairs.pairing.same_modality

    def mixed(first: int, second: int) -> tuple[float, float]:
        added = identity[[first, second]]
        above, below = ratio.coefficient.formula(
            (1 - unseen) * ratio.observed + unseen * disagreements[first, second],
            (1 - unseen) * ratio.marginals + unseen * (added if has_sides else added.mean(0)),
            disagreements,
        )
        return above.value, below.value

    categories, seen = range(len(disagreements)), (1 - unseen) * ratio.terms[0].value
    agreeing = [mixed(category, category) for category in categories]
    neighbouring = [mixed(*pair) for upper in categories[1:] for pair in ((upper - 1, upper), (upper, upper - 1))]
    return min(above / below for above, below in agreeing), max((above - seen) / below for above, below in neighbouring)
