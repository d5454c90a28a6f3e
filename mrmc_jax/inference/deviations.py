"""Functions of a difference's mean and standard deviation, with their intervals: the mean square, TDI and CP."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from mrmc_jax.inference.quantiles import Ends

Function = Callable[[float, float], float]  # of the mean and the standard deviation


@dataclass(frozen=True)
class Normal:
    """Differences taken as normal, with bounds on their mean and standard deviation."""

    mean: float
    sd: float
    mean_ci: Ends
    sd_ci: Ends

    def bounds(self, function: Function) -> Ends:
        """MOVER: how far the function moves within each of the two intervals, joined as independent errors."""
        value, means = function(self.mean, self.sd), np.append(np.linspace(*self.mean_ci, 9), np.clip(0, *self.mean_ci))
        sds = np.maximum(np.linspace(*self.sd_ci, 9), 1e-6 * self.sd)
        moves = [[function(mean, self.sd) for mean in means], [function(self.mean, sd) for sd in sds]]
        below, above = (
            [max(side * (pick(values) - value), 0) for values in moves] for side, pick in ((-1, min), (1, max))
        )
        return value - math.hypot(*below), value + math.hypot(*above)

    def delta_bounds(self, function: Function, df: int, tail: float) -> Ends:
        """The classical interval for independent differences (Lin et al. 2002), by the delta method."""
        step = 1e-5 * self.sd
        of_mean = function(self.mean + step, self.sd) - function(self.mean - step, self.sd)
        of_sd = function(self.mean, self.sd + step) - function(self.mean, self.sd - step)
        margin = -special.ndtri(tail) * self.sd / (2 * step) * np.sqrt((of_mean**2 + of_sd**2 / 2) / df)
        return function(self.mean, self.sd) - margin, function(self.mean, self.sd) + margin


def log_mean_square(mean: float, sd: float) -> float:
    return float(np.log(mean**2 + sd**2))


def log_total_deviation(share: float, mean: float, sd: float) -> float:
    """Of the size that this share of the differences stays within."""
    shift, most = abs(mean) / sd, -special.ndtri((1 - share) / 2)
    beyond = scipy.optimize.brentq(
        lambda z: special.ndtr(z) - special.ndtr(-z - 2 * shift) - share, max(-shift, -40), most + 1, xtol=1e-14
    )
    return float(np.log(sd * (shift + beyond)))


def logit_within(margin: Ends, mean: float, sd: float) -> float:
    """Of the share of the differences within a margin. Either share can be too small to subtract from 1."""
    low, high = (margin[0] - mean) / sd, (margin[1] - mean) / sd
    low, high = (-high, -low) if low + high > 0 else (low, high)
    below_high, below_low = special.log_ndtr(high), special.log_ndtr(low)
    inside = below_high + np.log1p(-min(np.exp(below_low - below_high), 1 - 1e-16))
    return float(np.clip(inside - np.logaddexp(below_low, special.log_ndtr(-high)), -700, 700))
