"""One test reading against the mean of the other readers, beside the listed differences and closed forms."""

import json

import numpy as np
import pytest
from analysis.studies import CASE, MODALITY, N_CASES, N_READERS, READER, analyzed, scores, where
from scipy import stats

import mrmc_jax as mj
from mrmc_jax.analysis.fits import ComparisonFit, fit_anova
from mrmc_jax.analysis.readers.against_panel import against_panel
from mrmc_jax.analysis.readers.panel_means import panel_errors
from mrmc_jax.estimation.pairing import Pairing

DEVICE = (READER == 0) == (MODALITY == 0)
GAPS = np.random.default_rng(1).random(READER.shape) > 0.3


def listed(values):
    """(reader, case), by a loop over the readings."""
    differences = np.full(values.shape[:2], np.nan)
    for reader, case in np.ndindex(differences.shape):
        others = np.delete(values[:, case, 1], reader)
        if not np.isnan(others).all():
            differences[reader, case] = values[reader, case, 0] - np.nanmean(others)
    return differences


@pytest.mark.parametrize("read", [DEVICE, DEVICE & GAPS], ids=["complete", "gaps"])
def test_a_device_against_this_panel_is_bland_and_altmans_analysis(read):
    result = where(read, fixed_readers=True, intervals="classical").against_panel()
    differences = listed(np.where(read, scores(), np.nan))[0]
    differences = differences[~np.isnan(differences)]
    n, mean, sd = len(differences), differences.mean(), differences.std(ddof=1)
    assert (result.kind, result.label, result.cases) == ("panel", "A minus the panel's mean on B", n)
    np.testing.assert_allclose([result.mean, result.variance], [mean, sd**2], rtol=1e-10)
    np.testing.assert_allclose(result.mean_ci, stats.t.interval(0.95, n - 1, mean, sd / n**0.5), rtol=1e-7)
    factors = stats.nct.ppf([0.025, 0.975], n - 1, stats.norm.ppf(0.975) * n**0.5) / n**0.5
    np.testing.assert_allclose(result.upper_ci, mean + factors * sd, rtol=1e-7)


def test_a_new_panel_adds_the_variance_of_its_mean_offset():
    """σ²_reader / J, from the two-way table of the panel."""
    panel, result = scores()[1:, :, 1], where(DEVICE).against_panel()
    j, k = panel.shape
    residuals = panel - panel.mean(0) - panel.mean(1, keepdims=True) + panel.mean()
    offsets = panel.mean(1).var(ddof=1) - np.sum(residuals**2) / ((j - 1) * (k - 1)) / k
    differences = scores()[0, :, 0] - panel.mean(0)
    assert result.variance == pytest.approx(differences.var(ddof=1) + offsets / j, rel=1e-10)
    assert result.mean_variance == pytest.approx(differences.var(ddof=1) / k + offsets / j, rel=1e-10)
    assert result.readers == N_READERS and "mean of 5 other readers" in result.note


