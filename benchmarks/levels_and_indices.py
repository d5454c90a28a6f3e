"""Coverage of the bands of `by_level` and of the intervals of `indices`, on studies simulated in NumPy.

Run `python benchmarks/levels_and_indices.py`, with `--part levels` or `--part indices` for one of the two. True indices
come from two million pairs, each with readers of its own.
"""

import argparse
import os
import warnings
from dataclasses import dataclass, replace

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import pandas as pd
from measuring import print_table

import mrmc_jax as mj

Z = 1.959963984540054
# The shares of a reading's variance. The first and third are common to the modalities.
OFFSET, OWN_OFFSET, SHARED_NOISE, OWN_CASE, NOISE = 0.1, 0.05, 0.25, 0.1, 0.5
# What a device adds to the mean difference at a level. The corners are at 37 and 63, between the levels checked.
SHAPES = {
    "straight": lambda level: 0 * level,
    "ceiling": lambda level: -0.35 * np.maximum(level - 63, 0),
    "floor": lambda level: 0.8 * np.maximum(37 - level, 0),
    "S": lambda level: 4 * np.tanh((level - 50) / 8),
    "slight S": lambda level: np.tanh((level - 50) / 8),
}


@dataclass(frozen=True)
class Setting:
    spread: str = "flat"
    noise: str = "normal"
    n_readers: int = 5
    n_cases: int = 100
    n_replicates: int = 1
    cluster_size: int = 1
    design: str = "crossed"
    slope: float = 0.0
    test_noise: float = 1.0  # a multiple of the reference's noise variance
    shape: str = "straight"
    reader_slopes: float = 0.0  # their SD, in each modality

    def bias(self, size):
        return self.slope * size + SHAPES[self.shape](size)

    def sizes(self, rng, shape):
        if self.spread == "proportional":
            return 30 * np.exp(0.6 * rng.standard_normal(shape))
        if self.spread == "counts":
            return rng.gamma(1.5, 4, shape)
        return 100 * rng.beta(1.5, 2, shape) if self.spread == "bounded" else rng.uniform(20, 80, shape)

    def sd(self, size):
        return {"flat": 2 + 0 * size, "proportional": 0.06 * size}.get(
            self.spread, 0.06 * np.sqrt(np.abs(size * (100 - size)))
        )

    def draw(self, rng, n_studies, j, k):
        """(study, reader, case, modality, replicate) scores."""
        shape, group = (n_studies, j, k, 2, self.n_replicates), np.arange(k) // self.cluster_size
        size = self.sizes(rng, (n_studies, 1, k, 1, 1))
        if self.spread == "counts":
            return rng.poisson(size, shape).astype(float)

        def effect(variance, *axes):
            z = rng.standard_normal([n if axis in (0, *axes) else 1 for axis, n in enumerate(shape)])
            if self.cluster_size > 1 and 2 in axes:
                z = np.sqrt(0.5) * (z + rng.standard_normal(z.shape)[:, :, group])
            return np.sqrt(variance) * z

        noise = effect(SHARED_NOISE, 1, 2) + effect(NOISE, 1, 2, 3, 4) * np.sqrt([[self.test_noise], [1]])
        if self.noise == "hard cases, t":
            noise *= np.exp(0.4 * (effect(1, 2) - 0.4)) * np.sqrt(3 / rng.chisquare(5, shape))
        precisions = np.where(self.random, np.sqrt(5 / rng.gamma(6, 1, (n_studies, j, 1, 1, 1))), 1)
        errors = (
            effect(OWN_CASE, 2, 3) + noise * precisions + (effect(OFFSET, 1) + effect(OWN_OFFSET, 1, 3)) * self.random
        )
        scores = size + self.bias(size) * np.array([[0.5], [-0.5]]) + self.sd(size) * errors
        return scores + (size - 50) * effect(self.reader_slopes**2, 1, 3) if self.reader_slopes else scores

    @property
    def random(self):
        """Which modalities' readers are a sample. A lone reader's offset and precision would be part of the truth."""
        return np.array([[self.design != "device"], [True]]) * (self.n_readers > 1)

    def mask(self):
        reader, case, modality, _ = np.indices((self.n_readers, self.n_cases, 2, self.n_replicates))
        blocks, device = 2 * reader // self.n_readers == 2 * case // self.n_cases, (reader == 0) == (modality == 0)
        return {"split plot": blocks, "device": device, "two panels": 2 * reader // self.n_readers == modality}.get(
            self.design, reader >= 0
        )

    def limits(self, kind, size):
        """The true lower limit, mean and upper limit of the test's differences at a size."""
        if self.spread == "counts":
            return np.outer([-Z, 0, Z], np.sqrt(2 * size))
        test, reference = self.random[:, 0]
        own = NOISE * (1 + self.test_noise) + 2 * OWN_CASE + OWN_OFFSET * (1.0 * test + reference)
        variance = {
            "WRBM": own,
            "BRBM": own + 2 * SHARED_NOISE + OFFSET * (1.0 * test + reference),
            "BRWM": 2 * (OFFSET + OWN_OFFSET + SHARED_NOISE + NOISE),
            "WRWM": 2 * NOISE,
        }[kind]
        sd = np.sqrt(self.sd(size) ** 2 * variance + 2 * (self.reader_slopes * (size - 50)) ** 2 * (kind != "WRWM"))
        return self.bias(size) * kind.endswith("BM") + np.outer([-Z, 0, Z], sd)


