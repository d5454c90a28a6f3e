"""Coverage of the intervals of `regression` on studies simulated in NumPy, and the cost of a large Passing-Bablok line.

Run `python benchmarks/regression.py`, with `--part coverage` or `--part size` for one of the two. The truth is the line
between the population's mean readings, and not the line that a method tends to, so its own bias counts against it.
"""

import argparse
import os
import resource
import time
import warnings
from dataclasses import dataclass, replace

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from measuring import print_table, timed

import mrmc_jax as mj
from mrmc_jax.analysis.regression.case_means import CaseMeans
from mrmc_jax.analysis.regression.terms import line_terms
from mrmc_jax.records.regression import METHODS

INTERCEPT, SLOPE = 2.0, 1.05


@dataclass(frozen=True)
class Setting:
    n_readers: int = 5
    n_cases: int = 60
    design: str = "crossed"
    cluster_sizes: tuple[int, ...] = (1,)  # in turn
    noise: str = "normal"
    proportional: bool = False  # log-normal sizes, and errors in proportion to them
    readers: float = 1.0  # a multiple of the SDs of their offsets and slopes
    cases: float = 1.0  # the SD of a case's own error in a modality, which all readers share
    size_sd: float = 15.0
    knows_error_ratio: bool = True

    @property
    def levels(self):
        """The 10th, 50th and 90th percentiles."""
        z = np.array([-1.2816, 0, 1.2816])
        return 50 * np.exp(0.5 * z) if self.proportional else 50 + self.size_sd * z

    def errors(self, rng, shape):
        if self.noise == "t3":
            return rng.standard_t(3, shape) / np.sqrt(3)
        return rng.exponential(1, shape) - 1 if self.noise == "skewed" else rng.standard_normal(shape)

    def read(self, rng):
        reader, case, modality = np.indices((self.n_readers, self.n_cases, 2))
        if self.design == "gaps":
            return np.repeat(rng.random((self.n_readers, self.n_cases, 1)) < 0.6, 2, axis=2)
        if self.design == "unpaired gaps":
            return rng.random(reader.shape) < 0.6
        return {
            "crossed": reader >= 0,
            "own cases": case % self.n_readers == reader,
            "device": (reader == 0) == (modality == 0),
            "two panels": reader % 2 == modality,
        }[self.design]

    def study(self, rng):
        """(reader, case, modality, 1) scores, and each case's cluster. Half a case's variance is its cluster's."""
        j, k = self.n_readers, self.n_cases
        clusters = np.repeat(np.arange(k), np.resize(self.cluster_sizes, k))[:k]

        def by_case(draw, *shape):
            if self.cluster_sizes == (1,):
                return draw((k, *shape))
            return (draw((k, *shape))[clusters] + draw((k, *shape))) / np.sqrt(2)

        z = by_case(rng.standard_normal)
        size = 50 * np.exp(0.5 * z) if self.proportional else 50 + self.size_sd * z
        truth = np.stack([INTERCEPT + SLOPE * size, size], axis=1)
        offsets = 2 * rng.standard_normal((j, 1, 1)) + rng.standard_normal((j, 1, 2))
        slopes = 0.04 * rng.standard_normal((j, 1, 1)) + 0.03 * rng.standard_normal((j, 1, 2))
        effects = self.readers * (offsets + slopes * (size[:, None] - 50))
        if self.design == "device":
            effects[0] = 0
        errors = self.cases * by_case(lambda shape: self.errors(rng, shape), 2)
        errors = errors + self.errors(rng, (j, k, 1)) + 2 * self.errors(rng, (j, k, 2))
        if self.proportional:
            errors *= size[:, None] / 50
        scores = rng.poisson(np.maximum(truth + effects, 0)) if self.noise == "counts" else truth + effects + errors
        return np.where(self.read(rng), scores, np.nan)[..., None], clusters

    @property
    def error_ratio(self):
        """A device reads once, and the panel's mean has less noise."""
        if self.design != "device" or not self.knows_error_ratio:
            return 1.0
        return (self.cases**2 + 5 / (self.n_readers - 1)) / (self.cases**2 + 5)


