"""The settings of intervals.py, in groups. Each group shares few designs among its settings, to compile little."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from populations import NOISES, Counts, Panel, Population, in_clusters, resampled

import mrmc_jax as mj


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
        "device and panel": (reader == 0) == (modality == 0),
        "one reader a case": case % n_readers == reader,
        "2 replicates": np.ones((*reader.shape, 2), bool),
    }[name]


def unlike(base):
    """Reading noise alone, which tests the case side hardest; and with offsets, case effects and a bias."""
    for noise, effects in product(NOISES[1:5], ({}, {"offsets": 0.05, "cases": 0.3, "bias": 0.5})):
        yield noise, base(noise=NOISES.index(noise), **effects)
    yield "counts", Counts()


def normal_cases(_):
    """Inverse-gamma readers, without offsets and with them. At a shape of a million they are equally precise."""
    designs = [design("crossed", *size) for size in ((5, 50), (10, 100), (5, 500), (5, 20), (3, 100), (2, 100))]
    designs += [design(name, 10, 100) for name in ("split plot", "25% missing", "two panels", "one reader a case")]
    readers = [(1e6, 0), (1e6, 0.3), (6, 0), (3, 0)]
    for (name, mask), (shape, offsets), cases in product([*designs, design("2 replicates", 5, 50)], readers, (0.1, 1)):
        scale = 1 if shape < 10 else shape / 5
        variances = {"case_variance": cases, "reader_variance": offsets, "reader_shape": shape, "reader_scale": scale}
        model = mj.OffsetNormalIG(**variances, **{f"modality_{key}": value for key, value in variances.items()})
        family = "normal, equally precise readers" if shape > 10 else f"normal, reader shape {shape}"
        yield Setting(family if len(mask) >= 5 else f"normal, {len(mask)} readers", name, model, mask)


def unlike_cases(_):
    designs = [("crossed", 5, 50), ("crossed", 10, 500), ("25% missing", 5, 100), ("split plot", 10, 50)]
    for (name, mask), (noise, model) in product([design(*each) for each in designs], unlike(Population)):
        yield Setting(noise, name, model, mask, {"modality": "A"} if name == "split plot" else {})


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
        for noise in ("hard cases", "hard clusters"):
            yield Setting("20 clusters, hard cases", name, replace(mild, noise=NOISES.index(noise)), mask)


def fixed_readers(_):
    for name, mask in (design("crossed", n_readers, 100) for n_readers in (1, 2, 5)):
        yield Setting("fixed readers, normal", name, Panel(offsets=2, cases=0.3), mask, FIXED)
        for _, model in unlike(Panel):
            yield Setting("fixed readers, not normal", name, model, mask, FIXED)


def large_blunders(_):
    for base, size in ((Panel, (1, 100)), (Population, (5, 50))):
        name, mask = design("crossed", *size)
        model = base(noise=NOISES.index("2% blunders"), blunder_size=10)
        yield Setting("2% blunders of 10 SD", name, model, mask, FIXED if base is Panel else {})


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
    pressures = pd.read_csv(folder / "sbp.csv").query("repl == 1").pivot(index="item", columns="meth", values="y")
    studies = [("blood pressures", pressures[["J", "S"]].to_numpy(float)[None], 85)]
    for n_readers in (1, 2, 5):
        studies += [("mitotic counts", _busiest(counts, ["scanner.A", "microscope"], n_readers), 100)]
        studies += [
            ("pilotHTT", _busiest(densities, ["camic", "pathp"] if n_readers == 1 else ["camic"], n_readers), 100)
        ]
    for name, scores, n_cases in studies:
        mask = np.ones((len(scores), n_cases, scores.shape[2]), bool)
        yield Setting("real studies, resampled", name, resampled(scores), mask, FIXED)


GROUPS = {
    group.__name__: group
    for group in (normal_cases, unlike_cases, clusters, fixed_readers, large_blunders, real_studies)
}
