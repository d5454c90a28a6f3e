"""The test of agreement and the test for a difference: the p-value, the decision and the sentence say one thing."""

import re

import numpy as np
import pytest
from analysis.studies import analyzed, scores
from scipy import stats


def verdict(margin, **options):
    return analyzed(scores(), margin=margin, **options).comparison("WRBM").agreement_test


@pytest.mark.parametrize(
    ("margins", "options"),
    [
        ([4, 7, 9, 12, 30], {}),
        ([(-3, 20), (-20, 8), (-7, 11), (1, 30)], {"confidence": 0.9}),
        ([1.05, 1.2, 1.6, (0.8, 1.5), (0.99, 2)], {"transform": "log10"}),
    ],
)
def test_agreement_is_shown_when_both_outer_bounds_are_inside(margins, options):
    decisions = set()
    for margin in margins:
        result = analyzed(scores(), margin=margin, **options)
        low, high = result.options.margin
        for row in result.comparisons:
            shown, test = row.ratio or row, row.agreement_test
            inside = low < shown.lower_ci[0] and shown.upper_ci[1] < high
            assert inside == test.rejected == (test.p_value < test.level) == ("is shown" in test.sentence)
            assert ("estimated outside" in test.sentence) == (shown.lower < low or shown.upper > high)
            decisions.add(inside)
    assert decisions == {True, False}


def test_one_number_is_a_symmetric_margin():
    assert verdict(9) == verdict((-9, 9))
    assert verdict(1.25, transform="log") == verdict((0.8, 1.25), transform="log")
    assert "the ratios 0.8 to 1.25" in verdict(1.25, transform="log").sentence


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.999])
def test_a_margin_at_a_confidence_bound_has_that_bounds_p_value(confidence):
    bound = analyzed(scores(), confidence=confidence).comparison("WRBM").upper_ci[1]
    assert verdict((-100, bound)).p_value == pytest.approx((1 - confidence) / 2, rel=1e-4)


@pytest.mark.parametrize("change", [-1e-3, 1e-3])
def test_a_printed_p_value_is_on_the_same_side_as_the_decision(change):
    test = verdict((-100, analyzed(scores()).comparison("WRBM").upper_ci[1] + change))
    printed = float(re.search(r"p = ([\d.]+)", test.sentence)[1])
    assert test.rejected == (change > 0)
    assert np.sign(0.025 - printed) == np.sign(change)


@pytest.mark.parametrize(
    ("shift", "words"), [(3, "A reads higher than B"), (-3, "A reads lower than B"), (0.1, "No average difference")]
)
def test_the_difference_test_matches_the_interval_for_the_mean(shift, words):
    values = scores()
    values[..., 0] += shift - np.mean(values[..., 0] - values[..., 1])
    result = analyzed(values)
    for row in result.comparisons[:2]:
        test = row.difference_test
        assert test.sentence.startswith(words)
        assert test.rejected == (test.p_value < 0.05) == (row.mean_ci[0] * row.mean_ci[1] > 0)
        assert test.p_value >= 2 * stats.norm.sf(abs(row.mean) / row.mean_variance**0.5)
    assert [row.difference_test for row in result.comparisons[2:]] == [None] * 4


def test_agreement_that_is_shown_comes_with_the_limit_of_the_test():
    assert any("as often as its level" in note for note in analyzed(scores(), margin=50).notes)
    assert not any("as often as its level" in note for note in analyzed(scores(), margin=1).notes)
