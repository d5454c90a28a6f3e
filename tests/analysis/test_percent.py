"""Differences as a percentage of the pair's mean."""

import numpy as np
import pytest
from analysis.studies import analyzed, scores

import mrmc_jax as mj


def test_the_percent_example(data):
    path, columns = data / "inputs" / "percent.csv", {"modality_columns": "new,old", "margin": 20}
    result = analyzed(path, **columns, transform="percent")
    row = result.comparison("WRBM")
    assert [round(value, 1) for value in (row.mean, row.lower, row.upper)] == [4.6, -10.8, 19.9]
    assert "within -20% to 20%" in row.agreement_test.sentence and not result.warnings
    assert "meant as a percentage" in analyzed(path, **columns, transform="log").warnings[0]


def test_it_is_the_log_analysis_in_other_units():
    logs, percents = (
        analyzed(scores(), transform="log", margin=1.25),
        analyzed(scores(), transform="percent", margin=200 / 9),
    )
    assert not any("percentage" in text for text in logs.warnings)
    for as_log, as_percent in zip(logs.comparisons, percents.comparisons, strict=True):
        ratios = np.array([as_log.ratio.mean, as_log.ratio.lower, *as_log.ratio.upper_ci])
        found = [as_percent.mean, as_percent.lower, *as_percent.upper_ci]
        np.testing.assert_allclose(found, 100 * (ratios - 1) / ((ratios + 1) / 2), atol=1e-10)
        assert as_percent.agreement_test.p_value == pytest.approx(as_log.agreement_test.p_value)
        assert (as_percent.inside, as_percent.variance) == (as_log.inside, as_log.variance)


@pytest.mark.parametrize(
    ("transform", "margin", "message"),
    [("percent", 200, "below 200"), ("log", 0.2, "'percent'"), ("log", (-20, 20), "'percent'")],
)
def test_a_margin_in_the_wrong_unit_is_refused(transform, margin, message):
    with pytest.raises(mj.InputError, match=message):
        analyzed(scores(), transform=transform, margin=margin)
