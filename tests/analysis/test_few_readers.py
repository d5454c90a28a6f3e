"""A small panel gets a second finding, and a study whose V rests on a few cases or readers gets a warning."""

from html import unescape

import numpy as np
import pytest
from analysis.studies import CASE, MODALITY, READER, analyzed, scores, where


@pytest.mark.parametrize("n_readers", [2, 3, 4])
def test_below_five_readers_the_finding_is_also_given_for_these_readers(n_readers):
    result, fixed = (analyzed(scores()[:n_readers], margin=12, fixed_readers=flag) for flag in (False, True))
    assert result.these_readers == (fixed.comparison("WRBM"),) and not fixed.these_readers
    assert result.to_dict()["these_readers"] == fixed.to_dict()["comparisons"][:1]
    for page in (" ".join(str(result).split()), unescape(result.to_html()))[: 1 + (n_readers == 3)]:
        sample = page.index("readers in general, of whom these are a sample?")
        alone = page.index("these readers alone, on new cases?")
        assert sample < page.index(result.comparison("WRBM").agreement_test.sentence) < alone
        assert alone < page.index(fixed.comparison("WRBM").agreement_test.sentence)


def test_it_is_the_size_of_each_panel_that_counts():
    assert [row.kind for row in where(READER // 3 == MODALITY).these_readers] == ["BRBM"]
    assert [row.label for row in analyzed(scores(1)[:3]).these_readers] == ["A"]
    for result in (analyzed(scores()[:5]), analyzed(scores()[:1]), where((READER == 0) == (MODALITY == 0))):
        assert not result.these_readers and "these_readers" not in result.to_dict()


def warnings_on(noise):
    return " ".join(analyzed(50 + 8 * np.random.default_rng(0).normal(size=(1, 100, 1)) + noise).warnings)


def test_a_few_cases_or_readers_who_carry_v_are_warned_of():
    noise, (reader, case, _) = np.random.default_rng(1).normal(size=(6, 100, 2)), np.indices((6, 100, 2))
    of_cases, of_readers = "A few cases account for most", "One or two readers account for most"
    assert of_cases in (text := warnings_on(noise * np.where(case < 3, 8, 1))) and of_readers not in text
    assert of_readers in (text := warnings_on(noise * np.where(reader == 2, 4, 1))) and of_cases not in text


@pytest.mark.parametrize("n_readers", [1, 6])
def test_normal_data_seldom_are(n_readers):
    warned = [
        any("account for most" in text for text in analyzed(scores(seed=seed)[:n_readers]).warnings)
        for seed in range(60)
    ]
    assert sum(warned) <= 3


@pytest.mark.parametrize("kind", ["BRBM", "BRWM"])
def test_a_third_reader_of_one_case_leaves_the_bounds_near_those_of_the_other_two(kind):
    def outer(n_cases, seed):
        return where((READER < 2) | ((READER == 2) & (n_cases > CASE)), scores(seed=seed)).comparison(kind).upper_ci[1]

    assert np.median([outer(1, seed) / outer(0, seed) for seed in range(9)]) < 2


def test_pooling_with_a_quiet_modality_does_not_widen_the_bounds_of_a_noisy_one():
    result = where((MODALITY == 1) | (READER < 3), 50 + np.random.default_rng(2).normal(size=READER.shape) * [5, 1])
    assert result.comparison("BRWM").upper_ci[1] < result.comparison("BRWM", modality="A").upper_ci[1]
