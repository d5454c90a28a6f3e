"""Intervals for the ICCs and the concordance correlation, on the host.

Each is θ / (1 + θ) for a ratio θ = (T − B) / D of signal to disagreement. T is the mean square between cases, B the
noise in it, and D the disagreement. So bounds on T over the rest bound θ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mrmc_jax.estimation.estimate import Estimate, Influence, Source, Spread
from mrmc_jax.inference.intervals import intervals
from mrmc_jax.inference.quantiles import Ends, ratio


@dataclass(frozen=True)
class Signal:
    between: float  # T
    noise: float  # B
    disagreement: float  # D

    def scaled(self, factor: float = 1.0) -> float:
        """θ, had T been so many times as large."""
        return (factor * self.between - self.noise) / self.disagreement

    def by_f(self, df: float, other_df: float, tail: float) -> Ends:
        """McGraw and Wong's bounds."""
        return self.scaled(1 / special.fdtri(df, other_df, 1 - tail)), self.scaled(
            special.fdtri(other_df, df, 1 - tail)
        )

    def by_margins(self, of_between: Ends, of_disagreement: Ends) -> Ends:
        """From the bounds of T and of D, each as a multiple of its estimate, joined on the log scale."""
        with np.errstate(divide="ignore"):
            (t_below, t_above), (d_below, d_above) = np.minimum(np.abs(np.log([of_between, of_disagreement])), 100)
        return self.scaled(np.exp(-np.hypot(t_below, d_above))), self.scaled(np.exp(np.hypot(t_above, d_below)))


def satterthwaite(terms: np.ndarray, df: np.ndarray) -> float:
    return float(np.clip(ratio(terms.sum() ** 2, ratio(terms**2, df).sum(), 1), 1, 1e9))


def spread_of_cases(
    levels: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None, tail: float, method: str
) -> Ends:
    """Bounds on the variance between cases, as multiples of its estimate. Clusters always count as the sample."""
    shares = weights / weights.sum()
    squares = shares * (levels - shares @ levels) ** 2
    groups = np.arange(len(levels)) if clusters is None else clusters
    parts, zero = np.bincount(groups, ratio(squares, squares.sum()) - shares), np.zeros(())
    count = 1 / np.sum(np.bincount(groups, shares) ** 2)
    estimate = Estimate(
        mean=zero,
        terms=np.ones(1),
        mean_terms=np.zeros(1),
        mean_floor=zero,
        df=np.array([1 / np.sum(shares**2) - 1]),
        source=np.array([Source.CASE]),
        spread=Spread(np.zeros(1), np.zeros(1)),
        estimable=True,
        influence=Influence(count, zero, clusters is not None, zero, zero, np.sum(parts**2), np.sum(parts**3)),
    )
    low, high = intervals(estimate, 1, tail, method if clusters is None else "robust").variance
    return float(low), float(high)


def lin_bounds(ccc: float, accuracy: float, shift: float, n_pairs: int, tail: float) -> Ends:
    """Lin's (1989, corrected in 2000), on Fisher's z. ``shift`` is the squared bias over the product of the two SDs."""
    left = 1 - ccc**2
    variance = (accuracy**2 - ccc**2) / left + accuracy * ccc**2 * shift * (
        2 * (1 - ccc) - accuracy * shift / 2
    ) / left**2
    margin = -special.ndtri(tail) * np.sqrt(max(variance, 0) / (n_pairs - 2))
    return float(np.tanh(np.arctanh(ccc) - margin)), float(np.tanh(np.arctanh(ccc) + margin))
