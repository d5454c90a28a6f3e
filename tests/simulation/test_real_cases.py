"""The models of unlike and clustered cases have their true values, and the traits that they are named for."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from simulation.montecarlo import KEY, assert_mean

import mrmc_jax as mj

SHARED = {"tau": 0.4, "mu": 3, "case_variance": 0.7, "modality_case_variance": 0.3, "reader_variance": 0.2}
SHARED |= {"reader_shape": 12, "reader_scale": 3, "modality_reader_shape": 9, "modality_reader_scale": (2, 1)}
MODELS = {
    "hard": mj.HardCases(**SHARED, difficulty=0.4),
    "proportional": mj.ProportionalError(**SHARED, size_median=20, size_log_sd=0.3),
    "slopes": mj.ReaderSlopes(**SHARED, slope_variance=0.5, modality_slope_variance=(0.2, 0.6)),
    "clustered": mj.Clustered(**SHARED, cases_per_cluster=2, case_correlation=0.6, noise_correlation=0.25),
}


@jax.jit
def drawn(model):
    """(trial, reader, case, modality, replicate)"""
    keys = jax.random.split(KEY, 40_000)
    return jax.vmap(lambda key: mj.sample(key, model, n_readers=2, n_cases=3, n_replicates=2))(keys)


@cache
def studies(name):
    return np.asarray(drawn(MODELS[name]))


@pytest.mark.parametrize("name", MODELS)
def test_true_values_are_those_of_raw_differences(name):
    x, truth = studies(name)[:, :, 0], jax.device_get(mj.true_limits(MODELS[name]))
    differences = {
        "wrwm": x[:, 0, :, 0] - x[:, 0, :, 1],
        "brwm": x[:, 0, :, 0] - x[:, 1, :, 0],
        "wrbm": x[:, 0, :1, 0] - x[:, 0, 1:, 0],
        "brbm": x[:, 0, :1, 0] - x[:, 1, 1:, 0],
    }
    for kind, d in differences.items():
        assert_mean(d.mean(1), getattr(truth, kind).mean)
        assert_mean(np.mean((d - getattr(truth, kind).mean) ** 2, axis=1), getattr(truth, kind).variance)


def test_a_hard_case_is_hard_for_every_reader():
    squares = np.diff(studies("hard")[:, :, :, 0], axis=3)[..., 0] ** 2 / 0.5
    assert_mean(squares[:, 0, 0] * squares[:, 1, 0], np.exp(4 * 0.4**2))
    assert_mean(squares[:, 0, 0] * squares[:, 1, 1], 1)


def test_errors_are_in_proportion_to_a_lognormal_size():
    x, mean_size = studies("proportional")[:, :, 0], 20 * np.exp(0.3**2 / 2)
    assert_mean(x[:, 0, 1, 0], 3 + mean_size)
    # E(size³) / E(size²), from one reader's score and the other's squared noise.
    assert_mean((x[:, 0, 1, 0] - 3) * (x[:, 1, 0, 0] - x[:, 1, 0, 1]) ** 2 / 0.5, 20 * np.exp(2.5 * 0.3**2))


def test_a_readers_slope_is_the_same_for_every_case():
    quiet = dict.fromkeys(["reader_variance", "modality_reader_variance", "modality_case_variance", "reader_scale"], 0)
    x = np.asarray(drawn(replace(MODELS["slopes"], **quiet, modality_reader_scale=(0, 0), mu=0, tau=0)))
    ratios = x[:, 0] / x[:, 1]
    np.testing.assert_allclose(ratios, np.broadcast_to(ratios[:, :1, :, :1], ratios.shape), rtol=1e-6)
    assert np.median(np.abs(ratios - 1)) > 0.5
    without = replace(MODELS["slopes"], slope_variance=0, modality_slope_variance=(0, 0))
    assert jax.tree.all(jax.tree.map(np.allclose, mj.true_limits(without), mj.true_limits(MODELS["hard"])))


def test_cases_covary_within_a_cluster_only():
    x = studies("clustered")[..., 0]
    d, offsets = x[..., 0] - x[..., 1] - 0.4, 2 * 0.1
    assert_mean(d[:, 0, 0] * d[:, 1, 1], 0.6 * 2 * 0.3)
    assert_mean(d[:, 0, 0] * d[:, 0, 1], 0.6 * 2 * 0.3 + 0.25 * 3 / 8 + offsets)
    assert_mean(d[:, 0, 1] * d[:, 0, 2], offsets)
    assert mj.Clustered(cases_per_cluster=2.5).clusters(10).tolist() == [0, 0, 1, 1, 1, 2, 2, 3, 3, 3]


def test_a_correlation_above_one_is_refused_or_nan():
    with pytest.raises(mj.InputError, match="case_correlation must be at most 1"):
        mj.Clustered(case_correlation=1.5)
    model = jax.jit(lambda r: replace(MODELS["clustered"], noise_correlation=r))(1.5)
    assert np.isnan(drawn(model)).all()
