"""Deming's and Passing and Bablok's lines, against mcr's values and the textbook computations."""

import json

import numpy as np
import pandas as pd
import pytest
from analysis.studies import analyzed

from mrmc_jax.analysis.regression.fit import regression


def pairs(agreement, name):
    """(case, modality) readings, the test first."""
    table = pd.read_csv(agreement / f"{name}.csv")
    if name == "DCLHb":
        return np.stack([table.filter(like=device).mean(axis=1) for device in ("HEMOCUE", "SIGMA")], axis=1)
    table = table.query("repl == 1") if name == "sbp" else table
    methods = {"plvol": ["Nadler", "Hurley"], "milk": ["Trig", "Gerber"], "sbp": ["S", "J"]}[name]
    return table.pivot(index="item", columns="meth", values="y")[methods].to_numpy(float)


@pytest.mark.parametrize("key", ["deming.plvol.ratio", "deming.sbp", "passing_bablok.milk", "passing_bablok.sbp"])
def test_the_values_of_mcr(agreement, key):
    value = json.loads((agreement / "expected_more.json").read_text())[key]["value"]
    method, name = key.replace("_", "-").split(".")[:2]
    expected = value.get("jackknife", value)
    result = analyzed(pairs(agreement, name)[None])
    levels = np.array([row["level"] for row in expected["bias"]], float)
    terms = regression(result._fits[0], result.options, method, levels, value.get("error_ratio")).terms
    for term, row in zip(terms, [expected["intercept"], expected["slope"], *expected["bias"]], strict=True):
        assert term.value == pytest.approx(row.get("estimate", row.get("bias")), abs=1e-8)
        assert "ci" not in row or term.ci == pytest.approx(row["ci"], abs=1e-8)