PANELS = {
    "Crossed": Setting(),
    "Readers alike": Setting(readers=0),
    "Readers differ a little, cases add only noise": Setting(readers=0.4, cases=0),
    "40% gaps": Setting(design="gaps"),
    "40% gaps, unpaired": Setting(design="unpaired gaps"),
    "Own cases, readers differ widely": Setting(design="own cases", readers=4),
    "15 clusters of 1 to 8 cases": Setting(cluster_sizes=(1, 3, 8)),
    "Heavy tails (t, 3 df)": Setting(noise="t3"),
    "Poisson counts": Setting(proportional=True, noise="counts"),
    "Proportional errors": Setting(proportional=True),
    "Proportional, skewed, gaps, clusters": Setting(
        proportional=True, noise="skewed", design="gaps", cluster_sizes=(1, 3, 8)
    ),
    "Proportional, skewed, clusters, readers alike": Setting(
        proportional=True, noise="skewed", cluster_sizes=(1, 3, 8), readers=0, cases=2
    ),
}
ONE_READER = Setting(n_readers=1, readers=0)
NARROW = Setting(n_readers=6, n_cases=120, design="device", size_sd=5, cases=0, readers=0.4)
SETTINGS = [
    *((name, replace(setting, n_readers=n)) for name, setting in PANELS.items() for n in (5, 10)),
    ("A device against a panel of 5", Setting(n_readers=6, design="device")),
    ("The same, 120 cases in a narrow range", NARROW),
    ("The same, with an error ratio of 1", replace(NARROW, knows_error_ratio=False)),
    ("Two separate panels of 5", Setting(n_readers=10, design="two panels")),
    ("One reader", ONE_READER),
    ("One reader, clusters", replace(ONE_READER, cluster_sizes=(1, 3, 8), cases=2)),
    ("One reader, proportional errors", replace(ONE_READER, proportional=True)),
]


def coverage(setting, n_trials):
    """For each method, the percentages of the slope, the intercept and the bias at each level."""
    rng, levels = np.random.default_rng(0), setting.levels
    truth = np.array([SLOPE, INTERCEPT, *(INTERCEPT + (SLOPE - 1) * levels)])
    covered = np.zeros((len(METHODS), len(truth)))
    for _ in range(n_trials):
        means = CaseMeans.from_scores(*setting.study(rng), fixed_readers=False)
        for row, method in zip(covered, METHODS, strict=True):
            low, high = line_terms(means, method, levels, setting.error_ratio, 0.025).bounds
            row += (low <= truth) & (truth <= high)
    return 100 * covered / n_trials


def coverage_rows(n_trials):
    for name, setting in SETTINGS:
        cells = [f"{value:.1f}" for row in coverage(setting, n_trials) for value in (*row[:2], row[2:].min())]
        yield [name, str(setting.n_readers), *cells]


def size_rows():
    """The peak is the whole process's so far, with JAX and `analyze`, so the smaller studies come first."""
    for name, n_readers, step in (("One reader", 1, 0), ("One reader, 10 grades", 1, 10), ("5 readers", 5, 0)):
        scores = Setting(n_readers=n_readers, n_cases=20_000).study(np.random.default_rng(0))[0][..., 0]
        scores = np.clip(np.round(scores / step), 1, 10) if step else scores
        result = mj.analyze(mj.Study.from_scores(scores))
        seconds, _ = timed(lambda result=result: result.regression("passing-bablok"), time.process_time)
        yield [name, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("coverage", "size"))
    parser.add_argument("--trials", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mj.AnalysisWarning)
    if arguments.part != "coverage":
        print_table("Passing-Bablok on 20,000 cases", ["Study", "CPU seconds", "Peak MB"], list(size_rows()))
    if arguments.part != "size":
        terms = [f"{method} {term}" for method in ("Deming", "P-B") for term in ("slope", "intercept", "bias")]
        title = f"Coverage of 95% intervals in {arguments.trials:,} studies, in percent"
        print_table(title, ["Setting", "Readers", *terms], coverage_rows(arguments.trials))


if __name__ == "__main__":
    main()
