"""V and the variance of the mean are unbiased: by exact expectation, and by seeded simulation."""

from dataclasses import replace

import numpy as np
import pytest
from estimation.studies import CASE, DESIGNS, READER, SHAPE, Population, expectations, gaps, limits_of_each

ALL = {"wrwm", "brwm", "wrbm", "brbm"}
KINDS_OF = dict.fromkeys(["crossed", "split plot", "missing", "three readers a case", "a reader skips a modality"], ALL)
KINDS_OF |= dict.fromkeys(
    ["different readers", "different readers with gaps", "no case read twice by a reader", "device against a panel"],
    frozenset({"brwm", "brbm"}),
)
KINDS_OF |= {"one modality": {"brwm"}}
REPLICATES = {"once": None, "twice": np.arange(3) < 2, "thrice": np.ones(3, bool), "unequal": gaps(5, 0.3, (*SHAPE, 3))}


def setting(design, replicates):
    """The mask, the population, the fixed reader, and the true V of each kind that the design supports."""
    mask, population, kinds = DESIGNS[design], Population(), set(KINDS_OF[design])
    if replicates != "once":
        mask, population = mask[..., None] & REPLICATES[replicates], replace(population, three_way=0.4)
        kinds.add("wrwm")
    truth = {kind: population.variance(kind) for kind in kinds}
    if design != "device against a panel":
        return mask, population, None, truth
    truth["brbm"] -= population.reader + population.reader_modality
    return mask, population, 0, truth


@pytest.mark.parametrize("design", KINDS_OF)
@pytest.mark.parametrize("replicates", REPLICATES)
def test_exact_expectations(design, replicates):
    mask, population, fixed, truth = setting(design, replicates)
    found = expectations(population, mask, fixed)
    assert set(found) == set(truth)
    for kind, row in found.items():
        assert row.mean == pytest.approx(population.shift * kind.endswith("bm"), abs=1e-10), kind
        assert row.variance == pytest.approx(truth[kind], rel=1e-9), kind
        assert row.mean_variance == pytest.approx(row.variance_of_mean, rel=1e-9), kind


@pytest.mark.parametrize("design", KINDS_OF)
@pytest.mark.parametrize("replicates", ["once", "unequal"])
def test_by_simulation(design, replicates):
    mask, population, fixed, truth = setting(design, replicates)
    found = limits_of_each(population.draw(20, mask, 1500, fixed), mask)
    for kind, variance in truth.items():
        row = getattr(found, kind)
        error = row.mean - population.shift * kind.endswith("bm")
        for deviations in (error, row.variance - variance, row.mean_variance - error**2):
            assert abs(deviations.mean()) <= 4 * deviations.std() / np.sqrt(len(deviations)), kind


def test_on_sparse_random_designs_whatever_is_estimated_is_unbiased():
    population, seen = Population(), []
    for seed in range(60):
        small = (3 + seed % 4 > READER) & (4 + seed % 9 > CASE)
        mask = gaps(seed, 0.4 + 0.1 * (seed % 5)) & (small | (seed % 2 == 0))
        if 1 in (*mask.any(1).sum(0), mask.all(2).any(1).sum()):
            continue  # a lone reader is fixed, and has another V
        for kind, row in expectations(population, mask).items():
            seen.append(kind)
            assert row.variance == pytest.approx(population.variance(kind), rel=1e-8), (seed, kind)
            # Where too little overlaps to estimate what cancels out of the BRBM mean, that part is left in.
            assert row.mean_variance >= row.variance_of_mean - 1e-9, (seed, kind)
            assert kind == "brbm" or row.mean_variance == pytest.approx(row.variance_of_mean), (seed, kind)
    assert all(5 <= seen.count(kind) < 60 for kind in ALL)


@pytest.mark.parametrize("design", ["split plot", "three readers a case", "different readers with gaps"])
def test_a_sparse_third_replicate_counts_in_the_variance_of_the_wrwm_mean(design):
    row = expectations(Population(), DESIGNS[design][..., None] & gaps(5, 0.4, (*SHAPE, 3)))["wrwm"]
    assert row.mean_variance == pytest.approx(row.variance_of_mean, rel=1e-9)


def test_a_lone_paired_reader_is_fixed_in_wrbm():
    population = Population()
    row = expectations(population, DESIGNS["one reader on both panels"], fixed_reader=2)["wrbm"]
    assert row.variance == pytest.approx(2 * (population.case_modality + population.error), rel=1e-9)
    assert row.mean_variance == pytest.approx(row.variance_of_mean, rel=1e-9)


def test_panels_of_different_readers_may_differ_in_every_variance():
    mask, rng = DESIGNS["different readers with gaps"], np.random.default_rng(21)
    n, (j, k, _) = 1500, SHAPE
    sizes = {(n, j, 1, 2): [0.2, 1.5], (n, 1, k, 2): [0.6, 0.1], (n, j, k, 2): [3.0, 0.3]}
    effects = sum(rng.normal(size=size) * np.sqrt(variances) for size, variances in sizes.items())
    row = limits_of_each(effects + 3 * rng.normal(size=(n, 1, k, 1)), mask).brbm
    for deviations in (row.variance - np.sum(list(sizes.values())), row.mean_variance - row.mean**2):
        assert abs(deviations.mean()) <= 4 * deviations.std() / np.sqrt(n)
