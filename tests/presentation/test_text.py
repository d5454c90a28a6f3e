"""The printed result."""

import re

import pytest
from analysis.studies import MODALITY, READER, analyzed, scores, where

from mrmc_jax.presentation.cells import number, percent
from mrmc_jax.presentation.text.analysis import analysis_text


def numbers(text, label):
    line = next(line for line in text.splitlines() if line.strip().startswith(label))
    return [float(value) for value in re.findall(r"-?\d+\.\d+", line)]


def cells(values):
    return [x for name in ("mean", "lower", "upper") for x in (getattr(values, name), *getattr(values, f"{name}_ci"))]


def test_the_text_gives_the_design_the_direction_and_each_kind_in_words():
    result = analyzed(scores(), test="B")
    text = str(result)
    assert "6 readers, 24 cases, 288 readings; fully crossed" in text
    assert "B (test) minus A (reference)" in text
    assert re.findall(r"^(?:Same|Different) readers?, \w+ modalit\w+ \((\w+)\)", text, re.M) == [
        "WRBM",
        "BRBM",
        "BRWM",
        "WRWM",
    ]
    row, (*limits, inside) = result.comparison("WRBM"), numbers(text, "B minus A")
    assert limits == pytest.approx(cells(row), abs=0.005) and inside == pytest.approx(100 * row.inside, abs=0.05)


def test_a_transform_prints_ratios_too():
    result = analyzed(scores(), transform="log")
    assert numbers(str(result), "A / B") == pytest.approx(cells(result.comparison("WRBM").ratio), abs=0.0005)
    with_mean = numbers(str(result).partition("with the mean")[2], "as a ratio")
    assert with_mean[4] == pytest.approx(result.options.back(result.with_mean[0].limit), abs=0.0005)


def test_a_long_unit_goes_on_a_second_line_of_the_header():
    def table(units):
        return str(analyzed(scores(), units=units)).partition("\n\n   ")[2].splitlines()

    assert "Lower limit, mm (95% CI)" in table("mm")[0]
    long = table("mL/min/1.73 m²")
    assert " ".join(long[:2]).count("(95% CI)") == 3 and max(map(len, long[:4])) <= 100


def test_with_several_tests_each_pooled_row_is_named():
    text = str(analyzed(scores(3), reference="C"))
    assert "both, pooled" not in text and text.count("\n  B and C pooled ") == 2


def test_reasons_and_warnings_are_printed():
    result = where(READER % 2 == MODALITY)
    assert "Not estimable: WRBM, because no reader read a case in both A and B." in str(result)
    assert "Warning: Only 3 readers" in str(result)
    assert "Warning" not in analysis_text(result, with_warnings=False)


def test_the_default_is_short_with_one_finding_and_each_caution_once():
    text = str(analyzed(scores(n_replicates=2), margin=20))
    assert text.count("Agreement is") == text.count("replicate 1 minus replicate 2") == 1
    assert len(re.findall(r"%  +shown$", text, re.M)) == 7 and len(text.splitlines()) < 42
    assert "ICC" not in text and "by level" not in text


def test_levels_and_indices_appear_when_they_are_asked_for():
    result = analyzed(scores(), by_level=True, indices=True)
    text, record, first = str(result), result.to_dict(), result.by_level("WRBM").iloc[0]
    assert numbers(text, f"at {first.level:g}")[-9:] == pytest.approx(list(first)[1:], abs=0.005)
    assert record["by_level"][0]["points"][0]["upper_ci"] == [first.upper_ci_low, first.upper_ci_high]
    assert numbers(text, "CCC") == pytest.approx(
        [record["indices"][0]["value"], *record["indices"][0]["ci"]], abs=0.0005
    )
    assert {"by_level", "indices"}.isdisjoint(analyzed(scores()).to_dict())
    assert all(words in result._repr_html_() for words in ("Limits by level", "ICC(A,1)", "one of two readings"))


@pytest.mark.parametrize(
    ("value", "scale", "text"),
    [
        (1.23456, 2, "1.23"),
        (-0.0001, 2, "0.00"),
        (-0.0, 0, "0"),
        (1000.456, 0.5, "1000.456"),
        (142_105.3, 1421, "142105"),
        (1.2345e-9, 2e-9, "1.23e-09"),
        (1.23456e12, 2e10, "1.2346e+12"),
        (3.6712e24, 2, "3.67e+24"),
        (float("inf"), 2, "inf"),
    ],
)
def test_numbers_keep_three_digits_of_the_limits_width(value, scale, text):
    assert number(value, scale) == text


def test_rounding_error_does_not_decide_a_final_five():
    assert number(-0.255 - 1e-16, 2) == number(-0.255 + 1e-16, 2)


def test_a_share_short_of_all_is_not_printed_as_all():
    assert (percent(0.95), percent(0.999999)) == ("95%", "99.9999%")
