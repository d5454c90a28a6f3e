"""The published results for the mitotic counts, and the very incomplete HTT pilot study."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from analysis.studies import analyzed

import mrmc_jax as mj

# Tabata et al. 2019, supplement: bias and limits of the log10 counts, then the same as ratios.
PUBLISHED = {
    "scanner.A": (-0.09, -0.43, 0.26, 0.82, 0.37, 1.82),
    "scanner.B": (-0.08, -0.34, 0.18, 0.84, 0.46, 1.51),
    "scanner.C": (-0.19, -0.54, 0.15, 0.64, 0.29, 1.42),
    "scanner.D": (-0.11, -0.51, 0.28, 0.77, 0.31, 1.92),
}


@pytest.mark.parametrize("scanner", PUBLISHED)
def test_scanners_give_the_published_rows(public, scanner):
    study = mj.read_study(public / "dfCountWSI20180627.csv", case="wsiName", reader_columns="observer.*")
    row = analyzed(study, test=scanner, reference="microscope", transform="log10", multiplier=2).comparison("WRBM")
    found = [getattr(values, name) for values in (row, row.ratio) for name in ("mean", "lower", "upper")]
    assert found == pytest.approx(PUBLISHED[scanner], abs=0.005)


@pytest.mark.parametrize(("test", "reference"), list(combinations(["camic", "camic-expert", "eedap", "pathp"], 2)))
def test_every_pair_of_platforms_has_brbm_limits(public, test, reference):
    result = analyzed(public / "pilotHTT.csv", test=test, reference=reference)
    row = result.comparison("BRBM")
    table = pd.read_csv(public / "pilotHTT.csv").dropna()
    pairs = table[table.modalityID == test].merge(table[table.modalityID == reference], on="caseID")
    pairs = pairs[pairs.readerID_x != pairs.readerID_y]
    assert row.differences == len(pairs)
    assert row.mean == pytest.approx(np.mean(pairs.score_x - pairs.score_y))
    assert row.lower_ci[0] < row.lower < row.mean < row.upper < row.upper_ci[1]
    assert all(row.mean_ci[0] < row.mean_ci[1] for row in result.comparisons[:2] if row.reason is None)


def test_the_pilot_study_says_how_few_readers_used_both_platforms(public):
    result = analyzed(public / "pilotHTT.csv", test="camic", reference="pathp")
    assert "Only 5 of the 26 readers used both" in result.comparison("BRBM").note
    named = analyzed(public / "pilotHTT.csv", test="camic", reference="pathp", ss="type2")
    assert "Only 2 of the 26 readers read a case in both" in named.comparison("BRBM").note
    assert any(text.startswith("Only 2 readers for WRBM") for text in result.warnings)
    assert sum("The spread grows" in text for text in result.warnings) == 1
