"""How often the diagnostics warn on simulated studies, when nothing is wrong and when something is.

python benchmarks/diagnostics.py [--trials 1000] [--seed 0]
"""

import argparse
from functools import partial

import jax
import numpy as np
from measuring import print_table

import mrmc_jax as mj
from mrmc_jax.analysis.diagnostics.outliers import outliers
from mrmc_jax.analysis.diagnostics.skewness import skewness_warnings
from mrmc_jax.analysis.diagnostics.trends import trends
from mrmc_jax.analysis.options import make_options

CHECKS = ("mean", "spread", "outliers", "skewness")
MODELS = {
    "additive": mj.Additive(),
    "additive, test 4× as noisy": mj.Additive(error_variance=(0.8, 0.2)),
    "Normal-IG, shape 6": mj.NormalIG(),
    "Normal-IG, shape 3": mj.NormalIG(reader_shape=3.0, modality_reader_shape=3.0),
    "Gallas": mj.Gallas(),
    "hard cases": mj.HardCases(),
    "clusters of 5": mj.Clustered(case_correlation=0.8),
}
# Who reads what, from the reader, case and modality indices and a uniform draw.
DESIGNS = {
    "crossed": lambda j, k, i, u: u >= 0,
    "25% missing": lambda j, k, i, u: u >= 0.25,
    "split plot": lambda j, k, i, u: j % 2 == k % 2,
    "two panels": lambda j, k, i, u: j % 2 == i,
    "device and panel": lambda j, k, i, u: (j == 0) == (i == 0),
    "one reader": lambda j, k, i, u: j == 0,
}
WELL_BEHAVED = [
    *((model, "crossed", 5, 100) for model in MODELS),
    ("Normal-IG, shape 6", "crossed", 5, 30),
    ("Normal-IG, shape 6", "crossed", 10, 500),
    *(("additive", design, 6, 100) for design in list(DESIGNS)[1:]),
    ("additive, test 4× as noisy", "device and panel", 6, 100),
    ("additive, test 4× as noisy", "one reader", 6, 100),
]
FAULTS = [("mean", 1.05), ("mean", 1.1), ("mean", 1.2), ("spread", 1.2), ("spread", 1.5), ("spread", 2.0)]
OPTIONS = make_options(mj.Study.from_scores(np.zeros((1, 1, 2))))


def studies(key, model, n_readers, n_cases, n_trials):
    draw = partial(mj.sample, model=model, n_readers=n_readers, n_cases=n_cases)
    return np.asarray(jax.jit(jax.vmap(draw))(jax.random.split(key, n_trials)), np.float64)


def rates(scores, clusters=None, only_trends=False):
    """The share of studies that get each warning."""
    clusters, found = np.arange(scores.shape[2]) if clusters is None else clusters, []
    for study in scores[..., None]:
        found.append({trend.of for trend in trends(study, clusters, OPTIONS)})
        if only_trends:
            continue
        checks = {"outliers": len(outliers(study)), "skewness": skewness_warnings(study, clusters, OPTIONS)}
        found[-1] |= {name for name, warns in checks.items() if warns}
    return {name: np.mean([name in kinds for kinds in found]) for name in CHECKS}


def shown(rate):
    return f"{100 * rate:.1f}"


def faulty(rng, fault, size, n_cases, n_trials):
    """Five readers of true values from 20 to 80, with offsets of SD 2 and noise of SD 5.

    A "mean" fault multiplies the test modality's true values by ``size``. Under a "spread" fault the noise of
    the largest case is ``size`` times that of the smallest.
    """
    truth = rng.uniform(20, 80, (n_trials, 1, n_cases, 1))
    gain = np.array([size if fault == "mean" else 1, 1])
    sd = 5 * (size if fault == "spread" else 1) ** ((truth - 50) / 60)
    return gain * truth + rng.normal(0, 2, (n_trials, 5, 1, 2)) + sd * rng.normal(size=(n_trials, 5, n_cases, 2))


def when_something_is_wrong(seed, n):
    rng, rows = np.random.default_rng(seed), []
    for fault, size in FAULTS:
        small, large = (rates(faulty(rng, fault, size, n_cases, n), only_trends=True) for n_cases in (30, 100))
        name = f"Test reads {size:g} × the true value" if fault == "mean" else f"Noise grows {size:g}-fold"
        rows.append([name, *map(shown, (small[fault], large[fault], large["spread" if fault == "mean" else "mean"]))])
    header = ["Fault", "Caught with 30 cases, %", "With 100 cases, %", "The other warning, 100 cases, %"]
    print_table("When something is wrong", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, n = np.random.default_rng(args.seed), args.trials

    rows = []
    for index, (name, design, n_readers, n_cases) in enumerate(WELL_BEHAVED):
        model = MODELS[name]
        scores = studies(jax.random.fold_in(jax.random.key(args.seed), index), model, n_readers, n_cases, n)
        read = DESIGNS[design](*np.indices(scores.shape[1:]), rng.random(scores.shape))
        clusters = np.asarray(model.clusters(n_cases)) if isinstance(model, mj.Clustered) else None
        size = f"{1 if design == 'one reader' else n_readers} × {n_cases}"
        rows.append([name, design, size, *map(shown, rates(np.where(read, scores, np.nan), clusters).values())])
    header = ["Model", "Design", "Readers × cases", *(f"{name.capitalize()}, %" for name in CHECKS)]
    print_table("When nothing is wrong", header, rows)
    when_something_is_wrong(args.seed, n)


if __name__ == "__main__":
    main()
