"""The slopes between all pairs of cases, in Passing and Bablok's order, without holding them all.

They leave out slopes of −1, and move those below −1 to the top. That is the order of Δy / Δu for u = x + y, which is
b / (1 + b) for a slope b, over the pairs that differ in u. Sort the cases by u. Then the pairs with Δy / Δu < θ are
those that y − θ u puts the other way round, and Kendall's τ counts them in n log n steps.
"""

from functools import cached_property

import numpy as np
import scipy

from mrmc_jax.analysis.cell_differences import ByCase
from mrmc_jax.analysis.ties import with_exact_ties

# Up to here it is quicker to list the slopes than to count them. Both ways give the same slope.
_MOST_LISTED = 500


class PairwiseSlopes:
    def __init__(self, x: ByCase, y: ByCase, rounding: float) -> None:
        positions = with_exact_ties(x + y, rounding)
        order = np.lexsort((y, positions))
        self._x, self._y, self._u = (values[order] - np.median(values) for values in (x, y, positions))
        self._rounding = rounding
        ties = np.unique(self._u, return_counts=True)[1]
        self.count = (len(x) ** 2 - int(np.sum(ties**2))) // 2

    def at(self, rank: float) -> float:
        """The slope of a rank from 1 to `count`. Half-way between two ranks it is the mean of their slopes.

        It is infinite beyond those ranks, and for a pair that is vertical or has turned further.
        """
        if not 1 <= rank <= self.count:
            return -np.inf if rank < 1 else np.inf
        find = self._pair_by_listing if len(self._u) <= _MOST_LISTED else self._pair_by_counting
        return float(np.mean([self._slope(*find(whole)) for whole in {int(np.floor(rank)), int(np.ceil(rank))}]))

    def _slope(self, first: int, second: int) -> float:
        run, rise = self._x[second] - self._x[first], self._y[second] - self._y[first]
        if run <= self._rounding:
            return np.inf
        # Rounded readings often put a bound at exactly 1, and their last bits must not then show a bias.
        return 1.0 if abs(rise - run) <= self._rounding else float(rise / run)

    @cached_property
    def _listed(self) -> np.ndarray:
        first, second = np.nonzero(self._u[:, None] < self._u)
        order = np.argsort((self._y[second] - self._y[first]) / (self._u[second] - self._u[first]))
        return np.stack([first[order], second[order]], axis=1)

    def _pair_by_listing(self, rank: int) -> tuple[int, int]:
        first, second = self._listed[rank - 1]
        return first, second

    def _pair_by_counting(self, rank: int) -> tuple[int, int]:
        """Bisect the angle of θ, until the pairs between two angles are one, or have one slope but for rounding."""
        low, high, n_below_low, n_below_high = -np.pi / 2, np.pi / 2, 0, self.count
        while n_below_high - n_below_low > 1 and high - low > np.spacing(np.pi / 2):
            middle = (low + high) / 2
            n_below = self._count_below(middle)
            if n_below < rank:
                low, n_below_low = middle, n_below
            else:
                high, n_below_high = middle, n_below
        # Those pairs change places between the two angles, so some neighbours do. The widest has the least rounding.
        order = self._order(low)
        swaps = np.flatnonzero(np.diff(np.argsort(self._order(high))[order]) < 0)
        widest = swaps[np.argmax(np.abs(np.diff(self._u[order]))[swaps])]
        first, second = np.sort(order[widest : widest + 2])
        return first, second

    def _order(self, angle: float) -> np.ndarray:
        return np.argsort(self._y - np.tan(angle) * self._u, kind="stable")

    def _count_below(self, angle: float) -> int:
        n = len(self._u)
        tau = scipy.stats.kendalltau(np.arange(n), self._order(angle), method="asymptotic").statistic
        return round((1 - tau) * n * (n - 1) / 4)


def kendall_scores(first: ByCase, second: ByCase) -> ByCase:
    """h_k = Σ_l sign(a_k − a_l) sign(b_k − b_l): each case's concordant pairs, less its discordant ones.

    Two ranks of a differ first in one binary digit. So for each digit, a case is compared with the block of cases whose
    ranks differ from its own first in that one, by a search among their sorted b.
    """
    ranks, heights = (np.unique(values, return_inverse=True)[1] for values in (first, second))
    n, scores = len(ranks), np.zeros(len(ranks))
    for digit in range(int(ranks.max()).bit_length()):
        blocks = ranks >> digit
        keys, other = np.sort(blocks * n + heights), (blocks ^ 1) * n
        start, lower, not_higher, end = np.searchsorted(keys, [other, other + heights, other + heights + 1, other + n])
        scores += np.where(blocks % 2, 1, -1) * ((lower - start) - (end - not_higher))
    return scores
