"""Shares and quantiles of a study's own differences, with intervals that assume no distribution.

Independent differences get Clopper and Pearson's interval, and that of the order statistics. Differences that share
cases or clusters count as fewer, by the variance of the share over the clusters (Korn and Graubard).
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from mrmc_jax.inference.quantiles import Ends


@dataclass(frozen=True)
class Sample:
    values: np.ndarray
    clusters: np.ndarray  # of each value
    most_independent: float

    def _effective_size(self, chosen: np.ndarray, tail: float) -> float:
        every, share = np.bincount(self.clusters), chosen.mean()
        n_clusters = np.count_nonzero(every)
        if n_clusters == len(chosen):
            return len(chosen)
        variance = np.sum((np.bincount(self.clusters, chosen) - share * every) ** 2) / len(chosen) ** 2
        if variance < 1e-20:
            return min(float(n_clusters), self.most_independent)
        for_few = (1 - 1 / n_clusters) * (special.ndtri(tail) / special.stdtrit(n_clusters - 1, tail)) ** 2
        return float(np.clip(share * (1 - share) / variance * for_few, 1, self.most_independent))

    def within(self, low: float, high: float, tail: float) -> tuple[float, Ends]:
        chosen = (low <= self.values) & (self.values <= high)
        share, n = float(chosen.mean()), self._effective_size(chosen, tail)
        least = special.betaincinv(n * share, n * (1 - share) + 1, tail) if share > 0 else 0
        most = special.betaincinv(n * share + 1, n * (1 - share), 1 - tail) if share < 1 else 1
        return share, (float(least), float(most))

    def quantile(self, share: float, tail: float) -> tuple[float, Ends]:
        """NumPy's default quantile. A bound that lies beyond the sample is infinite."""
        value, ordered = float(np.quantile(self.values, share)), np.sort(self.values)
        n = round(self._effective_size(self.values <= value, tail))
        ranks = scipy.stats.binom.ppf([tail, 1 - tail], n, share).astype(int) + np.array([0, 1])
        low, high = (ordered[np.clip((2 * rank - 1) * len(ordered) // (2 * n), 0, len(ordered) - 1)] for rank in ranks)
        return value, (min(low, value) if ranks[0] > 0 else -np.inf, max(high, value) if ranks[1] <= n else np.inf)
