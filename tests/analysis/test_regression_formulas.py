"""The lines and their intervals, against mcr's values and textbook computations. Nothing here compiles."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from analysis.studies import N_CASES, N_READERS, READER, scores
from scipy import stats

from mrmc_jax.analysis.regression import slopes
from mrmc_jax.analysis.regression.case_means import CaseMeans
from mrmc_jax.analysis.regression.terms import line_terms
from mrmc_jax.records.regression import METHODS

LEVELS = np.array([40.0, 60.0])


def terms_of(values, method, *, clusters=None, fixed=False, levels=LEVELS, error_ratio=1.0):
    """From (reader, case, modality) readings, the test first."""
    means = CaseMeans.from_scores(values[..., None], clusters, fixed)
    return line_terms(means, method, levels, error_ratio, 0.025)


def widths(terms):
    return terms.bounds[1] - terms.bounds[0]


def published_pairs(agreement, name):
    table = pd.read_csv(agreement / f"{name}.csv")
    if name == "DCLHb":
        return np.stack([table.filter(like=device).mean(axis=1) for device in ("HEMOCUE", "SIGMA")], axis=1)
    table = table.query("repl == 1") if name == "sbp" else table
    methods = {"plvol": ["Nadler", "Hurley"], "milk": ["Trig", "Gerber"], "sbp": ["S", "J"]}[name]
    return table.pivot(index="item", columns="meth", values="y")[methods].to_numpy(float)


@pytest.mark.parametrize(
    "key",
    [
        *(f"deming.{name}" for name in ("plvol", "plvol.ratio", "sbp", "DCLHb", "DCLHb.ratio")),
        *(f"passing_bablok.{name}" for name in ("milk", "sbp", "DCLHb")),
    ],
)
def test_the_values_of_mcr(agreement, key):
    value = json.loads((agreement / "expected_more.json").read_text())[key]["value"]
    method, name = key.replace("_", "-").split(".")[:2]
    expected = value.get("jackknife", value)
    levels = np.array([row["level"] for row in expected["bias"]], float)
    terms = terms_of(
        published_pairs(agreement, name)[None], method, levels=levels, error_ratio=value.get("error_ratio")
    )
    rows = [expected["slope"], expected["intercept"], *expected["bias"]]
    assert terms.values == pytest.approx([row.get("estimate", row.get("bias")) for row in rows], abs=1e-8)
    intervals = np.array([row["ci"] for row in rows if "ci" in row])
    assert terms.bounds.T[: len(intervals)] == pytest.approx(intervals, abs=1e-8)


def principal_axis(y, x, error_ratio=1.0):
    """Deming's terms, from the major axis of the readings once their errors are made equal."""
    run, rise = np.linalg.eigh(np.cov(x, y * np.sqrt(error_ratio)))[1][:, 1]
    slope = rise / run / np.sqrt(error_ratio)
    return np.array([slope, *(y.mean() - slope * x.mean() + (slope - 1) * np.append(0, LEVELS))])


def jackknife_half_widths(refits, df):
    return stats.t.ppf(0.975, df) * np.sqrt((len(refits) - 1) * np.var(refits, axis=0))


