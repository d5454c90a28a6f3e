"""Each reader's limits, beside the listed differences and the analysis of their readings alone."""

import numpy as np
import pytest
from analysis.studies import CASE, DEGENERATE, MODALITY, N_CASES, N_READERS, READER, analyzed, scores, where

import mrmc_jax as mj

GAPS = np.random.default_rng(1).random(READER.shape) > 0.3
ENDS = [f"{name}_ci_{end}" for name in ("mean", "lower", "upper") for end in ("low", "high")]


def row(result, reader, kind, comparison="A minus B"):
    return result.by_reader().set_index(["reader", "kind", "comparison"]).sort_index().loc[reader, kind, comparison]


def test_for_these_readers_each_row_is_that_of_its_listed_differences():
    values = scores()
    frame = analyzed(values, fixed_readers=True).by_reader()
    assert list(frame.columns[:5]) == ["reader", "kind", "comparison", "cases", "mean"] and len(frame) == 4 * N_READERS
    for each in frame.itertuples():
        j = int(each.reader[1:]) - 1
        own, others = values[j], np.delete(values, j, axis=0)
        differences = {
            ("WRBM", "A minus B"): (own[:, 0] - own[:, 1])[None],
            ("BRBM", "A minus B"): own[:, 0] - others[:, :, 1],
            ("BRWM", "A"): own[:, 0] - others[:, :, 0],
            ("BRWM", "B"): own[:, 1] - others[:, :, 1],
        }[each.kind, each.comparison]
        half_width = 1.959963984540054 * np.sqrt(differences.var() + differences.mean(0).var(ddof=1) / N_CASES)
        expected = differences.mean() + np.array([0, -half_width, half_width])
        np.testing.assert_allclose([each.mean, each.lower, each.upper], expected, rtol=1e-9)


def test_with_gaps_and_clusters_a_row_is_the_analysis_of_those_readings():
    values, clusters = np.where(GAPS, scores(), np.nan), np.arange(N_CASES) // 2
    result = analyzed(mj.Study.from_scores(values, clusters=clusters))
    alone = np.where((READER == 2) & GAPS.all(2, keepdims=True), values, np.nan)
    against = np.where(((READER == 2) == (MODALITY == 0)) & GAPS[2:3, :, 1:], values[..., [1, 1]], np.nan)
    for readings, kind, found in (
        (alone, "WRBM", row(result, "r3", "WRBM")),
        (against, "BRBM", row(result, "r3", "BRWM", "B")),
    ):
        frame = analyzed(mj.Study.from_scores(readings, clusters=clusters)).to_frame().set_index("kind")
        np.testing.assert_allclose(found[ENDS].astype(float), frame.loc[kind, ENDS].astype(float), rtol=1e-8)
        assert found["cases"] == frame.loc[kind, "cases"] < N_CASES


def test_replicates_give_each_readers_repeatability():
    values = scores(n_replicates=2)
    found, differences = row(analyzed(values), "r2", "WRWM", "B"), values[1, :, 1, 0] - values[1, :, 1, 1]
    assert found["mean"] == pytest.approx(differences.mean())
    assert found["upper"] - found["mean"] == pytest.approx(1.959964 * differences.std(ddof=1))


def test_a_reader_of_the_reference_alone_is_subtracted_from_the_device():
    result = where((READER == 0) == (MODALITY == 0), by_reader=True)
    found = row(result, "r4", "BRBM")
    assert found["mean"] == pytest.approx(np.mean(scores()[0, :, 0] - scores()[3, :, 1]))
    assert found["direction"] == "another reader on A minus r4 on B"
    assert "another reader on A minus this one on B" in str(result)
    assert set(result.by_reader()["kind"]) == {"BRBM", "BRWM"}


def test_the_text_names_the_reader_who_is_high_and_the_one_who_is_noisy():
    values = scores() + 9 * (READER == 1) + (READER == 4) * np.random.default_rng(2).normal(0, 9, READER.shape)
    plain, asked = analyzed(values, margin=20), analyzed(values, margin=20, by_reader=True)
    assert str(asked).count("Mean furthest from the others': 'r2'. Widest limits: 'r5'.") == 3
    assert "By reader" not in str(plain) and "by_reader" not in plain.to_dict()
    assert [each["upper"] for each in asked.to_dict()["by_reader"]] == list(plain.by_reader()["upper"])
    assert list(plain.by_reader().query("kind == 'WRBM' and agreement_p > 0.025")["reader"]) == ["r5"]


def test_a_reader_who_lacks_the_others_bias_is_the_odd_one():
    text = str(analyzed(scores() + 9 * (READER > 0) * (MODALITY == 0), by_reader=True))
    assert text.partition("By reader")[2].partition("furthest from the others': ")[2].startswith("'r1'")


def test_a_reader_without_limits_gets_the_reason():
    result = where(((READER > 0) | (CASE == 0)) & ((READER != 1) | (MODALITY == 0)), by_reader=True)
    assert row(result, "r1", "WRBM")["reason"] == "all its differences come from one case"
    assert row(result, "r2", "WRBM")["reason"] == "they take part in no such difference"
    assert "WRBM A minus B for 'r2', because they take part in no such difference" in " ".join(str(result).split())


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_study_has_numbers_or_reasons(name):
    result = DEGENERATE[name]()
    frame, panel = result.by_reader(), result.against_panel()
    assert list(frame["upper_ci_high"].isna()) == list(frame["reason"].notna())
    assert (panel.reason is None) == (panel.upper_ci is not None and np.isfinite(panel.upper_ci).all())
