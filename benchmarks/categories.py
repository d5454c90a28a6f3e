"""Coverage of the intervals of `categories`, on studies of 100 cases that NumPy simulates.

Run `python benchmarks/categories.py`. A true index comes from the table of 8 million pairs, which are drawn from
200,000 cases and 400,000 readers. Krippendorff's alpha and both kappas then have the same value within a modality.
"""

import argparse
import os
from dataclasses import dataclass

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from measuring import print_table

from mrmc_jax.analysis.categories.grading import grading_of
from mrmc_jax.analysis.categories.pairs import pairs_of
from mrmc_jax.analysis.categories.rows import pair_indices
from mrmc_jax.analysis.cell_differences import cells_of
from mrmc_jax.analysis.indices.index_estimate import IndexEstimate
from mrmc_jax.estimation.pairing import Pairing

PAIRINGS = (Pairing("wrbm"), Pairing("brbm"), Pairing("brwm", 1), Pairing("wrwm", 1))
N_CASES = 100


@dataclass(frozen=True)
class Setting:
    """The cases have a standard deviation of 1. So do the effects below, before they are multiplied."""

    cutoffs: tuple[float, ...] = (0.5,)
    weights: str | None = None
    noise: float = 0.35
    offsets: float = 0.1
    skewed_offsets: bool = False
    heavy_tails: bool = False  # t with 3 df, and readers who differ in precision
    gaps: float = 0.0
    cluster_size: int = 1

    def draw(self, rng, n_readers, n_cases):
        """(reader, case, modality, replicate) scores. The test, which is read once, is higher by 0.1."""

        def effect(*shape):
            def values(n):
                size = (shape[0], n, *shape[1:])
                return rng.standard_t(3, size) / 3**0.5 if self.heavy_tails else rng.standard_normal(size)

            if self.cluster_size == 1:
                return values(n_cases)
            return (values(n_cases) + values(n_cases // self.cluster_size).repeat(self.cluster_size, 1)) / 2**0.5

        def offset(n_modalities):
            shape = (n_readers, 1, n_modalities, 1)
            return rng.exponential(1, shape) - 1 if self.skewed_offsets else rng.standard_normal(shape)

        precision = np.exp(0.5 * self.heavy_tails * rng.standard_normal((n_readers, 1, 1, 1)))
        noise = 0.5 * effect(n_readers, 1, 1) + 0.3 * effect(1, 2, 1) + 0.8 * effect(n_readers, 2, 2)
        scores = effect(1, 1, 1) + self.offsets * (offset(1) + 0.7 * offset(2)) + self.noise * precision * noise
        scores[:, :, 0] += [0.1, np.nan]
        return scores


SETTINGS = {
    "Normal": Setting(),
    "Offsets as large as the noise": Setting(offsets=0.35),
    "Skewed offsets": Setting(offsets=0.3, skewed_offsets=True),
    "Heavy tails, unequal precision": Setting(heavy_tails=True),
    "40% gaps": Setting(gaps=0.4, offsets=0.25),
    "20 clusters of 5": Setting(cluster_size=5, offsets=0.2),
    "5% positive": Setting(cutoffs=(1.8,), offsets=0.2),
    "98% agreement": Setting(noise=0.03, offsets=0.02),
    "4 grades, quadratic weights": Setting(cutoffs=(-1, 0, 1), weights="quadratic", offsets=0.3),
}


def table_indices(table, disagreements, has_reference):
    """From the shares of the pairs, with the test in the rows."""
    rows, columns, weights, q = table.sum(1), table.sum(0), 1 - disagreements, len(table)
    pooled, agreement = (rows + columns) / 2, np.sum(weights * table)
    chance = {
        "kappa": rows @ weights @ columns,
        "Fleiss kappa": pooled @ weights @ pooled,
        "Gwet AC": weights.sum() / (q * (q - 1)) * pooled @ (1 - pooled),
        "Krippendorff alpha": pooled @ weights @ pooled,
    }
    negative, *_, positive = np.diag(table) / (columns if has_reference else pooled)
    shares = {"agreement": agreement, "positive agreement": positive, "negative agreement": negative}
    return shares | {name: (agreement - value) / (1 - value) for name, value in chance.items()}


def true_indices(rng, setting, grading):
    q = len(grading.disagreements)
    tables = np.zeros((len(PAIRINGS), q * q))
    for _ in range(10_000):
        categories = grading.categories(setting.draw(rng, 40, 20))
        test, reference, again = categories[..., 0, 0], categories[..., 1, 0], categories[..., 1, 1]
        other = np.roll(reference, 1, axis=0)
        for table, (first, second) in zip(
            tables, [(test, reference), (test, other), (reference, other), (reference, again)], strict=True
        ):
            table += np.bincount((q * first + second).astype(int).ravel(), minlength=q * q)
    return {
        pairing: table_indices(table.reshape(q, q) / table.sum(), grading.disagreements, not pairing.same_modality)
        for pairing, table in zip(PAIRINGS, tables, strict=True)
    }


def coverage(rng, setting, grading, truth, n_readers, n_studies):
    """Over the indices of all four kinds: the least and the mean coverage, and the median relative length."""
    found, clusters = {}, np.arange(N_CASES) // setting.cluster_size
    for _ in range(n_studies):
        scores = setting.draw(rng, n_readers, N_CASES)
        categories = grading.categories(np.where(rng.random(scores.shape) < setting.gaps, np.nan, scores))
        for pairing in PAIRINGS:
            compared = categories[:, :, pairing.modalities, : 2 if pairing.kind == "wrwm" else 1]
            pairs = pairs_of(pairing, compared, cells_of(compared, clusters, False), grading.disagreements)
            for name, index in pair_indices(pairs, 0.025, has_panel=True, classical=False).items():
                if isinstance(index, IndexEstimate):
                    found.setdefault((pairing, name), []).append((index.value, *index.ci))
    covered, lengths = [], []
    for (pairing, name), rows in found.items():
        errors, low, high = np.transpose(rows) - truth[pairing][name]
        covered.append(100 * np.mean((low <= 0) & (high >= 0)))
        lengths.append(np.mean(high - low) / (2 * 1.96 * np.sqrt(np.mean(errors**2))))
    return f"{min(covered):.1f}", f"{np.mean(covered):.1f}", f"{np.median(lengths):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    n_studies = parser.parse_args().studies

    def rows():
        for seed, (name, setting) in enumerate(SETTINGS.items()):
            rng, grading = np.random.default_rng(seed), grading_of(np.empty(0), setting.cutoffs, setting.weights)
            truth = true_indices(rng, setting, grading)
            yield name, *(cell for j in (5, 10) for cell in coverage(rng, setting, grading, truth, j, n_studies))

    header = ["Data", *(f"{j} readers: {what}" for j in (5, 10) for what in ("least", "mean", "length"))]
    print_table(f"Coverage of 95% intervals in {n_studies:,} studies", header, rows())


if __name__ == "__main__":
    main()
