"""An index's ratio R = A / B on a comparison's pairs, and how much each reading moves it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrmc_jax.analysis.categories.coefficients import Coefficient, Marginals, Term
from mrmc_jax.analysis.categories.pairs import ByReading, Numbering, Pairs
from mrmc_jax.analysis.cell_differences import ByCell


@dataclass(frozen=True)
class Ratio:
    """The index is 1 − R, so R is 0 for perfect agreement. `ratio_of` makes it."""

    coefficient: Coefficient
    pairs: Pairs
    shares: ByReading  # in the mean disagreement
    rater: Numbering  # each reading's row of the marginals
    rater_shares: ByReading  # in that row
    observed: float
    marginals: Marginals

    @cached_property
    def terms(self) -> tuple[Term, Term]:
        return self.coefficient.formula(self.observed, self.marginals, self.pairs.disagreements)

    @property
    def is_defined(self) -> bool:
        return self.terms[1].value > 0

    @property
    def value(self) -> float:
        above, below = self.terms
        correction = 1 - 1 / len(self.shares) if self.coefficient.by_readings else 1
        ratio = correction * above.value / below.value
        # Only rounding takes it out of its range.
        return max(min(ratio, 1) if self.coefficient.is_share else ratio, 0)

    @cached_property
    def _slopes(self) -> tuple[float, Marginals]:
        """dR = (dA − R dB) / B, with respect to the mean disagreement and to the marginal shares."""
        above, below = self.terms
        on_marginals = above.on_marginals - above.value / below.value * below.on_marginals
        return above.on_disagreement / below.value, np.broadcast_to(on_marginals / below.value, self.marginals.shape)

    @cached_property
    def _rater_means(self) -> np.ndarray:
        return np.sum(self._slopes[1] * self.marginals, axis=1)

    @cached_property
    def _moves(self) -> tuple[ByReading, ByReading]:
        """Each reading's part in R through the disagreement of its pairs, and through its own category."""
        on_disagreement, on_marginals = self._slopes
        return (
            on_disagreement * self.shares * (self.pairs.disagreement - self.observed),
            self.rater_shares * (on_marginals[self.rater, self.pairs.category] - self._rater_means[self.rater]),
        )

    @property
    def cluster_influence(self) -> np.ndarray:
        """The first-order change in R for a relative change in the weight of each cluster. They add up to zero."""
        return self.pairs.by_cluster(np.add(*self._moves))

    @property
    def cell_influence(self) -> ByCell:
        """The same for the pairs that each cell's reader takes part in. A pair of two readers is in both cells."""
        pairs, (through_pairs, through_category) = self.pairs, self._moves
        if pairs.pairing.same_reader:
            return pairs.by_cell(through_pairs + through_category)
        through_partners = pairs.partner_sums(through_category / pairs.n_partners)
        return pairs.by_cell(2 * through_pairs + through_category + through_partners)

    @property
    def own_row_influence(self) -> np.ndarray | float:
        """Where the raters are the readers, as in Conger's kappa, each also moves R by having a row of marginals."""
        pairs = self.pairs
        if pairs.pairing.kind != "brwm":
            return 0.0
        by_rater = self._rater_means - self._rater_means.mean()
        return np.bincount(pairs.reader, self.rater_shares * by_rater[self.rater], pairs.cells.reader.max() + 1)


def ratio_of(coefficient: Coefficient, pairs: Pairs) -> Ratio:
    """Within a modality, a rater's marginal shares are those of their own readings, as in Gwet (2014).

    Otherwise they are the margins of the table of pairs.
    """
    shares = pairs.shares(by_readings=coefficient.by_readings)
    rater = pairs.rater if coefficient.by_rater else np.zeros_like(pairs.rater)
    weights = np.ones_like(shares) if coefficient.by_rater and pairs.pairing.same_modality else shares
    rater_shares = weights / np.bincount(rater, weights)[rater]
    q = len(pairs.disagreements)
    marginals = np.bincount(q * rater + pairs.category, rater_shares, q * (rater.max() + 1)).reshape(-1, q)
    return Ratio(coefficient, pairs, shares, rater, rater_shares, float(shares @ pairs.disagreement), marginals)
