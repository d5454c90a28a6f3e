"""Does swapping the device add to the disagreement that swapping the reader already causes?

This is the individual equivalence index of Obuchowski, Subhas and Schoenhagen (2014): the mean squared BRBM difference
less that of the reference's own BRWM. Both are taken over the same cases, and the error is that of their difference
case by case and reader by reader, which allows for their covariance.
"""

import math

import numpy as np
from scipy import special

from mrmc_jax.analysis.comparisons import FittedRow
from mrmc_jax.analysis.indices.found import Found, normal_of
from mrmc_jax.analysis.tally import tally
from mrmc_jax.inference.intervals import intervals
from mrmc_jax.inference.sandwich import regression
from mrmc_jax.wording import switch

_FEWEST_CLUSTERS = 3


def _sentence(found: FittedRow, value: float, low: float, high: float, yardstick: float) -> str:
    (test, reference), options = found.row.modalities, found.part.options
    scale = f" on the {options.logarithm} scale" if options.transform else ""
    figures = (
        f"the mean squared difference{scale} goes from {yardstick:.3g} to {yardstick + value:.3g}, a change of "
        f"{value:.3g} ({100 * options.confidence:g}% CI {low:.3g} to {high:.3g})"
    )
    if low > 0:
        return (
            f"Using {test} for one of two readings adds to the disagreement between readers on {reference}: {figures}."
        )
    if high < 0:
        return (
            f"Using {test} for one of two readings lessens the disagreement between readers on {reference}: {figures}."
        )
    return (
        f"Using {test} for one of two readings is not shown to add to the disagreement between readers on {reference}, "
        f"though an addition of up to {high:.3g} is not ruled out: {figures}."
    )


def _unseen_readers(found: FittedRow, modality: int) -> float:
    """A small panel usually lacks the rare, very noisy reader, and no jackknife can show that.

    The index holds half of each panel's BRWM, and that has an interval which allows for it: this is how much further
    it reaches upwards than downwards. Readers who are on both panels cancel.
    """
    part = found.part
    estimate, used = part.computed.rows.each[modality]["brwm"], part.counts.sum(1) > 0
    if part.options.fixed_readers or not estimate.estimable or estimate.variance <= 0:
        return 0.0
    low, high = intervals(estimate, 1, part.options.tail, part.options.intervals).variance
    apart = 1 - used.all(1).sum() / used[:, modality].sum()
    return float(apart * np.sqrt(max((high - estimate.variance) ** 2 - (estimate.variance - low) ** 2, 0)) / 2)


def interchangeability(found: FittedRow) -> Found | str:
    """``found`` is the BRBM row."""
    cells, options, reference = found.cells, found.part.options, found.row.modalities[1]
    swapped, same = tally("BRBM", found.scores, cells), tally("BRWM", found.scores[:, :, 1:], cells)
    weights = np.minimum(swapped.weights, same.weights)
    if len(np.unique(cells.clusters[weights > 0])) < _FEWEST_CLUSTERS:
        return f"it needs {_FEWEST_CLUSTERS} independent cases that have a test reading and two readers on {reference}"
    if cells.random_readers and len(np.unique(cells.reader[(same.count > 0) & (weights[cells.case] > 0)])) < 3:
        return (
            f"two readers on {reference} cannot show how readers differ; for these two, set {switch('fixed_readers')}"
        )
    ones = np.ones((len(weights), 1))
    (of_swapped, errors), (of_same, yardstick_errors) = (
        regression(cells, ones, weights, part.shares, part.square) for part in (swapped, same)
    )
    value = float(of_swapped[0] - of_same[0])
    below, above = (errors - yardstick_errors).skewed_margins(options.tail)
    # Upwards the margin is taken on the log scale of the first mean square, as that of a variance is.
    above = above * special.exprel(min(above / of_swapped[0], 1))
    assert found.estimate is not None
    # The squared bias has no slope at zero, so first-order errors miss this much of it.
    of_bias = np.ptp(normal_of(found.estimate, options).mean_ci) ** 2 / 4
    low = value - math.hypot(below, _unseen_readers(found, 1))
    high = value + math.hypot(above, _unseen_readers(found, 0), of_bias)
    return Found(value, (low, high), sentence=_sentence(found, value, low, high, float(of_same[0])))
