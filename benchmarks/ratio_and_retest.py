"""Coverage of the intervals of the SD ratios, the SEM and the test-retest ICCs, on studies that NumPy simulates.

Run `python benchmarks/ratio_and_retest.py`. The true values come from 600,000 studies of two readers and two cases.
The MDC is a multiple of the SEM, and is covered when that is.
"""

import argparse
import os
from dataclasses import dataclass, replace

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from measuring import print_table

from mrmc_jax.analysis.fits import ComparisonFit, fit_anova
from mrmc_jax.analysis.indices.coefficients import measurement_error
from mrmc_jax.analysis.indices.retest import retest_iccs
from mrmc_jax.analysis.indices.sd_ratio import sd_ratio
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.records.analysis import Options

COLUMNS = ("SD ratio, BRWM", "SD ratio, WRWM", "SEM and MDC", "ICC(A,1)", "ICC(C,1)")
OPTIONS = Options(None, ("A",), "B", coverage=0.95, multiplier=1.96, ss="auto", confidence=0.95, margin=None)
TEST_ERRORS = np.array([[0.7], [1]])  # the size of each modality's errors


@dataclass(frozen=True)
class Setting:
    """Each reader reads each case twice in two modalities. The cases' SD is 2.5 times that of the reference's noise."""

    data: str = "normal"
    design: str = "crossed"
    n_cases: int = 60
    cluster_size: int = 1
    offsets: float = 0.4  # the SD of the readers' offsets, half of whose variance the modalities share
    drift: float = 0.15  # that of each reader's shift on an occasion. The second occasion adds as much again to all.
    slopes: float = 0.0

    def draw(self, rng, n_studies, n_readers, n_cases, sampled):
        """(study, reader, case, modality, replicate) scores. Only ``sampled`` readers have effects of their own."""
        shape, clusters = (n_studies, n_readers, n_cases, 2, 2), np.arange(n_cases) // self.cluster_size

        def effect(*axes):
            """Standard normal along these axes. The cases of a cluster share half of the variance."""
            z = rng.standard_normal([n if axis in (0, *axes) else 1 for axis, n in enumerate(shape)])
            if self.cluster_size > 1 and 2 in axes:
                z = np.sqrt(0.5) * (z + rng.standard_normal(z.shape)[:, :, clusters])
            return z

        if self.data == "counts":
            return rng.poisson(rng.gamma(1.5, 4, (n_studies, 1, n_cases, 1, 1)) * TEST_ERRORS, shape).astype(float)
        level, noise = 2.5 * effect(2), effect(1, 2, 3, 4)
        if self.data == "hard cases, t":
            noise *= np.exp(0.4 * (effect(2) - 0.4)) * np.sqrt(3 / rng.chisquare(5, shape))
        elif self.data == "unequal readers":
            noise *= np.sqrt(5 / rng.gamma(6, 1, (n_studies, n_readers, 1, 2, 1)))
        own = self.offsets * np.sqrt(0.5) * (effect(1) + effect(1, 3)) + self.drift * effect(1, 3, 4)
        own = own + self.slopes * effect(1, 3) * level
        errors = noise + 0.5 * effect(1, 2) + self.drift * np.array([0, 1]) + sampled * own
        return level + TEST_ERRORS * errors

    def mask(self, rng, n_readers):
        reader, _, modality, _ = np.indices((n_readers, self.n_cases, 2, 2))
        return {
            "crossed": reader >= 0,
            "gaps": rng.random(reader.shape) < 0.7,
            "two panels": 2 * reader // n_readers == modality,
        }[self.design]


SETTINGS = {
    "Normal": Setting(),
    "30% of readings missing": Setting(design="gaps"),
    "15 clusters of 4 cases": Setting(cluster_size=4),
    "Large offsets and drift": Setting(offsets=2, drift=0.8),
    "Readers of unequal precision": Setting("unequal readers"),
    "Hard cases and heavy tails": Setting("hard cases, t"),
    "Counts": Setting("counts"),
    "Readers of unequal slope": Setting(slopes=0.2),
    "A panel for each modality": Setting(design="two panels"),
}
# The number of readers and whether they are fixed, with the settings that they are tried on.
PANELS = {
    "5 readers": (5, False, list(SETTINGS)),
    "10 readers": (10, False, list(SETTINGS)[:7]),
    "3 fixed readers": (3, True, ["Hard cases and heavy tails"]),
    "1 reader": (1, True, ["Hard cases and heavy tails"]),
}


def true_values(setting, rng, sampled):
    """In the order of `COLUMNS`. The last three are the reference's."""
    sums, n_batches = 0, 3
    for _ in range(n_batches):
        y = replace(setting, cluster_size=1).draw(rng, 200_000, 2, 2, sampled)
        between, within = y[:, 0, 0] - y[:, 1, 0], y[:, 0, :, :, 0] - y[:, 0, :, :, 1]
        # Two cases of one reader differ by neither that reader's offset nor their drift.
        first, second = (y[:, 0, 0, 1] - y[:, 0, 1, 1]).T
        moments = [np.mean(within[..., 1] ** 2), np.mean(first * second), np.mean((first - second) ** 2) / 2]
        sums = sums + np.array([*np.mean(between**2, axis=(0, 2)), *within.var((0, 1)), *np.divide(moments, 2)])
    brwm_test, brwm_reference, wrwm_test, wrwm_reference, sem_squared, cases, noise = sums / n_batches
    ratios = np.sqrt([brwm_test / brwm_reference, wrwm_test / wrwm_reference])
    return np.array([*ratios, np.sqrt(sem_squared), cases / (cases + sem_squared), cases / (cases + noise)])


def intervals(anova):
    brwm, wrwm = ([ComparisonFit(anova, Pairing(kind, index)) for index in (0, 1)] for kind in ("brwm", "wrwm"))
    indices = sd_ratio(*brwm, OPTIONS), sd_ratio(*wrwm, OPTIONS), measurement_error(wrwm[1], OPTIONS)
    indices += tuple(retest_iccs(wrwm[1], OPTIONS).values())
    # An index without an interval counts as a miss.
    return [(np.nan, np.nan) if index.reason else index.ci for index in indices]


def coverage(setting, rng, n_readers, fixed, n_trials):
    """In percent. The studies share one pattern of gaps, so that the design is prepared once."""
    truth, n_rows = true_values(setting, rng, not fixed), n_readers * (2 if setting.design == "two panels" else 1)
    studies = np.where(
        setting.mask(rng, n_rows), setting.draw(rng, n_trials, n_rows, setting.n_cases, not fixed), np.nan
    )
    clusters = np.arange(setting.n_cases) // setting.cluster_size if setting.cluster_size > 1 else None
    anova = fit_anova(("A", "B"), studies[0], clusters, "auto", fixed)
    low, high = np.moveaxis([intervals(anova.refit(scores)) for scores in studies], 2, 0)
    covered = 100 * np.mean((low <= truth) & (truth <= high), axis=0)
    return [f"{share:.1f}" if known else "" for share, known in zip(covered, np.isfinite(low).any(0), strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="for each setting")
    parser.add_argument("--only", default="", metavar="TEXT", help="the settings whose names hold this")
    parser.add_argument("--seed", type=int, default=25)
    options = parser.parse_args()
    rows = (
        [panel, name, *coverage(SETTINGS[name], np.random.default_rng([options.seed, n, i]), n, fixed, options.trials)]
        for panel, (n, fixed, names) in PANELS.items()
        for i, name in enumerate(names)
        if options.only in name
    )
    print_table("Coverage of 95% intervals, %", ["readers", "data", *COLUMNS], rows)


if __name__ == "__main__":
    main()