@pytest.mark.parametrize(
    ("read", "n_others"), [(READER >= 0, N_READERS - 1), (READER // 3 == MODALITY, 3)], ids=["crossed", "two panels"]
)
def test_it_is_brbm_less_the_spread_within_a_panel(read, n_others):
    """E (x − ȳ)² = E (x − y)² − (1 − 1/n) Var(y), and BRWM's V is twice that variance."""
    result = where(read)
    panel, brbm, brwm = result.against_panel(), result.comparison("BRBM"), result.comparison("BRWM", modality="B")
    expected = brbm.mean, brbm.mean_variance, brbm.variance - (1 - 1 / n_others) * brwm.variance / 2
    np.testing.assert_allclose([panel.mean, panel.mean_variance, panel.variance], expected, rtol=1e-9)


def test_no_reading_is_compared_with_a_mean_that_holds_its_own_reader():
    read = GAPS & ((MODALITY == 1) | (READER == 0))
    moved = scores() + 100 * (READER == 0) * MODALITY * CASE
    before, after = (where(read, values).against_panel() for values in (scores(), moved))
    assert before.mean == pytest.approx(np.nanmean(listed(np.where(read, scores(), np.nan))))
    np.testing.assert_allclose([after.upper, *after.mean_ci], [before.upper, *before.mean_ci], rtol=1e-9)


def test_the_jackknife_is_that_of_deleting_each_reader_from_the_table():
    values = np.where(GAPS, scores(), np.nan)
    whole, clusters = listed(values), np.arange(N_CASES) // 2
    (error,) = panel_errors(values[..., None], clusters, 3.0)
    parts = [listed(np.delete(values, reader, 0)) for reader in range(N_READERS)]
    changes = np.array([[np.nanmean(part) - np.nanmean(whole), np.nanvar(part) - np.nanvar(whole)] for part in parts])
    counts = np.sum(~np.isnan(whole), axis=1)
    changes -= np.outer(counts / counts.sum(), changes.sum(0))
    size = counts.sum() ** 2 / np.sum(counts**2)
    np.testing.assert_allclose([error.size, *error.jackknife], [size, *(1 - 1 / size) * np.sum(changes**2, axis=0)])


def test_copies_of_a_case_in_its_cluster_add_no_information():
    half = scores()[:, : N_CASES // 2]
    copies = mj.Study.from_scores(np.repeat(half, 2, axis=1), clusters=np.arange(N_CASES) // 2)
    once, twice = analyzed(half).against_panel(), analyzed(copies).against_panel()
    np.testing.assert_allclose([twice.variance, twice.mean_variance], [once.variance, once.mean_variance], rtol=1e-9)
    assert twice.clusters == N_CASES // 2


def test_replicates_give_single_test_readings_against_the_mean_of_the_readers_means():
    values = scores(n_replicates=2)
    values[1, :, 1, 1] = np.nan
    means = np.nanmean(values[:, :, 1], axis=2)
    differences = np.array([listed(np.stack([values[:, :, 0, r], means], axis=2)) for r in range(2)])
    result = analyzed(values, fixed_readers=True).against_panel()
    expected = differences.var() + differences.mean((0, 1)).var(ddof=1) / N_CASES
    np.testing.assert_allclose([result.mean, result.variance], [differences.mean(), expected], rtol=1e-10)
    assert result.inside == np.mean((result.lower <= differences) & (differences <= result.upper))


@pytest.mark.parametrize("seed", range(3))
def test_order_and_units_change_nothing(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(READER.shape) > 0.25, scores(seed=seed), np.nan)
    shuffled = 1e6 + 7 * values[rng.permutation(N_READERS)][:, rng.permutation(N_CASES)]
    first, second = (analyzed(each).against_panel() for each in (values, shuffled))
    for name in ("mean_ci", "lower_ci", "upper_ci"):
        np.testing.assert_allclose(getattr(second, name), 7 * np.array(getattr(first, name)), rtol=1e-7)


def test_the_intervals_cover_for_new_panels_with_slopes_and_heavy_tails():
    rng, n_studies, j, k = np.random.default_rng(0), 100, 5, 40

    def draw(n):
        level, (offsets, slopes) = rng.normal(size=(n, 1, k, 1)), rng.normal(size=(2, n, j + 1, 1, 2))
        offsets[:, 0] = slopes[:, 0] = 0
        values = level * (10 + slopes) + offsets + rng.standard_t(5, (n, j + 1, k, 2)) / 2
        return np.where(DEVICE[:, :1], values, np.nan)

    # The device's noise, and a fifth of a panel reader's noise, offset and slope.
    noise = 5 / 3 / 4
    upper = stats.norm.ppf(0.975) * np.sqrt(noise + (noise + 2) / j)
    studies = draw(n_studies)
    first = analyzed(studies[0])
    anovas = (fit_anova(("A", "B"), values[..., None], None, "auto", False) for values in studies)
    results = [against_panel(ComparisonFit(anova, Pairing("brbm")), first.study, first.options) for anova in anovas]
    for name, truth in {"mean_ci": 0, "upper_ci": upper, "lower_ci": -upper}.items():
        covered = np.mean([getattr(each, name)[0] <= truth <= getattr(each, name)[1] for each in results])
        assert covered > 0.95 - 3 * (0.95 * 0.05 / n_studies) ** 0.5


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (lambda: where(READER < 2), "no reading has two or more other readers of its case in B"),
        (lambda: where(READER == 0), "no case was read in A and B by two different readers"),
        (lambda: where(CASE == 0), "all its differences come from one case"),
        (lambda: analyzed(scores(1)), "it needs a test modality and a reference"),
    ],
)
def test_a_design_without_such_limits_gets_the_reason(result, reason):
    comparison = result().against_panel()
    assert (comparison.lower, comparison.reason) == (None, reason)


def test_readings_that_all_agree_have_limits_of_no_width():
    result = analyzed(scores()[[0] * N_READERS][..., [0, 0]] + 0.1 * (MODALITY == 0), margin=1).against_panel()
    assert result.lower == result.upper == pytest.approx(0.1) and result.agreement_test is None


def test_it_reaches_the_outputs_only_when_asked_for():
    options = {"reference": "C", "transform": "log", "margin": 1.3}
    plain, asked = analyzed(scores(3), **options), analyzed(scores(3), against_panel=True, **options)
    assert "against_panel" not in plain.to_dict() and "Against the panel" not in str(plain)
    second = plain.against_panel("B")
    assert second.ratio.mean == pytest.approx(np.exp(np.mean(listed(np.log(scores(3)[..., 1:])))))
    assert json.loads(json.dumps(asked.to_dict()))["against_panel"][1]["upper"] == second.upper
    assert "geometric mean of 5 other readers" in " ".join(str(asked).split())
    assert f"{second.ratio.upper:.3f}" in str(asked).partition("Against the panel")[2]
    with pytest.raises(mj.InputError, match="modality= must be one of 'A', 'B'"):
        plain.against_panel()