SETTINGS = {
    "flat": Setting(),
    "flat, one reader": Setting(n_readers=1),
    "flat, hard cases with t noise": Setting(noise="hard cases, t"),
    "flat, noisier test": Setting(test_noise=2),
    "flat, device against a panel": Setting(n_readers=6, design="device"),
    "flat, two panels of 4": Setting(n_readers=8, design="two panels"),
    "proportional": Setting("proportional", slope=0.05),
    "proportional, one reader, 60 cases": Setting("proportional", n_readers=1, n_cases=60, slope=0.05),
    "proportional, 20 clusters of 5": Setting("proportional", cluster_size=5, slope=0.05),
    "proportional, split plot": Setting("proportional", n_readers=8, design="split plot", slope=0.05),
    "proportional, 2 replicates": Setting("proportional", n_replicates=2, slope=0.05),
    "bounded": Setting("bounded"),
    "counts": Setting("counts"),
}
# For the levels alone.
CURVED = {
    "ceiling": Setting(shape="ceiling"),
    "ceiling, one reader": Setting(shape="ceiling", n_readers=1),
    "floor": Setting(shape="floor"),
    "S-shape": Setting(shape="S"),
    "S-shape, one reader": Setting(shape="S", n_readers=1),
    "slight S-shape, one reader": Setting(shape="slight S", n_readers=1),
    "readers differ in slope": Setting(reader_slopes=0.06),
}


