"""A study in which each case has few of the readers is packed into few rows, with the same results."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mrmc_jax as mj
from mrmc_jax.analysis import compiled


@pytest.mark.parametrize("fixed", [False, True])
def test_packing_changes_no_result(monkeypatch, fixed):
    rng, shape = np.random.default_rng(4), (8, 128, 2, 1)
    scores = sum(rng.normal(size=size) for size in (shape, (8, 1, 2, 1), (1, 128, 2, 1), (8, 128, 1, 1)))
    mask = (np.argsort(rng.random(shape[:2]), axis=0) < 3)[:, :, None, None] & (rng.random(shape) > 0.1)
    study = mj.Study.from_scores(scores, mask, clusters=None if fixed else np.arange(128) // 3)

    def table():
        with warnings.catch_warnings(action="ignore"):
            return mj.analyze(study, fixed_readers=fixed).to_frame()

    dense = table()
    monkeypatch.setattr(compiled, "_SMALL_STUDY", 0)
    assert compiled._pad_and_pack(np.where(mask, scores, np.nan), shape)[0].shape == (3, 128, 2, 1)
    assert dense.upper_ci_high.notna().all()
    pd.testing.assert_frame_equal(table(), dense, rtol=1e-9)
