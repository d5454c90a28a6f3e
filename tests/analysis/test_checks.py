"""The checks for outliers, skewness and occasions find what they should, and little else."""

import numpy as np
import pytest

from mrmc_jax.analysis.diagnostics.occasions import shared_movement
from mrmc_jax.analysis.diagnostics.outliers import outliers
from mrmc_jax.analysis.diagnostics.skewness import clear_skewness

N_TRIALS = 100


def assert_rare(alarms, level):
    assert np.mean(alarms) < level + 3 * np.sqrt(level * (1 - level) / len(alarms))


def study(rng, n_readers, n_replicates=1):
    """Sixty cases of very different sizes, and readers with large offsets and unequal noise."""
    shape = (n_readers, 60, 2, n_replicates)
    values = rng.normal(size=shape) * rng.uniform(0.5, 2, (n_readers, 1, 2, 1)) + 100 * rng.normal(size=(1, 60, 1, 1))
    return values + 20 * rng.normal(size=(n_readers, 1, 2, 1))


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_outlier_is_the_only_one_named(seed):
    rng = np.random.default_rng(seed)
    values = study(rng, 2 + seed % 4)
    place = tuple(map(rng.integers, values.shape))
    values[place] += rng.choice([-1, 1]) * 40
    assert outliers(values)[["reader", "case", "modality", "replicate"]].to_numpy().tolist() == [list(place)]


def test_of_two_readings_both_are_named():
    values = study(np.random.default_rng(0), 1)
    values[0, 7, 1] += 60
    assert sorted(outliers(values)[["case", "modality"]].to_numpy().tolist()) == [[7, 0], [7, 1]]


@pytest.mark.parametrize("kind", ["normal", "counts", "mostly ties"])
def test_ordinary_scores_have_no_outliers(kind):
    rng = np.random.default_rng(1)
    draw = {
        "normal": lambda: study(rng, 3),
        "counts": lambda: 1.0 * rng.poisson(rng.gamma(1.5, 4, (1, 60, 1, 1)), (5, 60, 2, 1)),
        "mostly ties": lambda: 1.0 * rng.integers(4, size=(1, 60, 1, 1)) + (rng.random((5, 60, 2, 1)) < 0.03),
    }[kind]
    assert_rare([len(outliers(draw())) > 0 for _ in range(N_TRIALS // 2)], 0.01)


def test_skewness_is_found_with_its_sign_and_heavy_tails_are_not_taken_for_it():
    rng, cases = np.random.default_rng(2), np.arange(200)
    skewed = rng.gamma(2, size=(1, 200))
    assert (
        clear_skewness(skewed, cases) == pytest.approx(-clear_skewness(-skewed, cases))
        and clear_skewness(skewed, cases) > 0
    )
    assert_rare([clear_skewness(rng.standard_t(3, (1, 200)), cases) is not None for _ in range(10 * N_TRIALS)], 0.03)
    clustered = rng.normal(size=(10 * N_TRIALS, 1, 20))[..., cases // 10] + 0.1 * rng.normal(
        size=(10 * N_TRIALS, 1, 200)
    )
    assert_rare([clear_skewness(values, cases // 10) is not None for values in clustered], 0.05)


@pytest.mark.parametrize(("n_readers", "n_replicates"), [(1, 2), (1, 4), (4, 3)])
def test_occasions_are_told_from_a_drift_that_every_case_shares(n_readers, n_replicates):
    rng, cases = np.random.default_rng(3), np.arange(60)
    drifting = [study(rng, n_readers, n_replicates) + 3 * np.arange(n_replicates) for _ in range(N_TRIALS)]
    gaps = rng.random(drifting[0].shape) < 0.1
    assert_rare([shared_movement(np.where(gaps, np.nan, values), cases) is not None for values in drifting], 0.005)
    assert shared_movement(drifting[0] + 4 * rng.normal(size=(1, 60, 1, n_replicates)), cases) > 0.5
