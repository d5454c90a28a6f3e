"""`jax.grad` through the draws, against closed forms and finite differences."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from simulation.montecarlo import KEY, NORMAL_IG, assert_mean

import mrmc_jax as mj

KEYS = list(jax.random.split(KEY, 30))
SHAPES = ("reader_shape", "modality_reader_shape")


def flat(tree):
    return np.array(jax.tree.leaves(tree))


def target(limits):
    """Linear in the estimates, so its expectation is its true value."""
    return jnp.mean(limits.brbm.variance + 2 * limits.wrwm.variance + limits.wrbm.mean)


def of_sample(model, key):
    x = jax.vmap(lambda key: mj.sample(key, model, n_readers=2, n_cases=1, n_replicates=2))(jax.random.split(key, 1000))
    wrwm, brbm = x[:, 0, 0, 0, 0] - x[:, 0, 0, 0, 1], x[:, 0, 0, 0, 0] - x[:, 1, 0, 1, 0]
    return jnp.mean((brbm - model.tau) ** 2 + 2 * wrwm**2 + brbm)


def of_scores(model, key):
    return target(mj.simulate(key, model, n_readers=3, n_cases=12, n_trials=200, method="scores"))


def of_wishart(model, key):
    return target(mj.simulate(key, model, n_readers=3, n_cases=12, n_trials=200, method="wishart"))


true_gradient = jax.jit(jax.grad(lambda model: target(mj.true_limits(model))))


def test_true_limits_has_the_derivatives_of_equation_23():
    found = jax.jit(jax.grad(lambda model: mj.true_limits(model).brbm.variance))(NORMAL_IG)
    np.testing.assert_allclose(flat(found), [0, 2, -2 * 3 / 6**2, 2 / 6, -2 * 2 / 8**2, 2 / 8, 0, 0], atol=1e-15)


@pytest.mark.parametrize("function", [of_sample, of_scores, of_wishart])
@pytest.mark.optimised
def test_gradients_match_the_closed_form_and_finite_differences(function):
    both = jax.jit(jax.value_and_grad(function))
    gradients = np.array([flat(both(NORMAL_IG, key)[1]) for key in KEYS])
    expected = flat(true_gradient(NORMAL_IG))
    assert_mean(gradients, expected)
    assert np.all(gradients.std(0)[1:6] / len(KEYS) ** 0.5 < 0.05 * np.abs(expected[1:6])), "too noisy to tell"

    def difference(name, step, key):
        up, down = (both(replace(NORMAL_IG, **{name: getattr(NORMAL_IG, name) + h}), key)[0] for h in (step, -step))
        return (float(up) - float(down)) / (2 * step)

    for name, slopes in zip(vars(NORMAL_IG), gradients.T, strict=False):
        if name in SHAPES:
            # A rejection sampler's draws jump as the shape moves, so only the expectations agree.
            assert_mean(np.array([difference(name, 0.2, key) for key in KEYS]) - slopes, 0)
        else:
            np.testing.assert_allclose(slopes[0], difference(name, 1e-5, KEYS[0]), rtol=1e-6, atol=1e-8)

    # Absent effects spoil no derivative but their own.
    absent = replace(NORMAL_IG, modality_case_variance=0, case_variance=0)
    assert_mean([flat(both(absent, key)[1])[2:] for key in KEYS], flat(true_gradient(absent))[2:])


def test_the_slope_in_the_number_of_cases_is_right_in_float32_or_nan():
    @jax.jit
    @jax.grad
    def slope(n_cases, key):
        model = mj.Additive(error_variance=0.5)
        trials = mj.simulate(key, model, n_readers=2, n_cases=n_cases, n_trials=300, dtype="float32")
        return jnp.mean((trials.wrwm.variance - 1) ** 2)

    # The estimate is χ²(K − 1) / (K − 1), with variance 2 / (K − 1).
    for n_cases in (8.0, 50.0, 2e4):
        assert_mean([slope(n_cases, key) * (n_cases - 1) ** 2 for key in KEYS], -2)
    assert np.isnan(slope(7.0, KEY))


def test_beta_shapes_have_the_derivatives_of_their_skewness():
    @jax.jit
    @jax.grad
    def simulated(shapes, key):
        model = mj.NormalIG(
            case_beta=shapes, case_variance=1, modality_case_variance=0, reader_scale=0, modality_reader_scale=0
        )
        return jnp.mean(mj.sample(key, model, n_readers=1, n_cases=2000, n_modalities=1) ** 3)

    def skewness(shapes):
        a, b = shapes
        return 2 * (b - a) * (a + b + 1) ** 0.5 / (a + b + 2) / (a * b) ** 0.5

    assert_mean([flat(simulated((0.8, 3.0), key)) for key in KEYS], flat(jax.jit(jax.grad(skewness))((0.8, 3.0))))
