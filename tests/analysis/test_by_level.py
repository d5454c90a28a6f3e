"""Limits by level, against Bland and Altman's regression, the flat limits, and known curves."""

import numpy as np
import pandas as pd
import pytest
from analysis.studies import DEGENERATE, MODALITY, READER, analyzed, scores, where

import mrmc_jax as mj
from mrmc_jax.analysis.tally import cells_of, tally
from mrmc_jax.records.pairs import case_levels, pairs

Z = 1.959963984540054
COLUMNS = ["level", *(name + end for name in ("mean", "lower", "upper") for end in ("", "_ci_low", "_ci_high"))]


def proportional(seed, n_readers=5, n_cases=120, n_replicates=1):
    """The test reads 10% high, and each reading has an error of 5% of the size, of which a fifth is the reader's."""
    rng = np.random.default_rng(seed)
    size = 30 * np.exp(0.6 * rng.normal(size=(1, n_cases, 1, 1)))
    errors = 0.8**0.5 * rng.normal(size=(n_readers, n_cases, 2, n_replicates))
    errors += 0.2**0.5 * rng.normal(size=(n_readers, 1, 2, 1))
    return size * (1 + np.array([[0.05], [-0.05]]) + 0.05 * errors)


@pytest.mark.parametrize("kind", ["WRBM", "BRBM", "BRWM", "WRWM"])
def test_the_tally_is_that_of_every_pair_listed(kind):
    values = np.where(np.random.default_rng(1).random((6, 24, 2, 3)) < 0.4, np.nan, scores(n_replicates=3))
    values = values[:, :, :1] if kind == "WRWM" else values
    sums, (_, cases, _, differences) = (
        tally(kind, values, cells_of(values, None, False)),
        zip(*pairs(values, kind), strict=True),
    )
    listed = pd.Series(np.concatenate(differences)).groupby(np.concatenate(cases))
    used = sums.by_case > 0
    np.testing.assert_allclose(sums.by_case[used] * (2 if kind == "BRWM" else 1), listed.size())
    np.testing.assert_allclose(sums.of_cases(sums.mean)[used], listed.mean(), atol=1e-12)
    np.testing.assert_allclose(sums.of_cases(sums.square)[used], listed.apply(lambda d: np.mean(d**2)))


@pytest.mark.parametrize("kind", ["WRBM", "BRBM", "BRWM", "WRWM"])
def test_where_nothing_varies_the_limits_are_nearly_the_flat_ones(kind):
    result = analyzed(mj.read_study(mj.__path__[0] + "/data/simulated_study.csv"))
    row, table = result.comparison(kind), result.by_level(kind)
    assert list(table) == COLUMNS and len(table) == 5
    np.testing.assert_allclose(table[["lower", "upper"]], [[row.lower, row.upper]] * 5, atol=0.1 * row.upper)
    assert (table.upper_ci_low < table.upper).all() and (table.upper < table.upper_ci_high).all()


def test_the_bands_cover_a_proportional_bias_and_spread():
    levels, held, n = np.array([14, 30, 65]), [], 40
    for seed in range(n):
        table = analyzed(proportional(seed)).by_level("BRBM", at=levels)
        upper, (low, high) = levels * (0.1 + Z * 0.05 * 2**0.5), table.attrs["slope_ci"]
        held.append([*((table.upper_ci_low < upper) & (upper < table.upper_ci_high)), low < 0.1 < high])
        np.testing.assert_allclose(table.upper - table.lower, 2 * Z * 0.05 * 2**0.5 * levels, rtol=0.4)
    assert np.mean(held, axis=0).min() > 0.9 - 2 * np.sqrt(0.9 * 0.1 / n)


def test_bounded_scores_with_zeros_narrow_at_both_ends():
    rng = np.random.default_rng(0)
    values = 5.0 * rng.binomial(20, rng.beta(0.6, 0.6, (1, 120, 1)), (5, 120, 2))
    levels = np.array([2, 50, 98])
    table = analyzed(values).by_level("BRWM", modality="A", at=levels)
    assert (values.max(0) == 0).any()
    np.testing.assert_allclose(table.upper, Z * np.sqrt(2 * levels * (100 - levels) / 20), rtol=0.35)


