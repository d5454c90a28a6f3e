"""The settings of intervals.py, in groups. Each group shares few designs among its settings, to compile little."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from populations import NOISES, Counts, Panel, Population, Unforeseen, in_clusters, resampled

import mrmc_jax as mj
from mrmc_jax.wording import counted


@dataclass(frozen=True)
class Setting:
    family: str  # a row of the figure
    design: str
    model: mj.Model
    mask: np.ndarray
    options: dict = field(default_factory=dict)


FIXED = {"fixed_readers": True}


def design(name, n_readers, n_cases):
    reader, case, modality = np.indices((n_readers, n_cases, 2))
    rng = np.random.default_rng(0)
    return name, {
        "crossed": reader >= 0,
        "split plot": 2 * reader // n_readers == 2 * case // n_cases,
        "25% missing": rng.random(reader.shape) > 0.25,
        "two panels": 2 * reader // n_readers == modality,
        "half try the test": (modality == 1) | (2 * reader < n_readers),
        "device and panel": (reader == 0) == (modality == 0),
        "one reader a case": case % n_readers == reader,
        "2 replicates": np.ones((*reader.shape, 2), bool),
    }[name]


# A reader's slope is 1 + 0.12 a + 0.08 b, on cases whose SD is ten times the noise's.
DATA = {
    "normal": {},
    "hard cases": {"difficulty": 0.5},
    "proportional error": {"size_log_sd": 0.5},
    "t, 5 df": {"noise": NOISES.index("t, 5 df")},
    "reader slopes": {"shared_slopes": 1.44, "own_slopes": 0.64},
    "reader shape 6": {"reader_shape": 6},
}
TROUBLES = {
    "2% blunders of 5 SD": {"noise": NOISES.index("2% blunders")},
    "2% blunders of 10 SD": {"noise": NOISES.index("2% blunders"), "blunder_size": 10},
    "70% zeros": {"zeros": 0.7, "size_log_sd": 1},
    "reader shape 3": {"reader_shape": 3},
}
# Reading noise alone tests the cases' side hardest.
EFFECTS = ({}, {"offsets": 0.05, "cases": 0.3, "bias": 0.5})


def models(base, data=DATA):
    for (family, values), effects in product(data.items(), EFFECTS):
        yield family, base(**values, **effects)
    if data is DATA:
        yield "counts", Counts()


def sampled_readers(_):
    sizes = {"crossed": [(5, 50), (10, 100), (5, 500)], "split plot": [(10, 50), (10, 500)]}
    for name, these in (sizes | {"25% missing": [(5, 100), (10, 50)]}).items():
        for size, (family, model) in product(these, models(Population)):
            yield Setting(family, name, model, design(name, *size)[1])


def other_designs(_):
    designs = [design(name, 10, 100) for name in ("two panels", "one reader a case", "half try the test")]
    for (name, mask), (_, model) in product([*designs, design("2 replicates", 5, 50)], models(Population)):
        yield Setting(name, name, model, mask)


def clusters(_):
    equal, unequal = np.arange(100) // 5, np.repeat(np.arange(20), [1, 9, 2, 8, 3, 7, 1, 11, 2, 6] * 2)
    designs = [("crossed", 5, equal), ("crossed", 1, unequal), ("split plot", 10, unequal)]
    for name, n_readers, numbers in [*designs, ("25% missing", 10, equal), ("device and panel", 6, unequal)]:
        name, mask = design(name, n_readers, 100)
        # A lone reader is the same in every study, and has no offset.
        alone = mask.any(1).sum(0).min() == 1
        base = partial(in_clusters(Panel if alone else Population, numbers), spread=0)
        mild = base(offsets=0 if alone else 0.05, cases=0.5, case_correlation=0.5, noise_correlation=0.2)
        name += ", equal clusters" if numbers is equal else ", unequal clusters"
        for model in (mild, base(cases=1, case_correlation=0.9), base(noise_correlation=0.7)):
            yield Setting("20 clusters, normal", name, model, mask)
        for values in [*list(DATA.values())[1 : 4 if alone else None], {"difficulty": 0.5, "hard_clusters": 1}]:
            family = "20 hard clusters" if "hard_clusters" in values else "20 clusters, not normal"
            yield Setting(family, name, replace(mild, **values), mask)


def fixed_readers(_):
    for name, mask in (design("crossed", n_readers, 100) for n_readers in (1, 2, 5)):
        for _, model in [("", Panel(offsets=2, cases=0.3)), *models(Panel)]:
            yield Setting(counted(len(mask), "fixed reader"), name, model, mask, FIXED)


def troubles(_):
    for base, size in ((Panel, (1, 100)), (Population, (5, 50)), (Population, (10, 100))):
        name, mask = design("crossed", *size)
        for family, model in models(base, TROUBLES):
            yield Setting(family, name, model, mask, FIXED if base is Panel else {})
    for n_readers, (_, model) in product((3, 4), models(Population)):
        yield Setting(f"{n_readers} readers", "crossed", model, design("crossed", n_readers, 100)[1])


def unforeseen(_):
    for size, (number, family) in product([(5, 50), (10, 100), (5, 500)], enumerate(Unforeseen.KINDS)):
        yield Setting(family, "crossed", Unforeseen(kind=number), design("crossed", *size)[1])


def _busiest(study, modalities, n_readers):
    """The scores of the readers who have most cases in common, on those cases."""
    scores, chosen = study.scores[:, :, [study.modalities.index(name) for name in modalities]], []
    read = ~np.isnan(scores).any(2)
    for _ in range(n_readers):
        common = np.where(np.isin(np.arange(len(read)), chosen), -1, (read & read[chosen].all(0)).sum(1))
        chosen.append(common.argmax())
    return scores[chosen][:, read[chosen].all(0)]


def real_studies(folder):
    counts = mj.read_study(folder / "dfCountROI20180627.csv", case="roiID", reader_columns="observer.*")
    densities = mj.read_study(folder / "pilotHTT.csv")
    pressures = pd.read_csv(folder / "sbp.csv").pivot(index=["repl", "item"], columns="meth", values="y")[["J", "S"]]
    studies = [("blood pressures", pressures.to_numpy(float)[None], 100)]
    studies += [("first blood pressures", pressures.loc[1].to_numpy(float)[None], 85)]
    for n_readers in (1, 2, 5):
        studies += [("mitotic counts", _busiest(counts, ["scanner.A", "microscope"], n_readers), 100)]
        studies += [
            ("pilotHTT", _busiest(densities, ["camic", "pathp"] if n_readers == 1 else ["camic"], n_readers), 100)
        ]
    for name, scores, n_cases in studies:
        mask = np.ones((len(scores), n_cases, scores.shape[2]), bool)
        yield Setting(f"{name}, resampled", name, resampled(scores), mask, FIXED)


GROUPS = {
    group.__name__: group
    for group in (sampled_readers, other_designs, clusters, fixed_readers, real_studies, troubles, unforeseen)
}
