"""The pieces of the SD ratio's interval, against literal computations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mrmc_jax.inference.variance_ratios import log_variance_changes, pitman_morgan_distance, squared_cluster_distances


def changes_of(values, weights, groups):
    deviations = values - weights @ values
    return log_variance_changes(deviations, deviations**2, weights, groups, weights @ deviations**2)


def test_a_change_is_that_of_leaving_the_group_out():
    rng = np.random.default_rng(0)
    groups, weights = rng.integers(0, 5, 40), rng.dirichlet(np.ones(40))
    values = rng.normal(size=40) + groups

    def variance(kept):
        return np.cov(values[kept], aweights=weights[kept], ddof=0)

    assert_allclose(
        changes_of(values, weights, groups), [np.log(variance(groups != g) / variance(groups >= 0)) for g in range(5)]
    )


def test_a_group_that_is_everything_changes_nothing_and_one_that_holds_all_the_spread_leaves_none():
    values, weights = np.array([0.1] * 9 + [0.7]), np.full(10, 0.1)
    assert changes_of(values, weights, np.zeros(10, int)) == 0
    assert list(np.isneginf(changes_of(values, weights, np.arange(10)))) == [False] * 9 + [True]


def test_equal_clusters_with_short_tails_have_tukeys_interval():
    changes = 0.3 + 0.1 * np.linspace(-1, 1, 12)
    squared = squared_cluster_distances(np.append(changes, 0), np.append(np.full(12, 1 / 12), 0), 0.025)
    assert_allclose(squared, stats.t.isf(0.025, 11) ** 2 * 11 * changes.var())


@pytest.mark.parametrize("side", [-1, 1])
def test_the_pitman_morgan_test_just_rejects_each_bound(side):
    x, y = np.random.default_rng(0).multivariate_normal([1, 2], [[1, 1], [1, 4]], 15).T
    bound = x.std() / y.std() * np.exp(side * pitman_morgan_distance(np.corrcoef(x, y)[0, 1], 15, 0.025) / 2)
    assert_allclose(stats.pearsonr(x + bound * y, x - bound * y).pvalue, 0.05)
