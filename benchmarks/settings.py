"""The settings of intervals.py, in groups. Each group yields settings that share few shapes, to compile little."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import jax
import numpy as np
import pandas as pd
from populations import Population, enumerated

import mrmc_jax as mj

NOISES = ("hard cases", "proportional error", "counts", "t, 5 df", "2% blunders")
# Reading noise alone, which tests the case side hardest; and with offsets, case effects and a bias.
UNLIKE = [Population(noise) for noise in NOISES]
UNLIKE += [Population(noise, offsets=0.05, cases=0.3, bias=0.5) for noise in NOISES if noise != "counts"]


@dataclass(frozen=True)
class Setting:
    data: str
    design: str
    details: str
    mask: np.ndarray
    draw: Callable  # (rng, n_trials) to scores, and a function from a kind to its true mean and variance
    clusters: np.ndarray | None = None
    fixed_readers: bool = False


def designs(rng, n_readers, n_cases):
    reader, case, _ = np.indices((n_readers, n_cases, 2))
    yield "crossed", reader >= 0
    yield "split plot", 2 * reader // n_readers == 2 * case // n_cases
    yield "25% missing", rng.random(reader.shape) > 0.25


def of_population(population, design, mask, clusters=None, panel=None):
    def draw(rng, n_trials):
        scores = population.draw(rng, n_trials, *mask.shape[:2], clusters, panel)
        return scores, population.truth if panel is None else partial(enumerated, scores, mask)

    return Setting(population.noise, design, repr(population), mask, draw, clusters, panel is not None)


@partial(jax.jit, static_argnames="shape")
def _sample(keys, model, shape):
    sizes = dict(zip(("n_readers", "n_cases", "n_modalities", "n_replicates"), shape, strict=False))
    return jax.vmap(lambda key: mj.sample(key, model, **sizes))(keys)


def of_model(name, model, design, mask):
    def draw(rng, n_trials):
        truth, keys = mj.true_limits(model), jax.random.split(jax.random.key(rng.integers(2**31)), n_trials)
        rows = {kind.upper(): (float(row.mean), float(row.variance)) for kind, row in vars(truth).items()}
        return np.asarray(_sample(keys, model, mask.shape)), lambda kind: rows[kind[:4]]

    clusters = np.asarray(model.clusters(mask.shape[1])) if isinstance(model, mj.Clustered) else None
    return Setting(name, design, repr(model), mask, draw, clusters)


def resampled(name, scores, n_cases):
    """Cases drawn from one study's (reader, case, modality) scores, whose own differences are then the truth."""

    def draw(rng, n_trials):
        chosen = rng.integers(scores.shape[1], size=(n_trials, n_cases))
        return scores[:, chosen].swapaxes(0, 1), partial(enumerated, scores[None], np.ones(scores.shape, bool))

    mask = np.ones((len(scores), n_cases, scores.shape[2]), bool)
    return Setting(name, "crossed", f"{scores.shape[1]} cases", mask, draw, fixed_readers=True)


def unlike_cases(rng, _):
    for n_readers, n_cases in product((5, 10), (50, 100, 500)):
        for (design, mask), population in product(designs(rng, n_readers, n_cases), UNLIKE):
            yield of_population(population, design, mask)


