"""`jit`, `vmap` and `grad`, with the mask traced and with anything at all under it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from estimation.studies import DESIGNS, SHAPE, assert_same, gaps, limits_of, readings

import mrmc_jax as mj

REPLICATED = (*SHAPE, 3)
MASKS = DESIGNS | {"replicates": gaps(4, 0.4, REPLICATED)}


def total(limits):
    """Every number that could be estimated, weighted so that none cancels another."""
    leaves = [leaf for leaf in jax.tree.leaves(limits) if leaf.dtype != bool]
    return sum(jnp.where(jnp.isnan(leaf), 0, leaf) / weight for weight, leaf in enumerate(leaves, 1))


gradient = jax.jit(jax.grad(lambda scores, mask: total(mj.limits(scores, mask))))


@pytest.mark.parametrize("design", [name for name in MASKS if name != "crossed"])
@pytest.mark.parametrize("filler", [np.nan, np.inf, 1e300])
def test_what_stands_under_the_mask_changes_no_value_and_no_gradient(design, filler):
    mask = MASKS[design]
    scores = readings(0, mask.shape)
    filled = np.where(mask, scores, filler)
    assert_same(limits_of(filled, mask), limits_of(scores, mask), rtol=0, atol=0)
    slopes = np.asarray(gradient(filled, mask))
    assert np.isfinite(slopes).all()
    assert not slopes[~mask].any()
    np.testing.assert_array_equal(slopes, gradient(scores, mask))


@pytest.mark.parametrize("design", MASKS)
def test_gradients_match_finite_differences(design):
    mask, step = MASKS[design], 1e-5
    scores, direction = readings(1, mask.shape), np.random.default_rng(2).normal(size=mask.shape)
    ahead, behind = (total(limits_of(scores + sign * step * direction, mask)) for sign in (1, -1))
    assert np.vdot(gradient(scores, mask), direction) == pytest.approx(float(ahead - behind) / (2 * step), rel=1e-6)


def test_both_routes_have_the_same_gradient():
    scores = readings(3)
    np.testing.assert_allclose(gradient(scores, None), gradient(scores, DESIGNS["crossed"]), atol=1e-12)


def test_identical_readings_have_zero_limits_and_a_finite_gradient():
    for mask in (None, DESIGNS["missing"]):
        assert all(row.upper == 0 and row.estimable for row in vars(limits_of(np.full(SHAPE, 3.0), mask)).values())
        assert np.isfinite(gradient(np.full(SHAPE, 3.0), mask)).all()


def test_vmap_over_masks():
    masks = np.stack(list(DESIGNS.values()))
    scores = np.stack([readings(seed) for seed in range(len(masks))])
    one_by_one = jax.tree.map(lambda *leaves: np.stack(leaves), *map(limits_of, scores, masks))
    assert_same(jax.jit(jax.vmap(mj.limits))(scores, masks), one_by_one)


def test_a_plain_call_gives_the_same_as_a_traced_mask():
    scores, mask = readings(4), DESIGNS["split plot"]
    assert_same(mj.limits(scores, mask), limits_of(scores, mask))


def test_the_gradient_of_the_anova_table():
    scores = readings(5)
    slopes = jax.jit(jax.grad(lambda x: mj.anova(x).sum_squares.reader))(scores)
    effects = scores.mean((1, 2), keepdims=True) - scores.mean()
    np.testing.assert_allclose(slopes, np.broadcast_to(2 * effects, SHAPE), rtol=1e-10)
