"""`regression` as a user meets it: the frame, its reasons and notes, the text, the JSON and the command line."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from analysis.studies import CASE, DEGENERATE, MODALITY, N_CASES, N_READERS, READER, analyzed, scores, where

import mrmc_jax as mj
from mrmc_jax.cli import main
from mrmc_jax.records.regression import METHODS

NUMBERS = ["value", "ci_low", "ci_high"]


def line(result, *arguments, **options):
    """Its note is left in its attrs."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", mj.AnalysisWarning)
        return result.regression(*arguments, **options)


def words(result):
    return " ".join(repr(result).split())


def one_reader(y, x, **options):
    return where(READER == 0, np.broadcast_to(np.stack([y, x], axis=1), (N_READERS, N_CASES, 2)), **options)


@pytest.mark.parametrize("method", METHODS)
def test_the_command_line_gives_the_values_of_mcr(agreement, method, tmp_path, capsys):
    value = json.loads((agreement / "expected_more.json").read_text())[f"{method.replace('-', '_')}.sbp"]["value"]
    expected, path = value.get("jackknife", value), tmp_path / "sbp.csv"
    pd.read_csv(agreement / "sbp.csv").query("repl == 1 and meth != 'R'").drop(columns="repl").to_csv(path, index=False)
    flags = f"--case item --modality meth --score y --test S --reference J --regression {method} --at 120,140,160"
    assert main(["analyze", str(path), *flags.split(), "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)["regression"]
    assert (record["method"], record["comparison"], record["cases"]) == (method, "S on J", 85)
    for term, row in zip(record["terms"], [expected["intercept"], expected["slope"], *expected["bias"]], strict=True):
        assert term["value"] == pytest.approx(row.get("estimate", row.get("bias")), abs=1e-8)
        assert term["level"] == row.get("level") and term["ci"][0] < term["value"] < term["ci"][1]
        assert "ci" not in row or term["ci"] == pytest.approx(row["ci"], abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_fixed_readers_give_the_line_of_their_case_means(method):
    read = np.random.default_rng(0).random(READER.shape) < 0.7
    means = np.nanmean(np.where(read, scores(), np.nan), axis=0)
    fixed, sampled = (line(where(read, fixed_readers=fixed), method) for fixed in (True, False))
    assert fixed[NUMBERS].to_numpy() == pytest.approx(line(one_reader(*means.T), method)[NUMBERS].to_numpy(), rel=1e-9)
    assert list(fixed) == ["term", "level", *NUMBERS] and list(fixed.term) == ["intercept", "slope", *["bias"] * 3]
    assert list(fixed.level[2:]) == list(np.quantile(means[:, 1], [0.25, 0.5, 0.75]).round(1))
    assert sampled.value.equals(fixed.value) and all(sampled.ci_low[2:] < fixed.ci_low[2:])
    assert "a reader read a case in only one of the two modalities" in fixed.attrs["note"]


def test_a_reader_counts_once_however_many_their_replicates():
    values = scores(n_replicates=2)
    values[0, :, :, 1] = np.nan
    expected = line(analyzed(np.nanmean(values, axis=3)))
    assert line(analyzed(values))[NUMBERS].to_numpy() == pytest.approx(expected[NUMBERS].to_numpy(), rel=1e-9)


def test_the_error_ratio_runs_from_one_least_squares_line_to_the_other():
    result, (y, x) = analyzed(scores()), scores().mean(0).T
    assert line(result, error_ratio=1e-12).value[1] == pytest.approx(np.polyfit(x, y, 1)[0])
    assert line(result, error_ratio=1e12).value[1] == pytest.approx(1 / np.polyfit(y, x, 1)[0])
    assert line(result).attrs["error_ratio"] == 1


def test_each_test_modality_has_its_own_line():
    result = analyzed(scores(n_modalities=3), reference="C", regression="deming")
    assert [record.comparison for record in result.regressions] == ["A on C", "B on C"]
    assert line(result, modality="B").value[0] == result.regressions[1].terms[0].value
    with pytest.raises(mj.InputError, match="modality= must be one of 'A', 'B'"):
        result.regression()


def test_a_device_against_a_panel_has_a_line_and_no_warning_of_unpaired_readings():
    result = where((READER == 0) == (MODALITY == 0))
    frame = result.regression(error_ratio=0.2)
    assert result.comparison("WRBM").reason and frame.attrs["note"] is None and frame[NUMBERS].notna().all(axis=None)


@pytest.mark.parametrize("method", METHODS)
def test_under_a_transform_the_line_is_through_the_logarithms(method):
    logs = line(analyzed(np.log(scores())), method, at=np.log([45, 55]))[NUMBERS].to_numpy()
    ratios = line(analyzed(scores(), transform="log"), method, at=[45, 55])
    percents = line(analyzed(scores(), transform="percent"), method, at=[45, 55])[NUMBERS].to_numpy()
    ratio = np.exp(logs[2:])
    assert ratios[NUMBERS].to_numpy() == pytest.approx(logs) and list(ratios.level[2:]) == [45, 55]
    assert ratios.filter(like="ratio").to_numpy()[2:] == pytest.approx(ratio)
    assert percents == pytest.approx(np.vstack([logs[:2], 200 * (ratio - 1) / (ratio + 1)]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("offset", "gain", "said"),
    [
        (30, 1, ["A constant bias is shown", "No proportional bias is shown", "A bias is shown at 50 mm."]),
        (0, 1.5, ["No constant bias is shown", "A proportional bias is shown"]),
    ],
)
def test_the_text_and_the_page_say_which_bias_is_shown(method, offset, gain, said):
    values = scores()
    values[..., 0] = offset + gain * (values[..., 0] - 2)
    result = analyzed(values, regression=method, at=50, units="mm")
    assert all(sentence in words(result) for sentence in [*said, "bias at 50 mm", "A on B, 24 cases"])
    assert said[1] in result._repr_html_()


def test_the_text_of_ratios_speaks_of_no_constant_bias():
    text = words(analyzed(scores() * [2, 1], regression="deming", transform="log", at=50))
    assert "ratio at 50 2.0" in text and "No change in the ratio" in text and "constant bias" not in text


def test_nothing_is_added_unless_it_is_asked_for():
    result = analyzed(scores())
    assert "regression" not in result.to_dict() and "regression" not in words(result)


@pytest.mark.parametrize("method", METHODS)
def test_rounding_error_shows_no_bias(method):
    x = 0.1 * np.arange(3, 3 + N_CASES)
    result = one_reader(x + 0.7 - 0.7, x, regression=method)
    assert [(term.value, *term.ci) for term in result.regressions[0].terms] == [(0,) * 3, (1,) * 3, *[(0,) * 3] * 3]
    assert "No constant bias" in words(result) and "interval has no width" in words(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (DEGENERATE["constant"], "every case has the same mean reading in B"),
        (DEGENERATE["two by two"], "at least 3 cases that were read in both A and B, and the study has 2"),
        (DEGENERATE["no shared case"], "and the study has 0"),
        (lambda: analyzed(scores() * [-1, 1]), "the readings in A do not rise with those in B"),
        (lambda: one_reader(np.abs(CASE[0, :, 0] - 11.5) / 10, CASE[0, :, 0] / 10), "do not rise"),
    ],
)
def test_a_study_without_a_line_gets_a_reason(method, study, reason):
    with pytest.raises(mj.InputError, match=f"no regression of A on B, because .*{reason}"):
        study().regression(method)


def test_a_reason_reaches_the_text_and_the_json():
    result = where(CASE < 2, regression="passing-bablok")
    assert "Not estimable: A on B, because a line needs at least 3 cases" in words(result)
    assert result.to_dict()["regression"][0]["terms"] == []


def test_cases_left_out_and_levels_beyond_the_study_are_warned_of():
    with pytest.warns(mj.AnalysisWarning, match=r"leaves out 4 cases .* so the bias at 500 is extrapolated"):
        frame = where((CASE >= 4) | (MODALITY == 0)).regression(at=[50, 500])
    assert frame.attrs["cases"] == 20


@pytest.mark.parametrize("method", METHODS)
def test_a_line_through_unrelated_readings_is_warned_of(method):
    x, y = np.random.default_rng(0).normal(50, 5, (2, N_CASES))
    assert "does not show that A rises with B" in line(one_reader(100 - y, x), method).attrs["note"]


def test_too_few_cases_or_clusters_leave_the_bounds_unknown():
    few = line(where((CASE < 4) & (READER == 0)), "passing-bablok")
    assert few.value.notna().all() and few.ci_high.isna().all() and "bounds are unknown" in few.attrs["note"]
    study = mj.Study.from_scores(scores(), clusters=np.arange(N_CASES) % 2)
    result = analyzed(study, regression="deming")
    assert "Intervals need at least 3 clusters, and the study has 2" in words(result)
    assert "bias is shown" not in words(result) and line(result).ci_low.isna().all()


def test_a_constant_bias_that_only_the_published_interval_shows_is_doubted():
    rng = np.random.default_rng(1)
    x = np.append(rng.uniform(0, 1, N_CASES - 8), rng.uniform(50, 100, 8))
    frame = line(one_reader(x + rng.normal(0, 1, N_CASES), x), "passing-bablok", at=0)
    assert frame.ci_low[0] * frame.ci_high[0] > 0 > frame.ci_low[2] * frame.ci_high[2]
    assert "The constant bias is in doubt" in frame.attrs["note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ols"}, "method must be one of deming, passing-bablok"),
        ({"error_ratio": 0}, "error_ratio must be a finite number above 0"),
        ({"method": "passing-bablok", "error_ratio": 1}, "is for Deming regression"),
        ({"at": [np.nan]}, "at must be one finite number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mj.InputError, match=message):
        analyzed(scores()).regression(**options)
