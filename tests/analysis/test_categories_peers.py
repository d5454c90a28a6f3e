"""Agreement on categories in published studies, against irrCAC and iMRMC."""

import json

import numpy as np
import pandas as pd
import pytest
from analysis.studies import analyzed
from scipy import stats

from mrmc_jax.analysis.categories.coefficients import coefficients
from mrmc_jax.analysis.categories.errors import variances_of
from mrmc_jax.analysis.categories.grading import grading_of
from mrmc_jax.analysis.categories.pairs import pairs_of
from mrmc_jax.analysis.categories.ratios import ratio_of
from mrmc_jax.analysis.cell_differences import cells_of
from mrmc_jax.estimation.pairing import Pairing

NAMES = {
    "percent": "agreement",
    "cohen": "kappa",
    "conger": "kappa",
    "fleiss": "Fleiss kappa",
    "gwet": "Gwet AC",
    "krippendorff": "Krippendorff alpha",
}
CLASSICAL = {"intervals": "classical", "fixed_readers": True}
OBSERVERS = [f"observer.{number}" for number in range(1, 6)]


@pytest.fixture
def peers(agreement):
    return {name: entry["value"] for name, entry in json.loads((agreement / "expected_more.json").read_text()).items()}


def check(result, kind, cutoffs, expected, n_cases):
    for weights in (None, "linear", "quadratic"):
        rows = result.categories(cutoffs, weights=weights)
        rows = rows[rows.kind == kind].drop_duplicates("index").set_index("index")  # the first comparison of its kind
        for name, peer in expected[weights or "unweighted"].items():
            row, half_width = rows.loc[NAMES[name]], stats.t.isf(0.025, n_cases - 1) * peer["se"]
            assert row.value == pytest.approx(peer["estimate"], abs=1e-10), name
            assert [row.ci_low - row.value, row.ci_high - row.value] == pytest.approx(
                [-half_width, half_width], abs=1e-10
            ), name


def test_a_complete_panel(public, peers):
    options = {"case": "roiID", "reader_columns": OBSERVERS, "test": "microscope", "reference": "scanner.A"}
    result = analyzed(public / "dfCountROI20180627.csv", **options, **CLASSICAL)
    check(result, "BRWM", (1, 2), peers["categories.mitotic.microscope"], 40)


def test_a_very_incomplete_panel(public, peers):
    result = analyzed(pd.read_csv(public / "pilotHTT.csv").query("modalityID == 'camic'"), **CLASSICAL)
    check(result, "BRWM", (10.5, 40.5), peers["categories.pilotHTT.camic"], 572)


def test_one_table_of_two_methods(agreement, peers):
    table = pd.read_csv(agreement / "sbp.csv").query("repl == 1").drop(columns="repl")
    result = analyzed(table, case="item", modality="meth", score="y", test="S", reference="J", intervals="classical")
    check(result, "WRBM", (120, 140, 160), peers["kappa.sbp"], 85)
    check(result, "WRBM", (140,), peers["kappa.sbp.140"], 85)


@pytest.mark.parametrize("scanner", ["scanner.A", "scanner.B"])
def test_the_two_way_variance_is_that_of_imrmc(public, peers, scanner):
    table = pd.read_csv(public / "dfCountROI20180627.csv").set_index(["modalityID", "roiID"]).sort_index()
    scores = np.stack([table.loc[name, OBSERVERS].to_numpy(float).T for name in (scanner, "microscope")], 2)[..., None]
    grading = grading_of(scores, (1, 2), None)
    pairs = pairs_of(Pairing("wrbm"), grading.categories(scores), cells_of(scores, None, False), grading.disagreements)
    ratio = ratio_of(coefficients(True)["agreement"], pairs)
    variances, expected = variances_of(ratio), peers["percent_agreement.mitotic.mrmc"]
    assert 1 - ratio.value == pytest.approx(expected["mean"][scanner], abs=1e-12)
    total = variances.clusters + np.sum(variances.readers - variances.noise)
    assert total == pytest.approx(expected["variance"][scanner], rel=1e-10)
