"""WRWM from repeated readings, and what replicates do to the other kinds."""

from itertools import combinations

import numpy as np
import pytest
from estimation.studies import MODALITY, SHAPE, floats, gaps, limits_of, readings

import mrmc_jax as mj

REPLICATED = (*SHAPE, 3)
TWICE = np.broadcast_to(np.arange(3) < 2, REPLICATED)


def test_two_replicates_give_equation_1_and_the_two_way_analysis_of_their_differences():
    scores = readings(0, REPLICATED)
    # Taken as two modalities, a modality's replicates have WRWM's differences as their WRBM.
    each = [floats(mj.limits(scores[:, :, i, :2]).wrbm) for i in range(2)]
    for i, expected in enumerate(each):
        found = limits_of(scores, TWICE & (i == MODALITY)[..., None]).wrwm
        assert found.mean == pytest.approx(scores[:, :, i, 0].mean() - scores[:, :, i, 1].mean(), rel=1e-10)
        assert (found.variance, found.mean_variance) == pytest.approx((expected.variance, expected.mean_variance))
    pooled = limits_of(scores, TWICE).wrwm
    assert pooled.mean == pytest.approx((each[0].mean + each[1].mean) / 2)
    assert pooled.variance == pytest.approx((each[0].variance + each[1].variance) / 2)


@pytest.mark.parametrize("share", [0, 0.3, 0.5])
def test_the_mean_is_that_of_all_pairs_earlier_minus_later(share):
    scores, mask = readings(1, REPLICATED), gaps(1, share, REPLICATED) & (MODALITY == 0)[..., None]
    pairs = [(scores[..., a] - scores[..., b])[mask[..., a] & mask[..., b]] for a, b in combinations(range(3), 2)]
    assert limits_of(scores, mask).wrwm.mean == pytest.approx(np.concatenate(pairs).mean(), rel=1e-10)


def test_exact_copies_leave_the_other_kinds_alone():
    once, mask = readings(2), gaps(2, 0.3, REPLICATED)
    found, expected = limits_of(np.repeat(once[..., None], 3, axis=3), mask), limits_of(once, mask.any(3))
    assert found.wrwm.variance == pytest.approx(0, abs=1e-20)
    for kind in ("brwm", "wrbm", "brbm"):
        assert vars(floats(getattr(found, kind))) == pytest.approx(vars(floats(getattr(expected, kind))), rel=1e-10)


@pytest.mark.parametrize("count", [2, 3])
def test_the_other_kinds_describe_single_readings_and_not_averages(count):
    scores = readings(3, REPLICATED)
    found = limits_of(scores, np.broadcast_to(np.arange(3) < count, REPLICATED))
    of_averages = floats(mj.limits(scores[..., :count].mean(3)))
    averaged_away = 2 * (1 - 1 / count) * scores[..., :count].var(3, ddof=1).mean()
    for kind in ("brwm", "wrbm", "brbm"):
        row, averaged = getattr(found, kind), getattr(of_averages, kind)
        assert row.variance == pytest.approx(averaged.variance + averaged_away, rel=1e-10)
        assert (row.mean, row.mean_variance) == pytest.approx((averaged.mean, averaged.mean_variance), abs=1e-12)


def test_one_repeated_reading_gives_no_wrwm_and_spoils_nothing_else():
    mask = np.broadcast_to(np.arange(3) < 1, REPLICATED).copy()
    mask[0, 0, 0, 1] = True
    found = limits_of(readings(4, REPLICATED), mask)
    assert [bool(row.estimable) for row in vars(found).values()] == [False, True, True, True]
