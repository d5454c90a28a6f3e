"""The test of agreement and the test for a mean difference, as the intervals decide them."""

import numpy as np
from scipy import special

from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.inference.intervals import Intervals, intervals, mean_error
from mrmc_jax.inference.quantiles import ratio


def within_margin(bounds: Intervals, margin: tuple[float, float]) -> np.ndarray:
    """The test of agreement: the outer bound of each limit lies inside the margin."""
    return (bounds.lower[0] > margin[0]) & (bounds.upper[1] < margin[1])


def agreement_p_value(estimate: Estimate, multiplier: float, margin: tuple[float, float], method: str) -> float:
    """The smallest one-sided level at which one study shows agreement (an intersection-union test)."""
    mean, half = float(estimate.mean), multiplier * float(np.sqrt(estimate.variance))
    inside = margin[0] < mean - half and mean + half < margin[1]

    def decided(tail: float) -> bool:
        """At this level, both limits are shown to be inside or, if the estimates are not, one to be outside."""
        bounds = intervals(estimate, multiplier, tail, method)
        return bool(
            within_margin(bounds, margin) if inside else bounds.lower[1] < margin[0] or bounds.upper[0] > margin[1]
        )

    low, high = np.log(1e-16), np.log(0.5)
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (low, middle) if decided(np.exp(middle)) else (middle, high)
    return float(np.exp(high) if inside else 1 - np.exp(high))


def difference_p_value(estimate: Estimate) -> np.ndarray:
    """The two-sided t test of a zero mean difference."""
    error, df = mean_error(estimate)
    size = np.abs(estimate.mean)
    return 2 * special.stdtr(df, -np.where(size == 0, 0, ratio(size, error, np.inf)))
