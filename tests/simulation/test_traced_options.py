"""An option may be a Python number, a JAX scalar or traced, and means the same."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from simulation.montecarlo import KEY, NORMAL_IG, assert_same

import mrmc_jax as mj

SIZE = {"n_readers": 3, "n_trials": 4, "method": "wishart"}
SCORES = np.random.default_rng(0).normal(size=(3, 12, 2))
FUNCTIONS = {
    "limits": lambda **option: mj.limits(SCORES, **option).wrbm,
    "float32 limits": lambda **option: mj.limits(SCORES.astype(np.float32), **option).wrbm,
    "true_limits": lambda **option: mj.true_limits(NORMAL_IG, **option).wrbm,
    "simulate": lambda **option: mj.simulate(KEY, mj.Additive(), **SIZE, n_cases=12, **option).wrbm,
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
@pytest.mark.parametrize(
    ("name", "value", "width"), [("multiplier", 2.5, 2.5), ("coverage", 0.9, stats.norm.ppf(0.95))]
)
def test_the_width_of_the_limits(function, name, value, width):
    traced = jax.jit(lambda value: function(**{name: value}))
    for row in (function(**{name: value}), function(**{name: jnp.asarray(value)}), traced(value)):
        assert row.upper.dtype == row.variance.dtype
        np.testing.assert_allclose(row.upper - row.mean, float(width) * np.sqrt(row.variance), rtol=1e-6)
    for bad in (-value, 0.0, np.inf):
        assert np.isnan(traced(bad).upper).all() and not traced(bad).estimable.any()
        with pytest.raises(mj.InputError, match=name):
            function(**{name: jnp.asarray(bad)})


def test_the_limits_have_a_slope_in_the_coverage():
    slope = jax.grad(lambda share: mj.true_limits(mj.NormalIG(), coverage=share).wrbm.upper)(0.9)
    assert float(slope) == pytest.approx(np.sqrt(1.2) / 2 / stats.norm.pdf(stats.norm.ppf(0.95)))


def test_a_traced_option_is_one_number_and_has_no_rival():
    with pytest.raises(mj.InputError, match="not both"):
        jax.jit(lambda value: mj.limits(SCORES, coverage=value, multiplier=2))(0.9)
    with pytest.raises(mj.InputError, match="use vmap"):
        jax.jit(lambda value: mj.limits(SCORES, multiplier=value))(np.ones(2))


def test_the_number_of_cases_of_a_simulation():
    def run(n_cases):
        return mj.simulate(KEY, mj.Additive(), **SIZE, n_cases=n_cases).brbm.variance

    traced = jax.jit(run)
    for n_cases in (3, 40, 40.0, 40.5):
        for form in (n_cases, jnp.asarray(n_cases), np.asarray(n_cases)):
            assert_same(run(form), traced(float(n_cases)))
    for bad in (-5.0, 0.0, 4.5):
        assert np.isnan(traced(bad)).all()
        with pytest.raises(mj.InputError, match=r"n_cases|cases and"):
            run(bad)


def test_any_size_may_be_a_jax_scalar():
    sizes = {"n_readers": 3, "n_cases": 12, "n_modalities": 2}
    assert_same(mj.sample(KEY, NORMAL_IG, **jax.tree.map(jnp.asarray, sizes)), mj.sample(KEY, NORMAL_IG, **sizes))


@pytest.mark.parametrize("name", ["n_readers", "n_cases"])
def test_the_sizes_of_exact_precision(name):
    def cv(size, model=NORMAL_IG):
        return mj.precision(model, **{"n_readers": 5, "n_cases": 100, name: size}).wrbm.cv

    traced = jax.jit(cv)
    assert_same([traced(7), traced(7.0), cv(jnp.asarray(7))], [cv(7)] * 3)
    for bad in (-5.0, 0.0, 1.5):
        assert np.isnan([traced(bad), jax.grad(cv)(bad), traced(bad, mj.NormalIG(modality_reader_shape=2))]).all()
        with pytest.raises(mj.InputError, match=f"{name} must be at least 2"):
            cv(bad)
