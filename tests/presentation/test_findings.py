"""The sentence for a paper: its words for each design and scale, and its numbers."""

import re
from html import unescape

import numpy as np
import pytest
from analysis.studies import DEGENERATE, MODALITY, READER, analyzed, scores, where
from scipy import stats

from mrmc_jax.presentation.tables.findings import main_findings


def sentences(result):
    return [finding.sentence for finding in main_findings(result)]


def decimals(sentence):
    return [float(value) for value in re.findall(r"-?\d+\.\d+", sentence)]


def without_decimals(sentence):
    return re.sub(r"-?\d+\.\d+", "#", sentence)


def estimates(limits, names=("mean", "lower", "upper")):
    return [value for name in names for value in (getattr(limits, name), *getattr(limits, f"{name}_ci"))]


@pytest.mark.parametrize(("margin", "verdict"), [(20, "shown"), (4, "not shown")])
def test_the_sentence_has_the_bias_the_limits_their_intervals_the_units_and_the_verdict(margin, verdict):
    result = analyzed(scores(), margin=margin, units="mm", confidence=0.9, coverage=0.8)
    (sentence,) = sentences(result)
    assert without_decimals(sentence) == (
        "With the same reader in both modalities (6 readers, 24 cases), the mean difference (bias), A minus B, was "
        "# mm (90% CI # to #), and the 80% limits of agreement were # mm (# to #) and # mm (# to #); agreement "
        f"within the margin (-{margin} to {margin} mm) was {verdict}."
    )
    assert decimals(sentence) == pytest.approx(estimates(result.comparison("WRBM")), abs=0.005)


def test_the_terminal_the_notebook_and_the_report_open_with_it():
    result = where(READER == 0, units="mm")
    (sentence,) = sentences(result)
    assert " ".join(str(result).split()).startswith(f"Limits of agreement Finding: {sentence}")
    for page in (result._repr_html_(), result.to_html().partition("<body>")[2]):
        assert " ".join(unescape(re.sub("<[^>]*>", " ", page)).split()).startswith(f"Limits of agreement {sentence}")


def test_one_readers_ratios_are_bland_and_altmans_and_have_no_unit():
    (sentence,) = sentences(where(READER == 0, transform="log10", units="mm", margin=2, intervals="classical"))
    logs = np.log(scores()[0, :, 0] / scores()[0, :, 1])
    limits = logs.mean() + np.array([-1, 1]) * stats.norm.ppf(0.975) * logs.std(ddof=1)
    expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval(), *limits])
    assert np.take(decimals(sentence), [0, 1, 2, 3, 6]) == pytest.approx(expected, abs=0.0005)
    assert sentence.startswith("For one reader (24 cases), the geometric mean ratio (bias), A / B, was 1.")
    assert "mm" not in sentence and "(the ratios 0.5 to 2)" in sentence


def test_percentages_of_the_mean_are_told_from_percentage_points():
    relative, absolute = (analyzed(scores(), units="%", margin=30, transform=name) for name in ("percent", None))
    (sentence,) = sentences(relative)
    assert decimals(sentence) == pytest.approx(estimates(relative.comparison("WRBM")), abs=0.05)
    assert "in percent of the mean of the two readings" in sentence and "(-30% to 30%)" in sentence
    assert "was #% (95% CI # to #)" in without_decimals(sentence) and "Mean, % (95% CI)" in str(relative)
    assert sentences(absolute)[0].count(" percentage points") == 4 and "percentage points" not in str(relative)


def test_levels_keep_the_scores_unit_under_a_transform():
    text = str(analyzed(scores(), transform="log", units="mm", by_level=True))
    assert re.search(r"^  at [\d.]+ mm  ", text, re.M) and re.search(r"Levels run from [\d.]+ to [\d.]+ mm\.", text)
    assert "Mean, mm" not in text


def test_two_readers_of_one_modality_have_limits_and_no_bias():
    result = analyzed(scores(1))
    (sentence,) = sentences(result)
    assert without_decimals(sentence) == (
        "Between two different readers (6 readers, 24 cases), the 95% limits of agreement were # (95% CI # to #) and "
        "# (# to #)."
    )
    assert decimals(sentence) == pytest.approx(estimates(result.comparison("BRWM"), ("lower", "upper")), abs=0.005)


@pytest.mark.parametrize(
    ("result", "start"),
    [
        (lambda: where((READER == 0) == (MODALITY == 0)), "For A against a single reader of the panel (5 readers, 24"),
        (lambda: where(READER == MODALITY), "With one reader for each modality (24 cases), the mean difference"),
        (lambda: where(READER // 3 == MODALITY), "With different readers in the two modalities (6 readers, 24 cases)"),
        (
            lambda: analyzed(scores(), fixed_readers=True),
            "With the same reader in both modalities (these 6 readers only",
        ),
        (
            lambda: analyzed(scores(1, 2)[:1]),
            "Between one reader's repeated readings (24 cases), the mean difference (bias), replicate 1 minus",
        ),
        (DEGENERATE["no shared case"], "Between two different readers in A (6 readers, 12 cases)"),
        (DEGENERATE["two readings"], "No limits of agreement can be estimated"),
    ],
)
def test_it_says_whose_readings_are_compared(result, start):
    assert sentences(result())[0].startswith(start)


def test_differences_that_do_not_vary_get_no_verdict():
    assert sentences(DEGENERATE["copied"]())[0].endswith("could not be tested, as the differences do not vary.")


def test_few_readers_get_a_sentence_for_each_question():
    result = analyzed(scores()[:3])
    in_general, alone = sentences(result)
    assert "(3 readers, 24 cases)" in in_general and "(these 3 readers only, 24 cases)" in alone
    assert decimals(in_general) == pytest.approx(estimates(result.comparison("WRBM")), abs=0.005)
    assert decimals(alone) == pytest.approx(estimates(result.these_readers[0]), abs=0.005)


def test_each_test_modality_gets_a_sentence_even_one_that_no_reader_shares():
    values = scores(3)
    values[1:, :, 1] = values[0, :, ::2] = np.nan
    result = analyzed(values, reference="C")
    paired, device = sentences(result)
    assert decimals(paired) == pytest.approx(estimates(result.comparison("WRBM", modality="A")), abs=0.005)
    assert decimals(device) == pytest.approx(estimates(result.comparison("BRBM", modality="B")), abs=0.005)