def clusters(rng, _):
    mild = Population(offsets=0.05, cases=0.5, case_correlation=0.5, noise_correlation=0.2)
    populations = [mild, replace(mild, noise="hard cases"), replace(mild, case_correlation=0, noise_correlation=0)]
    populations += [Population(cases=1, case_correlation=0.9), Population(noise_correlation=0.7)]
    for n_readers in (1, 5, 10):
        reader, case, modality = np.indices((n_readers, 100, 2))
        masks = list(designs(rng, n_readers, 100)) if n_readers > 1 else [("crossed", reader >= 0)]
        if n_readers == 10:
            masks += [("two panels", reader // 5 == modality), ("device and panel", (reader == 0) == (modality == 0))]
            masks += [("one reader a case", case % 10 == reader)]
        groupings = {"20 of 5": np.arange(100) // 5, "50 of 2": np.arange(100) // 2}
        groupings["20 of 1 to 11"] = np.repeat(np.arange(20), [1, 9, 2, 8, 3, 7, 1, 11, 2, 6] * 2)
        for (design, mask), (name, groups), population in product(masks, groupings.items(), populations):
            # A lone reader's offset would be part of the true mean.
            offsets = population.offsets if mask.any(1).sum(0).min() > 1 else 0
            yield of_population(replace(population, offsets=offsets), f"{design}, {name}", mask, groups)


def hard_clusters(rng, _):
    """The difficulty is the cluster's, so no number of its cases averages it away."""
    plain = Population("hard clusters")
    populations = [plain, replace(plain, cases=0.5, case_correlation=0.5, noise_correlation=0.2)]
    for n_readers, size, population in product((1, 5, 10), (5, 10), populations):
        groups = np.arange(20 * size) // size
        yield of_population(population, f"crossed, 20 of {size}", np.ones((n_readers, len(groups), 2), bool), groups)


def fixed_readers(rng, _):
    for n_readers, n_cases in product((1, 2, 5), (100, 500)):
        masks = list(designs(rng, n_readers, n_cases))[: 3 if (n_readers, n_cases) == (5, 100) else 1]
        for (design, mask), population in product(masks, [*UNLIKE, Population(offsets=2, cases=0.3)]):
            yield of_population(population, design, mask, panel=rng.integers(2**31))


def fixed_readers_in_clusters(rng, _):
    population = Population(offsets=0.3, cases=0.5, case_correlation=0.5, noise_correlation=0.4)
    for n_readers, noise, size in product((2, 5), ("normal", "hard cases"), (2, 5)):
        mask, groups = np.ones((n_readers, 100, 2), bool), np.arange(100) // size
        yield of_population(replace(population, noise=noise), f"clusters of {size}", mask, groups, rng.integers(2**31))


def _busiest(study, modalities, n_readers):
    """The scores of the readers who have most cases in common, on those cases."""
    scores, chosen = study.scores[:, :, [study.modalities.index(name) for name in modalities]], []
    read = ~np.isnan(scores).any(2)
    for _ in range(n_readers):
        common = np.where(np.isin(np.arange(len(read)), chosen), -1, (read & read[chosen].all(0)).sum(1))
        chosen.append(common.argmax())
    return scores[chosen][:, read[chosen].all(0)]


def real_studies(_, folder):
    counts = mj.read_study(folder / "dfCountROI20180627.csv", case="roiID", reader_columns="observer.*")
    densities = mj.read_study(folder / "pilotHTT.csv")
    for n_readers, n_cases in product((1, 2, 5), (100, 500)):
        yield resampled("mitotic counts", _busiest(counts, ["scanner.A", "microscope"], n_readers), n_cases)
        modalities = ["camic", "pathp"] if n_readers == 1 else ["camic"]
        yield resampled("pilotHTT", _busiest(densities, modalities, n_readers), n_cases)


def blood_pressure(_, folder):
    table = pd.read_csv(folder / "sbp.csv").query("repl == 1").pivot(index="item", columns="meth", values="y")
    yield replace(resampled("sbp, J minus S", table[["J", "S"]].to_numpy(float)[None], 85), fixed_readers=False)


def own_models(rng, _):
    models = {model.__name__: model() for model in (mj.HardCases, mj.ProportionalError, mj.Clustered)}
    for n_readers in (5, 10):
        for (design, mask), (name, model) in product(designs(rng, n_readers, 100), models.items()):
            yield of_model(name, model, design, mask)


def large_blunders(rng, _):
    population = Population("2% blunders", blunder_size=10)
    for n_readers, n_cases in ((1, 100), (1, 500), (5, 50), (5, 100)):
        panel = rng.integers(2**31) if n_readers == 1 else None
        yield of_population(population, "crossed", np.ones((n_readers, n_cases, 2), bool), panel=panel)


FAMILIES = {
    "additive": [partial(mj.Additive, reader_variance=v, modality_reader_variance=v) for v in (0, 0.1, 0.3)],
    "shape 6, 20": [partial(mj.NormalIG, reader_shape=a, modality_reader_shape=a) for a in (6, 20)],
    "shape 3": [partial(mj.NormalIG, reader_shape=3, modality_reader_shape=3)],
}


def _normal(design, mask, case_variances=(0.1, 0.4, 1.0)):
    for (family, makers), variance in product(FAMILIES.items(), case_variances):
        for make in makers:
            yield of_model(family, make(case_variance=variance, modality_case_variance=variance), design, mask)


def normal_crossed(*_):
    for n_readers, n_cases in [*product((10, 5, 4, 3, 2), (50, 100, 500)), (5, 20), (5, 10), (5, 5)]:
        yield from _normal("crossed", np.ones((n_readers, n_cases, 2), bool))


def normal_other_designs(rng, _):
    reader, case, modality = np.indices((10, 100, 2))
    masks = {
        "split plot, 2 × (5 × 50)": reader // 5 == case // 50,
        "split plot, 3 × (2 × 33)": (reader // 2 == case // 33) & (case < 99),
        "25% missing": rng.random(reader.shape) > 0.25,
        "25% missing, 5 readers": (rng.random(reader.shape) > 0.25) & (reader < 5),
        "two panels": reader // 5 == modality,
        "one modality for each reader and case": rng.integers(2, size=(10, 100, 1)) == modality,
        "one reader a case": case % 5 == reader,
        "2 replicates": np.ones((5, 50, 2, 2), bool),
        "3 replicates": np.ones((5, 50, 1, 3), bool),
    }
    for design, mask in masks.items():
        yield from _normal(design, mask, (0.1, 1.0))


GROUPS = {
    group.__name__: group
    for group in (
        *(normal_crossed, normal_other_designs, unlike_cases, clusters, fixed_readers, fixed_readers_in_clusters),
        *(own_models, large_blunders, real_studies, blood_pressure, hard_clusters),
    )
}
