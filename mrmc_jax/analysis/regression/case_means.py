"""What a line is fitted to: each case's mean reading in the reference, x, and in the test, y."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from mrmc_jax.analysis.cell_differences import ByCase
from mrmc_jax.analysis.fits import rounding_error
from mrmc_jax.backend.arrays import divide
from mrmc_jax.estimation.differences.listing import Scores
from mrmc_jax.estimation.satterthwaite import effective_count
from mrmc_jax.inference.quantiles import t_quantile

ByReading = Float[np.ndarray, "reader case modality"]


@dataclass(frozen=True)
class CaseMeans:
    """Of the cases that were read in both modalities. A reader counts once in a mean, however many their replicates."""

    x: ByCase
    y: ByCase
    clusters: Int[np.ndarray, " case"]  # numbered without gaps; an independent case is a cluster of its own
    shares: ByReading  # each reader's weight in a mean, the test first
    moves: ByReading  # that weight, times how far the reader is from the mean
    sampled: tuple[bool, bool]  # whether each modality's readers are a sample. A lone reader is none.
    rounding: float  # the largest floating-point error of a sum or a difference of means
    n_left_out: int  # the cases that were read in one modality only

    @classmethod
    def from_scores(cls, scores: Scores, clusters: np.ndarray | None, fixed_readers: bool) -> "CaseMeans":
        counts = np.sum(~np.isnan(scores), axis=3)
        n_modalities = counts.any(0).sum(1)
        used = n_modalities == 2
        readings, counts = divide(np.nansum(scores, axis=3), counts)[:, used], counts[:, used]
        read = counts > 0
        means, shares = divide(readings.sum(0), read.sum(0)), divide(read, read.sum(0))
        test_sampled, reference_sampled = (not fixed_readers and size > 1 for size in read.any(1).sum(0).tolist())
        return cls(
            x=means[:, 1],
            y=means[:, 0],
            clusters=np.arange(used.sum()) if clusters is None else np.unique(clusters[used], return_inverse=True)[1],
            shares=shares,
            moves=shares * (readings - means),
            sampled=(test_sampled, reference_sampled),
            # Each reading that is added to a sum can add its own error.
            rounding=rounding_error(scores).difference * int(counts.sum((0, 2)).max(initial=0)),
            n_left_out=int(np.sum(n_modalities == 1)),
        )

    @property
    def n_cases(self) -> int:
        return len(self.x)

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1

    @property
    def are_independent(self) -> bool:
        """The setting of the published methods: no two means share a cluster or a sampled reader."""
        return self.n_clusters == self.n_cases and not any(self.sampled)

    def case_quantile(self, tail: float) -> float:
        """Of t, with the degrees of freedom that a line leaves. Unequal clusters count as fewer equal ones."""
        return float(t_quantile(np.maximum(effective_count(np.bincount(self.clusters)) - 2, 1), tail))

    def cluster_totals(self, values: np.ndarray) -> np.ndarray:
        """From (row, case) to (row, cluster)."""
        return np.stack([np.bincount(self.clusters, row) for row in values])
