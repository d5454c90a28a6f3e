"""Studies with next to nothing in them end in a number or a reason, and never in a finding made of rounding."""

import json

import numpy as np
import pytest
from analysis.studies import CASE, DEGENERATE, READER, scores, where


def check(result):
    json.dumps(result.to_dict(), allow_nan=False)
    for row in result.comparisons:
        if row.reason:
            assert (row.lower, row.upper, row.lower_ci, row.agreement_test) == (None,) * 4
            assert row.variance is None or row.variance < 0
        else:
            assert np.isfinite([*row.mean_ci, *row.lower_ci, *row.upper_ci, row.mean_variance]).all()
            assert row.mean_ci[0] < row.mean_ci[1] or row.difference_test is None
            assert row.lower_ci[0] <= row.lower <= row.mean <= row.upper <= row.upper_ci[1]


@pytest.mark.parametrize("name", DEGENERATE)
def test_every_row_has_limits_or_a_reason(name):
    check(DEGENERATE[name]())


def test_so_has_every_row_of_sparse_random_designs():
    rng = np.random.default_rng(0)
    for _ in range(100):
        read = (rng.random(READER.shape) < rng.uniform(0.3, 0.9)) & (rng.integers(2, 7) > READER)
        read &= rng.integers(1, 7) > CASE
        read[0, 0] = True
        check(where(read))


def test_with_one_reader_a_case_the_mean_is_no_surer_than_that_of_independent_differences():
    values, read = scores(), (CASE >= 4) == READER
    for reader in (0, 1):  # the two readers' mean differences are made equal
        values[reader, :, 0] -= np.mean((values[..., 0] - values[..., 1])[reader, read[reader, :, 0]]) - 0.1
    row = where(read, values).comparison("WRBM")
    assert row.mean_variance < 0
    assert row.mean_ci[1] - row.mean > 1.96 * np.sqrt(row.variance / row.differences)
    assert not row.difference_test.rejected


@pytest.mark.parametrize(("name", "mean"), [("constant", 0), ("shifted", 0.1)])
def test_differences_that_do_not_vary_have_no_width_and_no_test(name, mean):
    result = DEGENERATE[name]()
    assert [(row.variance, row.agreement_test, row.difference_test) for row in result.comparisons] == [
        (0, None, None)
    ] * 6
    assert result.comparison("BRBM").lower == pytest.approx(mean)
    assert [row.limit for row in result.with_mean] == [0, 0]
    assert [text[:27] for text in result.warnings] == ["The differences do not vary"]
    assert result.notes == ()


def test_a_copied_modality_does_not_differ_from_itself():
    result = DEGENERATE["copied"]()
    row = result.comparison("BRBM")
    assert (row.mean, row.difference_test.p_value) == (0, 1)
    assert "do not vary for WRBM A minus B; WRWM A and B pooled." in result.warnings[0]


@pytest.mark.parametrize("name", ["one case", "two readings"])
def test_a_design_that_gives_nothing_says_so(name):
    result = DEGENERATE[name]()
    assert result.warnings == ("This design gives no limits of agreement of any kind.",)
    assert result.comparison("WRBM").reason == "all its differences come from one case"


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_unit_does_not_decide_what_is_rounding(unit):
    from_scores = where(READER >= 0)
    scaled = where(READER >= 0, from_scores.study.scores[..., :2] * unit)
    assert [row.upper / unit for row in scaled.comparisons] == pytest.approx(
        [row.upper for row in from_scores.comparisons]
    )
