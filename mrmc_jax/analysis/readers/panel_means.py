"""Differences from the mean of the other readers, and how they change when a reader is left out."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from mrmc_jax.analysis.gaps import ReaderByCase, mean_of
from mrmc_jax.backend.arrays import divide
from mrmc_jax.estimation.differences.listing import Scores
from mrmc_jax.estimation.satterthwaite import effective_count


def count_others(reference: ReaderByCase) -> Int[np.ndarray, "reader case"]:
    """For each reader and case, how many other readers have a score."""
    has_score = ~np.isnan(reference)
    return has_score.sum(0) - has_score


def mean_of_others(reference: ReaderByCase) -> ReaderByCase:
    """For each reader and case, the mean of the other readers' scores; NaN where there are none."""
    centre, n_others = mean_of(reference, 0), count_others(reference)
    # The deviations from the case's mean add up to zero, so the others' add up to minus the reader's own.
    return centre - np.nan_to_num(reference - centre) / np.where(n_others > 0, n_others, np.nan)


@dataclass(frozen=True)
class PanelError:
    """What one sampled panel adds to the errors of m, the mean difference, and of v, the mean square about it."""

    size: float  # the effective number of its readers
    jackknife: Float[np.ndarray, " 2"]  # the variances of m and v, by leaving out each reader
    noise: Float[np.ndarray, " 2"]  # the part of those which the variance over the cases holds already


def _case_sums(test: ReaderByCase, scatter: ReaderByCase, reference: ReaderByCase) -> Float[np.ndarray, "3 case"]:
    """Σ 1, Σ d and Σ d² over each case's test readers. ``scatter`` is the variance among a reader's test readings."""
    differences = test - mean_of_others(reference)
    return np.stack(
        [np.sum(~np.isnan(differences), 0), np.nansum(differences, 0), np.nansum(differences**2 + scatter, 0)]
    )


def _estimates(
    sums: Float[np.ndarray, "3 case"], clusters: Int[np.ndarray, " case"]
) -> tuple[Float[np.ndarray, " 2"], Float[np.ndarray, "2 cluster"]]:
    """m and v, and each cluster's influence on them: Σ (d − m) / n and Σ ((d − m)² − v) / n, for n differences."""
    count, total, squares = sums / sums[0].sum()
    mean = total.sum()
    squares = squares - 2 * mean * total + mean**2 * count
    influences = [total - mean * count, squares - squares.sum() * count]
    return np.array([mean, squares.sum()]), np.array([np.bincount(clusters, row) for row in influences])


def panel_errors(scores: Scores, clusters: Int[np.ndarray, " case"], mean: float) -> list[PanelError]:
    """Of the test's readers, and of those who read the reference alone. A lone reader is fixed, and has none.

    Leaving reader j out of both modalities, and so out of every mean, changes an estimate by δ_j. For a panel of J,

        jackknife = (1 − 1/J) Σ δ_j²  (Tukey 1958),        noise = (1 − 1/J) Σ Var(δ_j),

    where Var(δ_j) is the sandwich over the clusters of cases. With no gaps these are the mean squares of the readers
    and of the error, over the number of differences. The noise term is this package's own. A smaller panel has a larger
    v, so the changes are taken about their mean, in proportion to the readers' workloads.
    """
    reference = mean_of(scores[:, :, 1], 2)
    test = mean_of(scores[:, :, 0], 2)
    scatter = mean_of((scores[:, :, 0] - test[..., None]) ** 2, 2)
    test = test - mean  # so that the squares keep their digits
    sums = _case_sums(test, scatter, reference)
    estimates, influences = _estimates(sums, clusters)
    n_clusters = effective_count(np.bincount(clusters, sums[0]))

    # A reader's workload is their weight in the mean difference: as the test reader, or within the others' means.
    is_tested = ~np.isnan(test + mean_of_others(reference))
    weights = divide(1.0 * is_tested, count_others(reference))
    workloads = is_tested.sum(1), np.sum(~np.isnan(reference) * (weights.sum(0) - weights), axis=1)

    errors = []
    for workload, members in zip(workloads, (workloads[0] > 0, (workloads[0] == 0) & (workloads[1] > 0)), strict=True):
        if np.count_nonzero(workload) < 2 or not members.any():
            continue
        changes, noise = np.zeros((len(test), 2)), np.zeros(2)
        for reader in np.flatnonzero(members):
            cases = ~np.isnan(scores[reader]).all((1, 2))
            without = sums.copy()
            without[:, cases] = _case_sums(
                *(np.delete(table[:, cases], reader, 0) for table in (test, scatter, reference))
            )
            if without[0].any():  # one who takes part in every difference cannot be left out
                other_estimates, other_influences = _estimates(without, clusters)
                changes[reader] = other_estimates - estimates
                noise += np.sum((other_influences - influences) ** 2, axis=1) * divide(n_clusters, n_clusters - 1)
        changes -= np.outer(members * workload / workload.sum(), changes.sum(0))
        size = float(effective_count(workload))
        errors.append(PanelError(size, (1 - 1 / size) * np.sum(changes**2, axis=0), (1 - 1 / size) * noise))
    return errors
