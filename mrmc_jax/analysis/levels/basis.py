"""The functions of the level that the curves are made of."""

from dataclasses import dataclass

import numpy as np
import scipy

# From these numbers of cases the spread gets a second and a third term.
_FOR_TWO_TERMS, _FOR_THREE_TERMS = 20, 200
_ABOVE_THE_TOP = 0.1  # of the range of the levels: where a bounded scale is taken to end


@dataclass(frozen=True)
class Axis:
    """The level on a scale that suits it: log(level − lowest + shift), standardised.

    The shift is the one that leaves the levels no skewness. Sizes, which cannot be negative, get at least their own
    logarithm, on which a spread in proportion to the size is a straight line. Zeros need no care, and the unit has
    no effect.
    """

    low: float
    high: float
    shift: float
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, levels: np.ndarray, *, sizes: bool) -> "Axis":
        low, high = float(levels.min()), float(levels.max())

        def skewness(log_shift: float) -> float:
            values = cls(low, high, np.exp(log_shift)).forward(levels)
            return float(np.mean((values - values.mean()) ** 3))

        # Many ties at the lowest level would drive the shift to zero, and the scale's whole length into that step.
        least = np.median(levels[levels > low] - low) / 10
        least, most = np.log([least, max(low, least) if sizes else 100 * (high - low)])
        if skewness(most) <= 0:
            found = most
        elif skewness(least) >= 0:
            found = least
        else:
            found = scipy.optimize.brentq(skewness, least, most)
        values = cls(low, high, np.exp(found)).forward(levels)
        return cls(low, high, np.exp(found), float(values.mean()), float(values.std()))

    def forward(self, levels: np.ndarray) -> np.ndarray:
        """Beyond the study's levels it stays at its ends."""
        return (np.log1p((np.clip(levels, self.low, self.high) - self.low) / self.shift) - self.centre) / self.scale

    def grid(self, n_points: int) -> np.ndarray:
        """Levels from the lowest to the highest."""
        steps = np.linspace(0, np.log1p((self.high - self.low) / self.shift), n_points)
        return np.append(self.low + self.shift * np.expm1(steps[:-1]), self.high)


def _terms(axis: Axis, levels: np.ndarray) -> np.ndarray:
    """With the second, the spread can narrow again towards the top, as that of bounded scores does."""
    values, below_top = (
        axis.forward(levels),
        (axis.high - np.clip(levels, axis.low, axis.high)) / (axis.high - axis.low),
    )
    return np.column_stack([np.ones_like(values), values, np.log(below_top + _ABOVE_THE_TOP), values**2])


@dataclass(frozen=True)
class SpreadBasis:
    """The terms of the logarithm of the variance, made orthonormal over the cases. The first is 1."""

    axis: Axis
    mixing: np.ndarray

    @classmethod
    def of(cls, axis: Axis, levels: np.ndarray, weights: np.ndarray) -> "SpreadBasis":
        n_terms = 1 + (len(levels) >= _FOR_TWO_TERMS) + (len(levels) >= _FOR_THREE_TERMS)
        n_terms = max(min(n_terms, len(np.unique(axis.forward(levels).round(6))) - 2), 1)
        triangle = np.linalg.qr(_terms(axis, levels)[:, : n_terms + 1] * np.sqrt(weights / weights.sum())[:, None], "r")
        return cls(axis, np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]))

    def at(self, levels: np.ndarray) -> np.ndarray:
        return _terms(self.axis, levels)[:, : len(self.mixing)] @ self.mixing
