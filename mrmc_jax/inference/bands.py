"""Confidence bands for limits that follow the level.

A curve's error at a level is that of its overall height and that of its shape. The sandwich gives their sum, but is
rough on the height with few readers or skewed cases, which the intervals of flat limits allow for. So those are worked
out for the study with its curves divided out, and take the place of the sandwich's height where they are wider.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrmc_jax.inference.intervals import Intervals
from mrmc_jax.inference.quantiles import Pair


@dataclass(frozen=True)
class Band:
    """An estimate at some levels, and how far its band reaches from a ``centre`` that has less bias."""

    estimate: np.ndarray
    centre: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def widened(self, below: np.ndarray, above: np.ndarray) -> "Band":
        """By an independent error."""
        return replace(self, below=np.hypot(self.below, below), above=np.hypot(self.above, above))

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum(self.centre - self.below, self.estimate), np.maximum(self.centre + self.above, self.estimate)


def shortfall(flat: Intervals, variance: float, of_mean: np.ndarray, of_log_variance: Pair) -> np.ndarray:
    """What the sandwich lacks for the mean, and below and above the SD, in standard deviations: √(flat² − sandwich²).

    ``flat`` and ``variance`` are of the standardised study, and the others are the sandwich's reach for the same.
    """
    wanted = np.append(np.ptp(flat.mean) / 2, np.abs(np.sqrt(flat.variance) - np.sqrt(variance))) / np.sqrt(variance)
    had = np.append(of_mean / np.sqrt(variance), np.expm1([-0.5, 0.5] * np.ravel(of_log_variance)))
    return np.sqrt(np.maximum(wanted**2 - had**2, 0))


def bands(mean: Band, sd: Band, multiplier: float) -> Intervals:
    """Join the bands of the mean and the SD by MOVER (Zou 2013). Each is extended, if need be, to hold its estimate."""
    sd = replace(sd, below=np.minimum(sd.below, sd.centre))
    inward, outward = np.hypot(mean.above, multiplier * sd.below), np.hypot(mean.above, multiplier * sd.above)

    def limit(factor: float, below: np.ndarray, above: np.ndarray) -> Band:
        return Band(mean.estimate + factor * sd.estimate, mean.centre + factor * sd.centre, below, above)

    return Intervals(
        mean=mean.ends,
        variance=(sd.ends[0] ** 2, sd.ends[1] ** 2),
        lower=limit(-multiplier, outward, inward).ends,
        upper=limit(multiplier, inward, outward).ends,
    )