def test_replicates_and_a_transform():
    values, levels = proportional(0, n_replicates=2), np.array([15, 60])
    plain = analyzed(values).by_level("WRWM", modality="B", at=levels)
    np.testing.assert_allclose(plain.upper - plain.lower, 2 * Z * 0.05 * 1.6**0.5 * levels / 0.95, rtol=0.15)
    result = analyzed(values, transform="log")
    table = result.by_level("WRBM", at=levels)
    np.testing.assert_allclose(table.ratio_upper, result.comparison("WRBM").ratio.upper, rtol=0.02)
    with pytest.raises(mj.InputError, match="above 0 under a transform"):
        result.by_level("WRBM", at=0)


def test_clusters_and_a_sample_of_readers_widen_the_bands():
    values = np.repeat(proportional(0, n_cases=24), 5, axis=1)

    def width(clusters=None, **options):
        table = analyzed(mj.Study.from_scores(values, clusters=clusters), **options).by_level("WRBM", at=30)
        return float((table.mean_ci_high - table.mean_ci_low).iloc[0])

    assert width(np.arange(120) // 5, fixed_readers=True) > 2 * width(fixed_readers=True) < width()


def test_agreement_is_shown_at_the_levels_whose_bands_are_inside_the_margin():
    result = analyzed(proportional(0), margin=10)
    ((low, high),) = result.by_level("WRBM").attrs["agreement"]
    outer = result.by_level("WRBM", at=[low, high, 1.03 * high]).upper_ci_high
    assert low == pytest.approx(case_levels(proportional(0)).min()) and outer[1] < 10 < outer[2]


def test_nothing_is_extrapolated_in_silence_and_what_is_lacking_is_named():
    result = analyzed(scores())
    with pytest.warns(mj.AnalysisWarning, match="limits at 500 are extrapolated"):
        result.by_level("WRBM", at=[50, 500])
    for at in ("high", [], [1, np.nan], [[1, 2]]):
        with pytest.raises(mj.InputError, match="at must be"):
            result.by_level("WRBM", at=at)
    with pytest.raises(mj.InputError, match="because no reader read a case in both"):
        where(READER % 2 == MODALITY).by_level("WRBM")


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_studies_give_numbers_or_reasons(name):
    plain = DEGENERATE[name]()
    options = {name: getattr(plain.options, name) for name in ("reference", "transform", "margin")}
    result = analyzed(plain.study, test="A", **options, by_level=True, indices=True)
    assert all(curve.reason or np.isfinite(curve.points[0].upper_ci).all() for curve in result.level_curves)
    assert all(row.reason or row.ci[0] <= row.value <= row.ci[1] for row in result.index_rows)
    assert "nan" not in str(result).replace("concordance", "")


def test_the_slope_example_is_near_bland_and_altmans_regression(data):
    table = analyzed(data / "inputs" / "slope.csv", modality_columns="new,old").by_level("WRBM", at=[2000, 12000])
    assert table.attrs["slope_ci"][0] < -0.4908 < table.attrs["slope_ci"][1]
    theirs = np.array([[-256, 452], [-7299, -2321]])
    for side, limits in zip(("lower", "upper"), theirs.T, strict=True):
        assert ((table[f"{side}_ci_low"] < limits) & (limits < table[f"{side}_ci_high"])).all()
    np.testing.assert_allclose(table.loc[1, ["lower", "upper"]], theirs[1], rtol=0.03)


def test_milk_is_bland_and_altmans_regression(agreement, expected):
    theirs = expected["regression_limits.milk"]["value"]
    result = analyzed(agreement / "milk.csv", modality="meth", case="item", score="y", test="Trig")
    table = result.by_level("WRBM", at=theirs["at"])
    assert table.attrs["slope"] == pytest.approx(theirs["slope"], rel=1e-9)
    for side in ("lower", "upper"):
        np.testing.assert_allclose(table[side], theirs[f"{side}_constant_sd"], atol=0.002)


def test_the_lymphocyte_densities_are_inside_at_every_level(public):
    result = analyzed(public / "pilotHTT.csv", test="camic", reference="pathp")
    values = result.study.scores[:, :, [result.study.modalities.index("camic")], None]
    _, cases, _, differences = map(np.hstack, zip(*pairs(values, "BRWM"), strict=True))
    levels, place = np.unique(case_levels(values)[cases], return_inverse=True)
    inside = np.abs(differences) <= result.by_level("BRWM", modality="camic", at=levels).upper.to_numpy()[place]
    shares = pd.Series(inside).groupby(np.searchsorted([10, 40], levels[place])).mean()
    assert len(shares) == 3 and shares.between(0.91, 0.97).all()
    assert "--by-level" in " ".join(result.warnings)