@pytest.mark.parametrize("error_ratio", [0.01, 1.0, 7.0])
def test_deming_is_refitted_without_each_cluster(error_ratio):
    values, clusters = scores(), np.arange(N_CASES) // 3
    means = values.mean(0)
    terms = terms_of(values, "deming", clusters=clusters, fixed=True, error_ratio=error_ratio)
    refits = [principal_axis(*means[clusters != cluster].T, error_ratio) for cluster in range(8)]
    assert terms.values == pytest.approx(principal_axis(*means.T, error_ratio), rel=1e-10)
    assert widths(terms) / 2 == pytest.approx(jackknife_half_widths(refits, 6), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_readers_without_noise_give_the_t_interval_over_readers(method):
    rng = np.random.default_rng(0)
    size = rng.uniform(30, 70, N_CASES)
    offsets, gains = rng.normal(1, 1, (N_READERS, 1)), rng.normal(1.1, 0.05, (N_READERS, 1))
    terms = terms_of(np.stack(np.broadcast_arrays(offsets + gains * size, size), axis=2), method)
    own_terms = np.hstack([gains, offsets + (gains - 1) * np.append(0, LEVELS)])
    expected = stats.t.interval(0.95, N_READERS - 1, own_terms.mean(0), stats.sem(own_terms))
    assert terms.bounds == pytest.approx(np.array(expected), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_device_is_fixed_and_its_panel_is_a_sample(method):
    size, offsets = np.linspace(30, 70, N_CASES), np.array([0, -2, -1, 0, 1, 2.0])
    values = np.where((READER == 0) == [True, False], (size + offsets[:, None])[..., None], np.nan)
    half_width = stats.t.ppf(0.975, 4) * stats.sem(offsets[1:])
    assert widths(terms_of(values, method)) / 2 == pytest.approx([0, *[half_width] * 3], abs=1e-9)


def test_readers_with_cases_of_their_own_are_left_out_with_them():
    rng = np.random.default_rng(1)
    readers, size = np.arange(600) % 6, rng.uniform(30, 70, 600)
    pairs = np.stack([size + rng.normal(0, 1, 6)[readers], size], axis=1)
    terms = terms_of(np.where((np.arange(6)[:, None] == readers)[..., None], pairs, np.nan), "deming")
    refits = [principal_axis(*pairs[readers != reader].T) for reader in range(6)]
    assert widths(terms)[2:] / 2 == pytest.approx(jackknife_half_widths(refits, 5)[2:], rel=0.02)


def dense_slopes(x, y):
    """In Passing and Bablok's order, from whole numbers, among which ties and slopes of −1 are exact."""
    first, second = np.triu_indices(len(x), 1)
    run, rise = x[second] - x[first], y[second] - y[first]
    run, rise = run[run + rise != 0], rise[run + rise != 0]
    listed = np.sort(np.where(run == 0, np.inf, rise / np.where(run == 0, 1, run)))
    return np.append(listed[listed > -1], np.full(np.sum(listed < -1), np.inf))


@pytest.mark.parametrize("most_listed", [0, 500], ids=["counted", "listed"])
@pytest.mark.parametrize("spread", [2, 30, 1e6])
def test_the_selected_slopes_are_those_of_the_sorted_list(monkeypatch, most_listed, spread):
    monkeypatch.setattr(slopes, "_MOST_LISTED", most_listed)
    rng = np.random.default_rng(2)
    x = np.round(spread * rng.normal(5, 1, 80))
    y = np.round(x + spread * rng.normal(0, 0.5, 80))
    expected = dense_slopes(x, y)
    # Tenths have no exact binary form, so their ties hold only up to rounding.
    means = CaseMeans.from_scores(0.1 * np.stack([y, x], axis=1)[None, :, :, None] + 0.7, None, False)
    pairwise = slopes.PairwiseSlopes(means.x, means.y, means.rounding)
    ranks = np.linspace(1, len(expected), 13).astype(int)
    assert pairwise.count == len(expected)
    assert [pairwise.at(rank) for rank in ranks] == pytest.approx(expected[ranks - 1], rel=1e-9, abs=1e-12)
    assert pairwise.at(1000.5) == pytest.approx(expected[999:1001].mean(), rel=1e-9)
    assert (pairwise.at(0.5), pairwise.at(len(expected) + 0.5)) == (-np.inf, np.inf)


def test_each_cases_concordant_pairs():
    first, second = np.random.default_rng(3).integers(0, [[37], [9]], (2, 90)) / 1.0
    expected = np.sum(np.sign(first[:, None] - first) * np.sign(second[:, None] - second), axis=1)
    assert slopes.kendall_scores(first, second).tolist() == expected.tolist()


def test_a_large_study_has_its_median_slope_without_holding_the_rest():
    """The 5,000 cases have 100 MB of slopes."""
    rng = np.random.default_rng(4)
    values = rng.normal(50, 10, (1, 5000, 1)) + rng.normal(0, 2, (3, 5000, 2))
    tracemalloc.start()
    slope = terms_of(values, "passing-bablok").values[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    y, x = values.mean(0).T
    u, e = x + y, y - slope * x
    n_below = sum(np.count_nonzero((u > u[case]) & (e < e[case])) for case in range(5000))
    assert n_below == 5000 * 4999 / 4 and peak < 1e7


@pytest.mark.parametrize("method", METHODS)
def test_order_and_units_change_nothing(method):
    rng = np.random.default_rng(5)
    values = np.where(rng.random((N_READERS, N_CASES, 2)) < 0.8, scores(), np.nan)
    clusters, order = np.arange(N_CASES) // 2, rng.permutation(N_CASES)
    terms = terms_of(values, method, clusters=clusters)
    changed = terms_of(1e3 * values[::-1, order], method, clusters=clusters[order], levels=1e3 * LEVELS)
    assert changed.bounds == pytest.approx(terms.bounds * [1, 1e3, 1e3, 1e3], rel=1e-9)
    moved = terms_of(values + 1e6, method, clusters=clusters, levels=LEVELS + 1e6)
    assert moved.bounds[:, [0, 2, 3]] == pytest.approx(terms.bounds[:, [0, 2, 3]], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_copies_of_a_case_in_its_cluster_add_no_precision(method):
    values = np.concatenate([scores(seed=seed) for seed in range(3)], axis=1)
    copied, clusters = np.repeat(values, 4, axis=1), np.repeat(np.arange(72), 4)
    assert widths(terms_of(copied, method, clusters=clusters)) == pytest.approx(widths(terms_of(values, method)), 0.15)


@pytest.mark.parametrize("method", METHODS)
def test_readers_who_read_alike_add_nothing(method):
    values = scores()[[0] * N_READERS]
    sampled, fixed = terms_of(values, method), terms_of(values, method, fixed=True)
    assert sampled.bounds[:, 2:] == pytest.approx(fixed.bounds[:, 2:], rel=1e-9)
    assert sampled.bounds[:, 1] == pytest.approx(fixed.bounds_at_zero, rel=1e-9)


def test_one_wild_reading_hardly_moves_passing_bablok():
    values = np.concatenate([scores(seed=seed) for seed in range(3)], axis=1)
    wild = values.copy()
    wild[0, 0, 0] = 5000
    assert np.all(widths(terms_of(wild, "passing-bablok")) < 1.5 * widths(terms_of(values, "passing-bablok")))


def test_the_intercept_of_readings_about_zero_has_the_error_of_their_median():
    values = np.where(READER == 0, scores(), np.nan)
    values -= np.nanmedian(values[..., 1])
    terms = terms_of(values, "passing-bablok")
    residuals = np.sort(values[0] @ [1, -terms.values[0]])
    # Of 24 values, the 7th and the 18th hold the median in 97.7% of samples.
    assert terms.bounds[:, 1] == pytest.approx(residuals[[6, 17]], abs=0.1 * (residuals[17] - residuals[6]))


@pytest.mark.parametrize("method", METHODS)
def test_coverage_with_five_readers_gaps_clusters_and_heavy_tails(method):
    rng, n_trials, clusters = np.random.default_rng(6), 200, np.arange(45) // 3
    covered = np.zeros(4)
    for _ in range(n_trials):
        size = rng.normal(50, 10, 15)[clusters] + rng.normal(0, 10, 45)
        readers = rng.normal(0, 1.5, (5, 1, 2)) + rng.normal(0, 0.04, (5, 1, 2)) * (size[:, None] - 50)
        values = size[:, None] + readers + rng.normal(0, 1, (15, 2))[clusters] + rng.standard_t(3, (5, 45, 2))
        low, high = terms_of(np.where(rng.random((5, 45, 1)) < 0.7, values, np.nan), method, clusters=clusters).bounds
        covered += (low <= [1, 0, 0, 0]) & (high >= [1, 0, 0, 0])
    assert covered.min() / n_trials > 0.95 - 3 * np.sqrt(0.95 * 0.05 / n_trials)
