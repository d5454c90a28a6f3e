"""The variance of an index over samples of clusters and of readers: a delete-one jackknife of each, to first order.

Both hold the reading noise, which is therefore taken out once, as in Cameron, Gelbach and Miller (2006). For the
agreement within readers of a crossed study, clusters + readers − noise is the unbiased variance of the two-way ANOVA.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from mrmc_jax.analysis.categories.pairs import ByReading, Pairs
from mrmc_jax.analysis.categories.ratios import Ratio
from mrmc_jax.analysis.cell_differences import ByCell
from mrmc_jax.backend.arrays import divide
from mrmc_jax.estimation.satterthwaite import effective_count
from mrmc_jax.inference.jackknife import deletion_factors, jackknife_covariance

ByReader = Float[np.ndarray, " reader"]


@dataclass(frozen=True)
class Variances:
    clusters: float
    n_clusters: float  # unequal ones count as fewer
    readers: ByReader  # the part of each reader who is one of a sample
    noise: ByReader  # how much of that part is in ``clusters`` too
    panel_sizes: ByReader


def variances_of(ratio: Ratio) -> Variances:
    """One of n clusters, or of a panel of n readers, adds (1 − 1 / n) u² / (1 − p)².

    u is its influence, and p its share of the pairs.
    """
    pairs = ratio.pairs
    cluster_shares = pairs.by_cluster(ratio.shares)
    n_clusters = float(effective_count(cluster_shares))
    clusters = float(jackknife_covariance(ratio.cluster_influence * deletion_factors(cluster_shares), n_clusters))
    if not pairs.cells.random_readers:
        return Variances(clusters, n_clusters, np.empty(0), np.empty(0), np.empty(0))

    reader, influence = pairs.cells.reader, ratio.cell_influence
    cell_shares = pairs.readers_each * pairs.by_cell(ratio.shares)
    sizes = _panel_sizes(pairs, ratio.shares)
    sampled = sizes > 1
    factors = (1 - 1 / sizes[sampled]) * deletion_factors(np.bincount(reader, cell_shares)[sampled]) ** 2
    totals = np.bincount(reader, influence) + ratio.own_row_influence
    noise = _noise(pairs, influence, cell_shares)
    return Variances(clusters, n_clusters, factors * totals[sampled] ** 2, factors * noise[sampled], sizes[sampled])


def _panel_sizes(pairs: Pairs, shares: ByReading) -> ByReader:
    """The effective number of readers on each reader's panel, or on the smaller of their two.

    It is 0 for a reader who takes part in no pair, or in every pair: leaving them out shows nothing.
    """
    n_readers = pairs.cells.reader.max() + 1
    n_pairs = np.bincount(pairs.reader, pairs.n_partners, n_readers)
    in_some = (n_pairs > 0) & (pairs.readers_each * n_pairs < n_pairs.sum())
    workloads = np.bincount(2 * pairs.reader + pairs.modality, shares, 2 * n_readers).reshape(-1, 2).T * in_some
    sizes = np.where(workloads > 0, effective_count(workloads)[:, None], np.inf).min(0)
    return np.where(in_some, sizes, 0)


def _noise(pairs: Pairs, influence: ByCell, shares: ByCell) -> ByReader:
    """G / (G − 1) Σ (e − ē)² over a reader's G clusters. e is their influence there, less their share of its cases'.

    That is what the square of their total influence would be, on average, if they were like every other reader.
    """
    cells = pairs.cells
    residuals = influence - shares * divide(cells.by_case(influence), cells.by_case(shares))[cells.case]
    n_clusters, n_readers, used = cells.clusters.max() + 1, cells.reader.max() + 1, shares > 0
    groups, group = np.unique((cells.reader * n_clusters + cells.clusters[cells.case])[used], return_inverse=True)
    totals, reader = np.bincount(group, residuals[used]), groups // n_clusters
    counts = np.bincount(reader, minlength=n_readers)
    deviations = totals - divide(np.bincount(reader, totals, n_readers), counts)[reader]
    return np.bincount(reader, deviations**2, n_readers) * divide(counts, counts - 1)
