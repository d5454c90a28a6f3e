"""Seeded property tests: changes to a study that must leave its limits alone, or move them in a known way."""

from dataclasses import replace

import numpy as np
import pytest
from estimation.studies import DESIGNS, READER, SHAPE, assert_same, gaps, limits_of, readings

import mrmc_jax as mj

MASKS = DESIGNS | {f"random {seed}": gaps(seed, 0.1 * seed) for seed in range(1, 8)}
MASKS |= {"panels of three that share a reader": DESIGNS["one reader on both panels"] & (READER < 5)}
MASKS |= {f"replicates {seed}": gaps(seed, 0.2 * seed, (*SHAPE, 3)) for seed in range(1, 5)}


@pytest.fixture(params=list(enumerate(MASKS.values())), ids=list(MASKS))
def study(request):
    seed, mask = request.param
    return readings(seed, mask.shape), mask, np.random.default_rng(seed)


def changed(limits, change, kinds=("wrwm", "brwm", "wrbm", "brbm")):
    return replace(limits, **{kind: change(getattr(limits, kind)) for kind in kinds})


def test_the_order_of_readers_and_cases(study):
    scores, mask, rng = study
    order = np.ix_(rng.permutation(SHAPE[0]), rng.permutation(SHAPE[1]))
    assert_same(limits_of(scores[order], mask[order]), limits_of(scores, mask))


def test_any_case_effect(study):
    scores, mask, rng = study
    effects = 100 * rng.normal(size=(1, SHAPE[1]) + (1,) * (scores.ndim - 2))
    assert_same(limits_of(scores + effects, mask), limits_of(scores, mask))


def test_a_change_of_unit(study):
    scores, mask, rng = study
    unit = 10.0 ** rng.integers(-30, 30)

    def back(row):
        plain = {name: getattr(row, name) / unit for name in ("mean", "lower", "upper")}
        return replace(row, **plain, variance=row.variance / unit**2, mean_variance=row.mean_variance / unit**2)

    assert_same(changed(limits_of(unit * (scores + 273), mask), back), limits_of(scores, mask))


def test_a_modality_shift_moves_the_between_modality_limits_only(study):
    scores, mask, _ = study
    shifted = scores + 40.0 * (np.indices(mask.shape)[2] == 0)

    def moved(row):
        return replace(row, mean=row.mean + 40, lower=row.lower + 40, upper=row.upper + 40)

    assert_same(limits_of(shifted, mask), changed(limits_of(scores, mask), moved, ("wrbm", "brbm")))


def test_swapping_the_modalities_mirrors_the_limits(study):
    scores, mask, _ = study

    def mirrored(row):
        return replace(row, mean=-row.mean, lower=-row.upper, upper=-row.lower)

    swapped = limits_of(scores[:, :, ::-1], mask[:, :, ::-1])
    assert_same(swapped, changed(limits_of(scores, mask), mirrored, ("wrbm", "brbm")))


@pytest.mark.parametrize("design", ["crossed", "split plot", "missing", "different readers", "device against a panel"])
def test_padding_with_empty_readers_cases_and_replicates(design):
    scores, mask = readings(0)[:4, :9], DESIGNS[design][np.ix_([0, 1, 3, 4], range(9))]
    places = np.ix_([1, 2, 4, 5], [1, 2, 3, 5, 6, 7, 8, 9, 10])
    wide_scores, wide_mask = np.full((*SHAPE, 3), np.nan), np.zeros((*SHAPE, 3), bool)
    wide_scores[..., 1][places], wide_mask[..., 1][places] = scores, mask
    expected = mj.limits(scores, mask)
    assert_same(limits_of(wide_scores[..., 1], wide_mask[..., 1]), expected)
    assert_same(limits_of(wide_scores, wide_mask), expected)
