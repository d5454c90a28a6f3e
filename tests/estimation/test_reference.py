"""Against what iMRMC 2.1.2 computes on the simulated reference studies and on two public data sets."""

import json
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mrmc_jax as mj
from mrmc_jax.checks import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning")

EXPECTED = json.loads((Path(__file__).parents[1] / "data" / "expected.json").read_text())
# iMRMC's value for this one entry is rounded by more than the tolerance: a test below shows that.
ILL_CONDITIONED = "reader_skips_a_modality.csv"


def padded(study):
    """The study among empty readers and cases, so that all files share one compilation."""
    scores = np.full((9, 45, len(study.modalities)), np.nan)
    scores[: len(study.readers), : len(study.cases)] = study.scores
    readers, cases = (tuple(map(str, range(size))) for size in scores.shape[:2])
    return replace(study, scores=scores, mask=~np.isnan(scores), readers=readers, cases=cases)


def compare_with(expected, result, rtol, exact_modality_ss=None):
    for name, entry in expected.items():
        kind, _, modality = name.partition(":")
        row = result.comparison(kind, modality=modality or None)
        fields = ["mean", "variance", "lower", "upper"]
        # On incomplete designs, iMRMC's BRBM mean_variance belongs to another mean than the one it prints.
        fields += ["mean_variance"] * (kind != "BRBM" or result.design.crossed)
        for field in fields:
            assert getattr(row, field) == pytest.approx(entry[field], rel=rtol, abs=0), (name, field)

        table = entry["anova"]
        sources = [source.lower().replace("id", "").replace(":", "_") for source in table["source"]]
        lines = {line.source: line for line in row.anova}
        assert sorted(lines) == sorted(sources)
        for source, df, ss, component in zip(sources, table["df"], table["ss"], table["component"], strict=True):
            ss = exact_modality_ss if source == "modality" and exact_modality_ss else ss
            assert lines[source].df == df, (name, source)
            assert lines[source].sum_squares == pytest.approx(ss, rel=rtol, abs=0), (name, source)
            assert lines[source].component == (component and pytest.approx(component, rel=rtol, abs=0)), (name, source)


def exact_modality_sum_squares(path):
    """In rational arithmetic, for a study in which each reader has both modalities or one, on every case.

    Then the modality effect given readers and cases, or given their interaction too, is the mean paired
    difference, and all three kinds of sums of squares are n · mean² / 2.
    """
    pairs = defaultdict(dict)
    for reader, case, modality, score in pd.read_csv(path, dtype=str).itertuples(index=False):
        pairs[reader, case][modality] = Fraction(score)
    layouts = defaultdict(set)
    for (reader, _), pair in pairs.items():
        layouts[reader].add(frozenset(pair))
    assert all(len(layout) == 1 for layout in layouts.values())
    assert len(pairs) == len(layouts) * len({case for _, case in pairs})
    differences = [pair["A"] - pair["B"] for pair in pairs.values() if len(pair) == 2]
    return float(sum(differences) ** 2 / (2 * len(differences)))


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("ss", TABLES)
def test_reference_study(data, name, ss):
    result = mj.analyze(padded(mj.read_study(data / name)), test="A", reference="B", ss=ss)
    exact = exact_modality_sum_squares(data / name) if name == ILL_CONDITIONED else None
    compare_with(EXPECTED[name][ss], result, 1e-6 if name == "large_offset.csv" else 1e-8, exact)


def test_the_one_entry_that_differs_is_imrmcs_rounding(data):
    exact = exact_modality_sum_squares(data / ILL_CONDITIONED)
    tables = [EXPECTED[ILL_CONDITIONED][ss]["BRBM"]["anova"] for ss in TABLES]
    theirs = np.array([table["ss"][table["source"].index("modalityID")] for table in tables])
    assert 1e-8 < np.abs(theirs / exact - 1).max() < 1e-7
    assert np.ptp(theirs) / exact > 1e-8

    result = mj.analyze(padded(mj.read_study(data / ILL_CONDITIONED)))
    (ours,) = (line.sum_squares for line in result.comparison("BRBM").anova if line.source == "modality")
    assert ours == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize("name", ["crossed.csv", "large_offset.csv", "two_readers.csv", "four_modalities.csv"])
def test_crossed_studies_match_through_the_array_functions(data, name):
    found, expected = mj.limits(mj.read_study(data / name).scores), EXPECTED[name]["type2"]
    rtol = 1e-6 if name == "large_offset.csv" else 1e-8
    for kind in ("WRBM", "BRBM"):
        for field in ("mean", "variance", "mean_variance", "lower", "upper"):
            assert getattr(getattr(found, kind.lower()), field) == pytest.approx(expected[kind][field], rel=rtol)
    if name != "four_modalities.csv":
        pooled = (expected["BRWM:A"]["variance"] + expected["BRWM:B"]["variance"]) / 2
        assert found.brwm.variance == pytest.approx(pooled, rel=rtol)


@pytest.mark.parametrize("ss", TABLES)
def test_mitotic_counts(public, ss):
    name = "dfCountROI20180627.csv"
    study = mj.read_study(public / name, case="roiID", reader_columns="observer.*")
    result = mj.analyze(padded(study), test="scanner.A", reference="microscope", ss=ss)
    compare_with(json.loads((public / "expected_mitotic.json").read_text())[name][ss], result, 1e-8)


@pytest.mark.parametrize("ss", TABLES)
def test_lymphocyte_densities(public, ss):
    result = mj.analyze(public / "pilotHTT.csv", test="camic", reference="pathp", ss=ss)
    compare_with(json.loads((public / "expected_htt.json").read_text())["pilotHTT.csv"][ss], result, 1e-8)