def true_indices(setting, rng):
    """By (index, kind); and a margin that holds about 90% of the differences."""
    y = replace(setting, cluster_size=1).draw(rng, 2_000_000 // setting.n_replicates, 2, 1)[:, :, 0]
    pairs = {"WRBM": (y[:, 0, 0, 0], y[:, 0, 1, 0]), "BRBM": (y[:, 0, 0, 0], y[:, 1, 1, 0])}
    pairs |= {"BRWM": (y[:, 0, 1, 0], y[:, 1, 1, 0]), "WRWM": (y[:, 0, 1, 0], y[:, 0, 1, -1])}
    margin, truth = np.quantile(np.abs(np.subtract(*pairs["WRBM"])), 0.9), {}
    squares = {kind: np.mean((a - b) ** 2) for kind, (a, b) in pairs.items()}
    for kind, (a, b) in pairs.items():
        signal, d = 2 * np.cov(a, b)[0, 1], a - b
        found = {
            "TDI": np.quantile(np.abs(d), 0.95),
            "CP": np.mean(np.abs(d) <= margin),
            "upper quantile": np.quantile(d, 0.975),
        }
        found |= dict.fromkeys(("CCC", "ICC(1)" if kind == "WRWM" else "ICC(A,1)"), signal / (signal + squares[kind]))
        found |= dict.fromkeys(("RC", "RDC"), Z * squares[kind] ** 0.5)
        found["wCV"] = np.sqrt(np.mean(2 * (d / np.maximum(a + b, 1e-9)) ** 2))
        truth |= {(name, kind): value for name, value in found.items()}
    return truth | {("interchangeability", "BRBM"): squares["BRBM"] - squares["BRWM"]}, float(margin)


def analyses(setting, rng, n_trials, **options):
    clusters = np.arange(setting.n_cases) // setting.cluster_size if setting.cluster_size > 1 else None
    for scores in setting.draw(rng, n_trials, setting.n_readers, setting.n_cases):
        yield mj.analyze(mj.Study.from_scores(scores, setting.mask(), clusters=clusters), **options)


def level_trials(setting, rng, options):
    """A row for each trial, kind and band, at the 10%, 50% and 90% points of the levels."""
    sizes = np.quantile(setting.sizes(rng, 100_000), [0.1, 0.5, 0.9])
    for result in analyses(setting, rng, options.trials):
        for row in result.comparisons:
            if row.reason or row.model_based or row.label not in ("B", "A minus B"):
                continue
            between = row.kind.endswith("BM")
            if setting.shape != "straight" and not between:
                continue
            levels = sizes if between else sizes - setting.bias(sizes) / 2
            curve = result.by_level(row.kind, at=levels, modality=row.modalities[0], form=options.form)
            columns = dict(zip(curve, curve.to_numpy().T, strict=True))
            for side, values in zip(("lower", "mean", "upper"), setting.limits(row.kind, sizes), strict=True):
                held = (columns[f"{side}_ci_low"] <= values) & (values <= columns[f"{side}_ci_high"])
                if side != "mean" or row.kind != "BRWM":
                    what = "mean" if side == "mean" else "limit"
                    yield from ((what, f"{row.kind} {side} {place}", value) for place, value in enumerate(held))
            yield "bend", row.kind, np.ptp(np.log(columns["upper"] - columns["lower"]))
            if (ends := curve.attrs["slope_ci"]) and setting.shape == "straight":
                yield "slope", row.kind, ends[0] <= setting.slope * between <= ends[1]


def index_trials(setting, rng, options):
    """A row for each trial and index that has an interval."""
    truth, margin = true_indices(setting, rng)
    for result in analyses(setting, rng, options.trials, margin=margin):
        for row in result.indices().fillna({"ci_low": -np.inf, "ci_high": np.inf}).dropna(subset="value").itertuples():
            if row.comparison != "A" and (row.index, row.kind) in truth:
                yield row.index, row.kind, row.ci_low <= truth[row.index, row.kind] <= row.ci_high


def run(options):
    """Within a modality, the rows are the reference's."""
    for part, trials, settings in (("levels", level_trials, SETTINGS | CURVED), ("indices", index_trials, SETTINGS)):
        for number, (name, setting) in enumerate(settings.items()):
            if options.part in (None, part) and options.only in name:
                rows = trials(setting, np.random.default_rng([options.seed, number]), options)
                yield (
                    pd.DataFrame(rows, columns=["what", "where", "value"]).astype({"value": float}).assign(setting=name)
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["levels", "indices"], help="both by default")
    parser.add_argument("--form", choices=["smooth", "linear"], help="of the limits by level")
    parser.add_argument("--only", default="", metavar="TEXT", help="the settings whose names hold this")
    parser.add_argument("--trials", type=int, default=400, help="for each setting")
    parser.add_argument("--seed", type=int, default=5117)
    parser.add_argument("--csv", help="write one row for each setting, kind and interval")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mj.AnalysisWarning)
    trials = pd.concat(run(options))
    means = trials.groupby(["setting", "what", "where"], sort=False).value.mean()
    if options.csv:
        means.to_csv(options.csv)
    coverage = 100 * means.drop("bend", level="what", errors="ignore")
    least = coverage.groupby(["setting", "what"], sort=False).min().unstack(sort=False)
    rows = [[name, *(None if np.isnan(value) else value for value in values)] for name, values in least.iterrows()]
    print_table("The least coverage over the kinds, limits and levels, %", ["setting", *least.columns], rows)
    bends = trials[(trials.what == "bend") & trials.setting.str.startswith("flat")].groupby("setting", sort=False).value
    if rows := [[name, *np.exp(values.quantile([0.5, 0.9]))] for name, values in bends]:
        print_table(
            "Where nothing varies: the widest limits over the narrowest", ["setting", "median", "90th centile"], rows
        )


if __name__ == "__main__":
    main()
