"""Bias and RMSE of V on partly paired designs, beside type II's and the plain variance of the listed differences.

Run `python benchmarks/partly_paired.py`. The studies are normal, and are drawn in NumPy.
"""

import argparse
from functools import partial

import jax
import numpy as np
from measuring import print_table

import mrmc_jax as mj

SHAPE = (10, 80, 2)
# The variances of a reader's offset, of the noise and of the case: each is shared, the test's own, the reference's own.
POPULATIONS = {
    "alike": {"reader": (0.1, 0.05, 0.05), "noise": (0.2, 0.5, 0.5), "case": (10, 0.2, 0.2)},
    "noisy test": {"reader": (0.1, 0.3, 0.02), "noise": (0.05, 4, 0.16), "case": (10, 0.2, 0.2)},
    "noisy reference": {"reader": (0, 0, 0.4), "noise": (0.2, 0.16, 4), "case": (10, 0, 0)},
    "cases differ": {"reader": (0, 0, 0), "noise": (0, 0.3, 0.6), "case": (10, 2, 2)},
    "readers differ": {"reader": (1, 1, 0.3), "noise": (0.2, 0.3, 0.3), "case": (10, 0.1, 0.1)},
}


def designs(rng):
    reader, case, modality = np.indices(SHAPE)

    def chosen(n, of):
        return np.argsort(np.argsort(rng.random((10, 80, 1)) + (reader[..., :1] >= of), axis=0), axis=0) < n

    def some_pairs(n_pairs):
        cells = chosen(4, 8)
        both = np.isin(np.arange(800), rng.choice(np.flatnonzero(cells), n_pairs, replace=False)).reshape(cells.shape)
        return cells & (both | (modality == rng.integers(2, size=cells.shape)))

    return {
        "5 of 10 readers use the test": (modality == 1) | (reader < 5),
        "3 of 10 readers use the test": (modality == 1) | (reader < 3),
        "25% missing": rng.random(SHAPE) > 0.25,
        "70% missing": rng.random(SHAPE) > 0.7,
        "4 of 8 readers a case, 60 pairs": some_pairs(60),
        "4 of 8 readers a case, 20 pairs": some_pairs(20),
        "two panels, 40% missing": (reader // 5 == modality) & (rng.random(SHAPE) > 0.4),
        "one reader a case in each modality": reader == (case + modality * (1 + case // 10)) % 10,
    }


def draw(rng, population, n_trials):
    def effect(name, j, k):
        shared, *own = np.sqrt(population[name])
        return shared * rng.normal(size=(n_trials, j, k, 1)) + own * rng.normal(size=(n_trials, j, k, 2))

    return effect("reader", 10, 1) + effect("noise", 10, 80) + effect("case", 1, 80) + [1, 0]


def true_variances(population):
    (reader, *readers), (noise, *noises), (_, *cases) = population.values()
    own, shared = sum(readers) + sum(noises), 2 * (reader + noise)
    return {"wrbm": own + sum(cases), "brbm": own + sum(cases) + shared, "brwm": own + shared}


def plain_variance(studies, mask, kind):
    """Of every listed difference. Pooled BRWM is the mean of the two modalities'."""
    reader, case, modality = np.nonzero(mask)
    values, pairs = studies[:, mask], (case[:, None] == case) & ((reader[:, None] == reader) == (kind == "wrbm"))
    sides = [(0, 0), (1, 1)] if kind == "brwm" else [(0, 1)]
    listed = [np.nonzero(pairs & (modality[:, None] == a) & (modality == b)) for a, b in sides]
    return np.mean([np.var(values[:, first] - values[:, second], axis=1, ddof=1) for first, second in listed], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="for each design and population")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, rows = np.random.default_rng(3), []
    estimators = [jax.jit(jax.vmap(partial(mj.limits, ss=ss), (0, None))) for ss in ("auto", "type2")]
    masks, studies = designs(rng), {name: draw(rng, values, options.trials) for name, values in POPULATIONS.items()}
    for design, mask in masks.items():
        results = {name: [estimator(part, mask) for estimator in estimators] for name, part in studies.items()}
        for kind in ("wrbm", "brbm", "brwm"):
            figures = []
            for name, population in POPULATIONS.items():
                truth = true_variances(population)[kind]
                errors = np.array([getattr(result, kind).variance for result in results[name]]) / truth - 1
                if not np.isnan(errors[0]).all():
                    plain = plain_variance(studies[name], mask, kind) / truth - 1
                    figures.append([*100 * errors.mean(1), *np.sqrt(np.mean(errors**2, axis=1) / np.mean(plain**2))])
            if figures:
                table = np.array(figures)
                spans = [f"{low:.1f} to {high:.1f}" for low, high in zip(table.min(0), table.max(0), strict=True)]
                ratios = [*table[:-1, 2:].max(0), table[-1, 2]]
                rows.append([design, kind.upper(), *spans[:2], *(f"{ratio:.2f}" for ratio in ratios)])
    header = ["design", "kind", "bias, %", "type II's", "most RMSE over plain", "type II's", "where readers differ"]
    print_table("Over the populations", header, rows)


if __name__ == "__main__":
    main()
