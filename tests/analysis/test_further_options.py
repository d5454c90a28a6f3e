"""How the further questions meet awkward scores, groups, and the options that `analyze` was given."""

import numpy as np
import pytest
from analysis.studies import CASE, MODALITY, READER, analyzed, scores, where

import mrmc_jax as mj

pytestmark = pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning")
TENTHS = np.random.default_rng(0).integers(5, 10, READER.shape)


@pytest.mark.parametrize("values", [(TENTHS / 10).astype("float32"), TENTHS * 0.1, 1 - (10 - TENTHS) / 10])
def test_a_score_at_a_cut_off_is_above_it_however_it_was_stored(values):
    expected = analyzed(1.0 * TENTHS).categories([6, 7, 9])["value"]
    np.testing.assert_allclose(analyzed(values).categories([0.6, 0.7, 0.9])["value"], expected)


def test_grades_that_differ_by_rounding_error_are_one():
    tenths = TENTHS[..., [0, 0]]
    result = analyzed(np.where(MODALITY == 0, tenths * 0.1, tenths / 10), categories=True)
    assert result.category_rows[0].value == 1 and "Categories: 0.5; 0.6; 0.7; 0.8; 0.9." in str(result)


def test_a_method_without_arguments_gives_what_the_text_holds():
    result = analyzed(scores(), regression="deming", error_ratio=0.2, at=50, cutoffs=[45, 55], weights="quadratic")
    assert list(result.regression()["value"]) == [term.value for term in result.regressions[0].terms]
    assert result.categories()["value"][0] == result.category_rows[0].value != result.categories([45, 55])["value"][0]
    assert result.regression("passing-bablok").attrs["error_ratio"] is None
    assert analyzed(scores(), regression="passing-bablok").regression().attrs["method"] == "passing-bablok"


@pytest.mark.parametrize("method", ["deming", "passing-bablok"])
def test_a_device_against_a_panel_is_told_the_error_ratio_of_its_means(method):
    result = where((READER == 0) == (MODALITY == 0))
    matched = result.regression(error_ratio=0.2)
    assert f"0.2, whose slope is {matched['value'][1]:.3f}" in result.regression(method).attrs["note"]
    assert matched.attrs["note"] is None


def test_the_intercepts_interval_does_not_jump_as_a_reading_passes_zero():
    def interval(lowest):
        values = scores() - scores()[0, :, 1].min() + lowest
        return where(READER == 0, values).regression("passing-bablok").loc[0, ["ci_low", "ci_high"]].astype(float)

    np.testing.assert_allclose(interval(-1e-6), interval(1e-6), atol=1e-4)


def test_a_group_that_lacks_a_grade_is_warned_of():
    table = mj.Study.from_scores(np.minimum(1.0 * TENTHS, np.where(CASE < 12, 8, 9))).to_frame()
    table["Site"] = np.where(table["case"].str[1:].astype(int) <= 12, "N", "S")
    (warning,) = (text for text in mj.analyze_by(table, by="Site", categories=True).warnings if "categories" in text)
    assert warning.startswith("Site 'N': No reading is 9") and warning.endswith("to 6, 7, 8, 9.")


def test_a_measure_that_has_no_grades_keeps_its_limits():
    table = mj.Study.from_scores(scores()).to_frame().rename(columns={"score": "size"}).assign(grade=TENTHS.ravel())
    results = mj.analyze_by(table, by="measure", score=["size", "grade"], categories=True)
    assert results["grade"].category_rows and not results["size"].category_rows and "Categories" in str(results)
    assert any(text.startswith("Measure 'size': No categories are given.") for text in results.warnings)
    with pytest.raises(mj.InputError, match="look like measurements"):
        mj.analyze_by(table.drop(columns="grade"), by="reader", score="size", categories=True)
