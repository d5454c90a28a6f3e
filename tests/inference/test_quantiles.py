"""The quantiles in JAX, against SciPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from mrmc_jax.inference.quantiles import chi_square_factors, t_quantile, tolerance_factors

DF = np.concatenate([[1, 2, 3], np.geomspace(1, 1e6, 400)])
ROUTES = {
    "jax": lambda tail: jax.jit(lambda df: quantiles(df, tail))(DF),
    "traced tail": lambda tail: traced(DF, tail),
    "numpy": lambda tail: quantiles(DF, tail),
}


def quantiles(df, tail):
    shrink, grow = chi_square_factors(df, tail)
    return t_quantile(df, tail), df / (1 + grow), df / (1 - shrink)


traced = jax.jit(quantiles)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("tail", [0.25, 0.025, 0.005, 1e-6])
def test_t_and_chi_square_quantiles_are_scipys_from_one_degree_of_freedom(route, tail):
    expected = stats.t.isf(tail, DF), stats.chi2.ppf(tail, DF), stats.chi2.isf(tail, DF)
    np.testing.assert_allclose(ROUTES[route](tail), expected, rtol=1e-6 if tail < 1e-3 else 1e-8)


def test_in_float32_they_keep_five_digits():
    found = jax.jit(lambda df: quantiles(df, 0.025))(DF.astype(np.float32))
    assert all(part.dtype == np.float32 for part in found)
    np.testing.assert_allclose(found, quantiles(DF, 0.025), rtol=1e-5)


def test_their_slopes_in_the_degrees_of_freedom_are_scipys():
    df, step = np.array([1, 2.5, 9, 300]), 1e-4
    slopes = jax.jvp(lambda df: t_quantile(df, 0.025), (df,), (df,))[1]
    np.testing.assert_allclose(
        slopes, np.subtract(*stats.t.isf(0.025, [df * (1 + step), df * (1 - step)])) / 2e-4, 1e-5
    )


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(("multiplier", "tail"), [(1.96, 0.025), (0.3, 0.2), (3.0, 1e-4)])
def test_tolerance_factors_are_quantiles_of_the_noncentral_t(xp, multiplier, tail):
    n = np.array([2.0, 3, 5, 12, 100, 3000])
    expected = stats.nct.ppf([[tail], [1 - tail]], n - 1, multiplier * np.sqrt(n)) / np.sqrt(n)
    np.testing.assert_allclose(tolerance_factors(xp.asarray(n), multiplier, tail), expected, rtol=1e-7)
