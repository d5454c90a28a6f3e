"""Every output says which replicate is subtracted from which, and whether that is a guess."""

import json
from pathlib import Path

import pandas as pd
import pytest
from analysis.studies import analyzed, scores

import mrmc_jax as mj
from mrmc_jax.cli import main

FILE = Path(__file__).parents[1] / "data" / "inputs" / "test_retest.csv"


def outputs(result):
    texts = str(result), result.to_csv(), json.dumps(result.to_dict()), result._repr_html_(), result.to_html()
    return [" ".join(text.split()) for text in (*texts, result.plot("WRWM").get_ylabel())]


def test_test_minus_retest():
    wide = pd.read_csv(FILE).pivot(index="case", columns="replicate", values="score")
    differences, result = wide.test - wide.retest, analyzed(FILE)
    row = result.comparison("WRWM")
    assert (row.mean, row.variance) == pytest.approx((differences.mean(), differences.var()))
    assert (row.mean, row.lower, row.upper) == pytest.approx((-3.06, -5.04, -1.08), abs=0.005)
    assert (row.label, row.direction, row.direction_guessed) == ("A", "test minus retest", False)
    assert all("test minus retest" in text and "a guess" not in text for text in outputs(result))


def test_a_guess_is_called_one_with_its_remedy():
    result = analyzed(pd.read_csv(FILE).replace({"test": "red", "retest": "blue"}))
    assert result.comparison("WRWM").mean == pytest.approx(3.06, abs=0.005)
    assert result.to_frame().direction_guessed.tolist() == [False, True]
    assert all("blue minus red" in text and "a guess" in text for text in outputs(result))
    assert all("--replicate-order" in text for text in outputs(result)[:-1])


def test_the_flag_sets_the_sign(capsys):
    main(["analyze", str(FILE), "--replicate-order", "retest,test", "--json"])
    row = json.loads(capsys.readouterr().out)["comparisons"][-1]
    assert (row["direction"], row["mean"]) == ("retest minus test", pytest.approx(3.06, abs=0.005))


def test_each_row_names_the_replicates_of_its_own_modality():
    frame = mj.Study.from_scores(scores(n_replicates=3)).to_frame()
    result = analyzed(frame[(frame.modality == "A") | (frame.replicate != "2")])
    assert [row.direction for row in result.comparisons] == [
        *["A minus B"] * 2,
        *[None] * 3,
        "earlier minus later of 1, 2, 3",
        "replicate 1 minus replicate 3",
    ]
