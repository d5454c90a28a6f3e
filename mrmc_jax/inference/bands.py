"""Confidence bands for limits that follow the level.

The sandwich gives each curve's error at each level. It is rough with few readers or skewed cases, where the intervals
of flat limits are not. So those are worked out for the study with its curves divided out, and whatever they exceed
the sandwich's margin for the whole study is added at every level.
"""

from dataclasses import dataclass

import numpy as np

from mrmc_jax.inference.intervals import Intervals

_MOST_LOG_MARGIN = 30.0


@dataclass(frozen=True)
class Margins:
    """Of the mean, in standard deviations of a difference; and of the logarithm of the variance, below and above."""

    mean: np.ndarray
    below: np.ndarray
    above: np.ndarray

    @classmethod
    def of_flat_limits(cls, bounds: Intervals, variance: float) -> "Margins":
        with np.errstate(divide="ignore"):
            below, above = np.abs(np.log(np.array(bounds.variance) / variance))
        return cls(np.ptp(bounds.mean) / 2 / variance**0.5, below, above)

    def widened(self, overall: "Margins", flat: "Margins") -> "Margins":
        parts = zip(vars(self).values(), vars(overall).values(), vars(flat).values(), strict=True)
        return Margins(*(np.sqrt(own**2 + np.maximum(wanted**2 - had**2, 0)) for own, had, wanted in parts))


def bands(
    mean: np.ndarray, variance: np.ndarray, unshrunk: np.ndarray, margins: Margins, multiplier: float
) -> Intervals:
    """The limits use ``variance``. The bounds lie about the ``unshrunk`` one, which has no bias, and hold both."""
    of_mean, half = margins.mean * np.sqrt(variance), multiplier * np.sqrt(variance)
    low = np.minimum(unshrunk * np.exp(-margins.below), variance)
    high = np.maximum(unshrunk * np.exp(np.minimum(margins.above, _MOST_LOG_MARGIN)), variance)
    centre = multiplier * np.sqrt(unshrunk)
    inner, outer = (
        centre + side * np.hypot(of_mean, multiplier * np.sqrt(end) - centre) for side, end in ((-1, low), (1, high))
    )
    inner, outer = np.minimum(inner, half - of_mean), np.maximum(outer, half + of_mean)
    return Intervals(
        mean=(mean - of_mean, mean + of_mean),
        variance=(low, high),
        lower=(mean - outer, mean - inner),
        upper=(mean + inner, mean + outer),
    )
