"""The knots of the curves, and the functions of the level that the curves are made of."""

from dataclasses import dataclass

import numpy as np
from scipy import special

# The penalty sets the smoothness, so the number of knots matters little once it is ample (Ruppert 2002).
N_KNOTS = 21


@dataclass(frozen=True)
class Axis:
    """The study's range of levels, on the shifted logarithmic scale that puts their mean in the middle.

    A share t of the axis is the level low + (high − low) (e^(kt) − 1) / (e^k − 1), where k is the ``stretch``.
    Setting t = 1/2 at the mean gives k = 2 log((high − mean) / (mean − low)). So symmetric levels keep their scale,
    skewed sizes get nearly their logarithm, zeros need no care, and reversing the scale only changes the sign of k.
    """

    low: float
    high: float
    stretch: float

    @classmethod
    def of(cls, levels: np.ndarray) -> "Axis":
        low, high = float(levels.min()), float(levels.max())
        return cls(low, high, 2 * float(np.log(np.mean(high - levels) / np.mean(levels - low))))

    def shares(self, n_points: int) -> np.ndarray:
        """Equal steps along the axis, as shares of the range of levels."""
        steps = np.linspace(0, 1, n_points)
        return steps * special.exprel(self.stretch * steps) / special.exprel(self.stretch)

    def grid(self, n_points: int) -> np.ndarray:
        """Equal steps along the axis, as levels."""
        return np.append(self.low + (self.high - self.low) * self.shares(n_points)[:-1], self.high)

    def line(self, levels: np.ndarray) -> np.ndarray:
        """The columns of an intercept and a slope."""
        return np.column_stack([np.ones_like(levels), (levels - self.low) / (self.high - self.low)])

    def hats(self, levels: np.ndarray) -> np.ndarray:
        """Linear B-splines: the weights that interpolate values at the knots, and continue the end segments."""
        knots, shares = self.shares(N_KNOTS), self.line(levels)[:, 1]
        left, rows = np.searchsorted(knots[1:-1], shares), np.arange(len(levels))
        beyond = (shares - knots[left]) / np.diff(knots)[left]
        hats = np.zeros((len(levels), N_KNOTS))
        hats[rows, left], hats[rows, left + 1] = 1 - beyond, beyond
        return hats


def spline_terms(positions: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """A column for a constant, one for a line, and one for a change of slope at each inner knot, at the knots.

    Independent coefficients of the last make the slope a random walk: the penalised linear spline of Ruppert, Wand
    and Carroll (2003). They are made orthogonal to the line. In units of the noise, whose ``precisions`` are given at
    the knots, the line has a mean square of 1, and so have all the changes of slope together.
    """
    roots = np.sqrt(precisions / len(positions))[:, None]
    line = np.linalg.qr(roots * np.column_stack([np.ones_like(positions), positions]))[0]
    bends = roots * np.abs(positions[:, None] - positions[1:-1])
    bends -= line @ (line.T @ bends)
    return np.column_stack([line, bends / np.linalg.norm(bends)]) / roots


@dataclass(frozen=True)
class Spline:
    """The design matrix ``hats @ terms``, kept in two factors so that its products cost little."""

    hats: np.ndarray  # (case, knot)
    terms: np.ndarray  # (knot, term)

    @property
    def matrix(self) -> np.ndarray:
        return self.hats @ self.terms

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.terms.T @ self.hats.T

    def sums(self, values: np.ndarray) -> np.ndarray:
        return values @ self.hats @ self.terms

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X'WX, for any leading axes of ``weights``. Only neighbouring hats overlap."""
        own, shared = weights @ self.hats**2, weights @ (self.hats[:, :-1] * self.hats[:, 1:])
        across = (self.terms[:-1].T * shared[..., None, :]) @ self.terms[1:]
        return (self.terms.T * own[..., None, :]) @ self.terms + across + across.swapaxes(-1, -2)
