"""The pairs of readings that make a comparison's differences, held as a list of the readings.

What is needed of a reading's partners is a sum over them: that over its case or its cell, less those that are no
partners. So the cost is that of the readings, and not of the pairs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from mrmc_jax.analysis.categories.grading import Disagreements
from mrmc_jax.analysis.cell_differences import ByCell
from mrmc_jax.estimation.differences.listing import Scores
from mrmc_jax.estimation.pairing import Pairing, count_differences
from mrmc_jax.inference.sandwich import Cells

ByReading = Float[np.ndarray, " reading"]
Numbering = Int[np.ndarray, " reading"]


@dataclass(frozen=True)
class Pairs:
    """Each reading that has a partner. `pairs_of` makes it."""

    pairing: Pairing
    cells: Cells
    cell: Numbering
    modality: Numbering
    replicate: Numbering
    category: Numbering
    disagreements: Disagreements

    @cached_property
    def case(self) -> Numbering:
        return self.cells.case[self.cell]

    @cached_property
    def reader(self) -> Numbering:
        return self.cells.reader[self.cell]

    def partner_sums(self, values: ByReading) -> ByReading:
        """For each reading, the sum of the values of the readings that it is paired with."""
        partners_modality = self.modality if self.pairing.same_modality else 1 - self.modality

        def sums_within(groups: Numbering) -> ByReading:
            totals = np.bincount(2 * groups + self.modality, values, 2 * groups.max() + 2)
            return totals[2 * groups + partners_modality]

        if not self.pairing.same_reader:
            return sums_within(self.case) - sums_within(self.cell)
        return sums_within(self.cell) - values if self.pairing.same_modality else sums_within(self.cell)

    @cached_property
    def n_partners(self) -> ByReading:
        return self.partner_sums(np.ones(len(self.cell)))

    @cached_property
    def disagreement(self) -> ByReading:
        """Each reading's mean disagreement with its partners."""
        totals = np.zeros(len(self.cell))
        for category in np.unique(self.category):
            totals += self.disagreements[self.category, category] * self.partner_sums(1.0 * (self.category == category))
        return totals / self.n_partners

    def shares(self, *, by_readings: bool) -> ByReading:
        """Half the weight of the pairs that each reading is in. They add up to 1.

        A *subject* is a case between readers, and one reader's case within readers. Its pairs share its weight equally.
        That weight is 1, as in Gwet (2014), or with ``by_readings`` its number of readings, as in Krippendorff's alpha.
        """
        subject = self.cell if self.pairing.same_reader else self.case
        weights = self.n_partners / np.bincount(subject, self.n_partners)[subject]
        if by_readings:
            weights = weights * np.bincount(subject)[subject]
        return weights / weights.sum()

    @cached_property
    def rater(self) -> Numbering:
        """What tells the two readings of a pair apart, numbered from 0: their modality, reader or replicate."""
        if not self.pairing.same_modality:
            return self.modality
        return np.unique(self.replicate if self.pairing.same_reader else self.reader, return_inverse=True)[1]

    @property
    def readers_each(self) -> int:
        return 1 if self.pairing.same_reader else 2

    def by_cell(self, values: ByReading) -> ByCell:
        return np.bincount(self.cell, values, len(self.cells.case))

    def by_cluster(self, values: ByReading) -> Float[np.ndarray, " cluster"]:
        return np.bincount(self.cells.clusters[self.case], values, self.cells.clusters.max() + 1)


def pairs_of(pairing: Pairing, categories: Scores, cells: Cells, disagreements: Disagreements) -> Pairs:
    """``categories`` holds the modalities that are compared, with NaN for gaps."""
    is_read = ~np.isnan(categories)
    is_paired = is_read & (count_differences(pairing, is_read.sum(3)) > 0)[..., None]
    cell, modality, replicate = np.nonzero(is_paired[cells.reader, cells.case])
    category = categories[cells.reader[cell], cells.case[cell], modality, replicate].astype(int)
    return Pairs(pairing, cells, cell, modality, replicate, category, disagreements)
