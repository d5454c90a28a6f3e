"""The simulated estimates against the true values."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats
from simulation.montecarlo import (
    FEWER,
    KEY,
    NORMAL_IG,
    SMALL,
    assert_distribution,
    assert_mean,
    means,
    simulated,
    variances,
)

import mrmc_jax as mj

GALLAS = mj.Gallas(replicate_reader_mean=0.4, modality_case_mean=0.1, error_case_mean=0.05, reader_mean=0.3, tau=0.5)


def assert_unbiased(trials, model, n_modalities=2, expected=None):
    truth = jax.device_get(mj.true_limits(model, n_modalities=n_modalities))
    assert_mean(variances(trials), variances(truth) if expected is None else expected)
    assert_mean(means(trials), means(truth))
    for kind in ("wrbm", "brbm"):
        found = getattr(trials, kind)
        assert_mean((found.mean - getattr(truth, kind).mean) ** 2 - found.mean_variance, 0)


@pytest.mark.parametrize("method", ["scores", "wishart"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.optimised
def test_equations_21_and_23(method, dtype):
    trials = mj.simulate(KEY, NORMAL_IG, **SMALL, method=method, dtype=dtype)
    assert trials.wrbm.variance.dtype == dtype
    assert trials.wrbm.variance.shape == (SMALL["n_trials"],)
    assert_mean(trials.wrbm.variance, 2 * 0.3 + 2 * 2 / (9 - 1))
    assert_mean(trials.brbm.variance, 2 * 0.3 + 2 * 2 / (9 - 1) + 2 * 3 / (7 - 1))
    assert_unbiased(jax.device_get(trials), NORMAL_IG)


@pytest.mark.parametrize(("method", "n_cases"), [("scores", 12), ("wishart", 7), ("wishart", 12), ("wishart", 10**6)])
@pytest.mark.optimised
def test_the_additive_model_is_unbiased_and_its_mean_square_error_is_chi_square(method, n_cases):
    model = mj.Additive(reader_variance=0.5, modality_reader_variance=0.15, error_variance=0.3, tau=-1)
    size = FEWER if method == "scores" else SMALL | {"n_cases": n_cases}
    trials = simulated(model, **size) if method == "scores" else mj.simulate(KEY, model, **size, method=method)
    assert_unbiased(trials, model)
    df = 2 * (n_cases - 1)
    assert_distribution(trials.wrwm.variance, stats.chi2(df, scale=2 * 0.3 / df))
    assert_distribution(trials.wrbm.mean, stats.norm(-1, (2 * (0.15 / 3 + 0.4 / n_cases + 0.3 / 3 / n_cases)) ** 0.5))


def test_three_modalities_with_offsets_and_their_own_parameters():
    model = mj.OffsetNormalIG(
        modality_case_variance=(0.1, 0.5, 0.9),
        modality_reader_shape=(6, 9, 12),
        modality_reader_scale=(1, 4, 2),
        modality_reader_variance=(0.05, 0.3, 0),
        tau=(1, -0.5, 3),
    )
    assert_unbiased(simulated(model, **FEWER, n_modalities=3, method="wishart"), model, 3)


def test_beta_case_effects():
    model = replace(NORMAL_IG, case_beta=(2, 5), modality_case_beta=(0.8, 3))
    assert_unbiased(simulated(model, **FEWER), model)


@pytest.mark.optimised
def test_gallas_without_replicates_puts_wrbm_in_place_of_wrwm():
    _, brwm, wrbm, brbm = variances(mj.true_limits(GALLAS))
    assert_unbiased(simulated(GALLAS, **SMALL | {"n_cases": 7}), GALLAS, expected=[wrbm, brwm, wrbm, brbm])


def test_gallas_with_replicates_adds_part_of_the_replicate_term_to_wrbm():
    replicate_term = 0.4**2 + 0.2**2 + (0.4 + 0.2) ** 2
    expected = variances(mj.true_limits(GALLAS)) + np.array([0, 0, 2 * replicate_term * (3 - 1) / 3, 0])
    trials = simulated(GALLAS, n_readers=3, n_cases=6, n_replicates=3, n_trials=15_000)
    assert_mean(variances(trials), expected)
    assert_mean(means(trials), [0, 0, 0.5, 0.5])


def test_replicates_with_and_without_missing_readings():
    model, rng = mj.OffsetNormalIG(reader_variance=0.3, tau=0.5), np.random.default_rng(0)
    run = jax.jit(lambda mask: mj.simulate(KEY, model, mask=mask, n_trials=10_000))
    for mask in (np.ones((4, 12, 2, 2), bool), rng.random((4, 12, 2, 2)) > 0.35):
        trials = jax.device_get(run(mask))
        assert_unbiased(trials, model)
        assert_mean(trials.wrwm.mean**2 - trials.wrwm.mean_variance, 0)
