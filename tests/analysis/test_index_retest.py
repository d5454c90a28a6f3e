"""The SEM, the MDC and the two-way ICCs of repeated readings, against other packages and dense least squares."""

import numpy as np
import pandas as pd
import pytest
from analysis.studies import N_CASES, N_READERS, analyzed, scores
from analysis.test_index_intervals import (
    CLUSTERS,
    TAIL,
    Z,
    analysis_of,
    comparison,
    hull,
    index,
    log_case_distances,
    log_mean_square_distances,
    readings,
    study,
)
from analysis.test_indices import check_ranges
from numpy.testing import assert_allclose
from scipy import stats

import mrmc_jax as mj

FORMS = ("ICC(A,1)", "ICC(C,1)")


def one_reader(by_occasion, **options):
    return analyzed(mj.Study.from_scores(by_occasion[None, :, None]), indices=True, **options)


@pytest.mark.parametrize("intervals", ["classical", "normal"])
def test_judges_taken_as_occasions_have_psychs_iccs(intervals, agreement, expected):
    table = pd.read_csv(agreement / "shrout_fleiss.csv").pivot(index="case", columns="reader", values="score")
    result, theirs = one_reader(table.to_numpy(float), intervals=intervals), expected["icc.shrout_fleiss"]["value"]
    for form, name in zip(FORMS, ("ICC2", "ICC3"), strict=True):
        assert_allclose(index(result, form, "WRWM"), [theirs[name]["icc"], *theirs[name]["ci"]], rtol=1e-8)


@pytest.mark.parametrize("region", ["amygdala", "brainStem", "cerebellum"])
def test_the_sem_and_the_smallest_detectable_difference_of_pet_scans(region, agreement, expected):
    table = pd.read_csv(agreement / "petVT.csv").query("region == @region")
    result = one_reader(table[["test", "retest"]].to_numpy(), intervals="classical")
    theirs = expected[f"repeatability.{region}"]["value"]
    mdc = np.array([theirs["rc"], *theirs["rc_ci"]])
    assert_allclose(index(result, "MDC", "WRWM"), mdc, rtol=1e-8)
    assert_allclose(index(result, "SEM", "WRWM"), theirs["wsd"] * mdc / mdc[0], rtol=1e-8)


def mcgraw_and_wong(y):
    """Both forms with their bounds, and the SEM for agreement, of a full (case, occasion) table."""
    n, k = y.shape
    rows, columns = k * y.mean(1).var(ddof=1), n * y.mean(0).var(ddof=1)
    error = np.sum((y - y.mean(0) - y.mean(1, keepdims=True) + y.mean()) ** 2) / (n - 1) / (k - 1)
    f = rows / error / np.array([1, *stats.f.ppf([1 - TAIL, TAIL], n - 1, (n - 1) * (k - 1))])
    icc = (rows - error) / (rows + (k - 1) * error + k * (columns - error) / n)
    a, b = k * icc / (n * (1 - icc)) * columns, (1 + k * icc * (n - 1) / (n * (1 - icc))) * error
    df = (a + b) ** 2 / (a**2 / (k - 1) + b**2 / (n - 1) / (k - 1))
    quantiles = np.array([1, *stats.f.ppf([1 - TAIL, TAIL], n - 1, df)])
    agreement = n * (rows - quantiles * error) / (quantiles * (k * columns + (k * n - k - n) * error) + n * rows)
    return agreement, (f - 1) / (f + k - 1), np.sqrt((columns - error) / n + error)


def test_one_reader_has_the_textbook_values_and_robust_intervals_hold_the_textbook_ones():
    y = readings("replicates")[:1] + np.array([0, 1, 3])
    classical, robust = analysis_of(y, intervals="classical"), analysis_of(y)
    *iccs, sem = mcgraw_and_wong(y[0, :, 0])
    for form, icc in zip(FORMS, iccs, strict=True):
        assert_allclose(index(classical, form, "WRWM"), icc, rtol=1e-8)
        assert_allclose(hull(index(robust, form, "WRWM")[1:], icc[1:]), index(robust, form, "WRWM")[1:])
    assert_allclose(index(robust, "SEM", "WRWM")[0], sem)


def dense_fit(y):
    """Henderson's method III for (reader, case, occasion) readings: σ²_case, σ²_occasion, σ²_error, and the drift."""
    reader, case, occasion = np.nonzero(~np.isnan(y))
    values = y[reader, case, occasion]
    cases, occasions = (pd.get_dummies(reader * 100 + level).to_numpy(float) for level in (case, occasion))
    both = np.hstack([cases, occasions])
    full, by_case, by_occasion = (x @ np.linalg.pinv(x, 1e-10) for x in (both, cases, occasions))
    forms = full - by_occasion, full - by_case, np.eye(len(values)) - full
    traces = [[np.trace(z.T @ form @ z) for z in (cases, occasions, np.eye(len(values)))] for form in forms]
    drift = np.full_like(y, np.nan)
    drift[reader, case, occasion] = occasions @ (np.linalg.pinv(both, 1e-10) @ values)[cases.shape[1] :]
    return *np.linalg.solve(traces, [values @ form @ values for form in forms]), drift


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("replicates", {"intervals": "normal"}),
        ("replicates with gaps", {}),
        ("replicates with gaps", {"intervals": "normal", "clustered": True}),
        ("replicates with gaps", {"fixed_readers": True}),
    ],
)
def test_a_panel_pools_its_readers_tables(name, options):
    y, result = study(name, **options)
    of_cases, of_occasions, error, drift = dense_fit(y[:, :, 0])
    assert_allclose(index(result, "SEM", "WRWM")[0], np.sqrt(of_occasions + error))
    assert_allclose(index(result, "MDC", "WRWM"), Z * 2**0.5 * index(result, "SEM", "WRWM"))

    steady, counts = y[:, :, 0] - drift, np.sum(~np.isnan(drift), axis=2)
    squares = np.nan_to_num(np.nanmean(steady, 2) - np.nanmean(steady, (1, 2))[:, None]) ** 2
    weights, robust = counts.sum(0), "intervals" not in options
    clusters = CLUSTERS if "clustered" in options else np.arange(N_CASES) if robust else None
    df = weights.sum() ** 2 / np.sum(weights**2) - 1
    between = np.square(log_case_distances(np.average(squares, 0, counts), weights, df, clusters))
    if "fixed_readers" not in options:
        others = [np.average(np.delete(squares, j, 0), None, np.delete(counts, j, 0)) for j in range(N_READERS)]
        changes = others / np.average(squares, None, counts) - 1
        between += stats.t.isf(TAIL, N_READERS - 1) ** 2 * (1 - 1 / N_READERS) * np.sum(changes**2)

    n_occasions = np.count_nonzero(~np.isnan(drift).all(1))
    noise = error * (np.count_nonzero(counts) - N_READERS) / (counts.sum() - n_occasions)
    without_drift = analysis_of(np.stack([steady, y[:, :, 1]], axis=2), **options)
    for form, disagreement, source in zip(FORMS, (of_occasions + error, error), (result, without_drift), strict=True):
        below, above = np.sqrt(between + log_mean_square_distances(comparison(source, "WRWM"))[::-1] ** 2)
        signal = (of_cases + noise) * np.exp([0, -below, above]) - noise
        assert_allclose(index(result, form, "WRWM"), signal / (signal + disagreement))


def test_offsets_units_and_order_change_nothing_and_drift_lowers_only_agreement():
    (y, plain), rng = study("replicates with gaps"), np.random.default_rng(0)
    shifted = 1e6 + 3 * y + rng.normal(0, 20, (N_READERS, 1, 1, 1))
    shuffled = analysis_of(shifted[rng.permutation(N_READERS)][:, rng.permutation(N_CASES)])
    for name, factor in (("ICC(A,1)", 1), ("ICC(C,1)", 1), ("SEM", 3), ("MDC", 3)):
        assert_allclose(index(shuffled, name, "WRWM"), factor * index(plain, name, "WRWM"))
    drifting = analysis_of(y + rng.normal(0, 4, (N_READERS, 1, 1, 3)))
    assert_allclose(index(drifting, "ICC(C,1)", "WRWM"), index(plain, "ICC(C,1)", "WRWM"))
    assert index(drifting, "ICC(A,1)", "WRWM")[0] < index(plain, "ICC(A,1)", "WRWM")[0] - 0.05


def test_a_reader_who_repeats_nothing_takes_no_part():
    y = readings("replicates")
    y[1:, :, :, 1:] = np.nan
    for form, icc in zip(FORMS, mcgraw_and_wong(y[0, :, 0]), strict=False):
        assert_allclose(index(analysis_of(y, intervals="normal"), form, "WRWM"), icc)


def test_the_sem_and_the_mdc_follow_the_transform():
    y = scores(n_replicates=3)
    of_logs, logs, percents = analyzed(np.log(y)), *(analyzed(y, transform=name) for name in ("log", "percent"))
    for name in ("SEM", "MDC"):
        plain = index(of_logs, name, "WRWM")
        assert_allclose(logs.indices().query("index == @name").ratio.iloc[0], np.exp(plain[0]))
        assert_allclose(index(percents, name, "WRWM"), 200 * np.tanh(plain / 2))


def test_what_is_lacking_has_a_reason():
    y = readings("replicates")[:1]
    drift_alone = analysis_of(y[..., :1] + np.arange(3)).indices().query("kind == 'WRWM' and comparison == 'A'")
    consistency = drift_alone.set_index("index").loc["ICC(C,1)"]
    assert consistency.value == 1 and "no noise" in consistency.reason
    y[:, 0, :, 0] = y[:, 1, :, 2] = y[:, 2:, :, 1:] = np.nan
    table = analysis_of(y).indices().query("kind == 'WRWM' and comparison == 'A'").set_index("index")
    assert "drift cannot be told from noise" in table.reason["ICC(A,1)"] and table.value["SEM"] > 0


def test_a_reader_with_few_cases_and_many_gaps_has_a_number_or_a_reason():
    rng, has_interval = np.random.default_rng(0), []
    for _ in range(20):
        y = np.round(rng.normal(size=(rng.integers(2, 7), 3)) + rng.uniform(0, 3) * rng.normal(size=(1, 3)))
        y[1:][rng.random(y[1:].shape) < 0.4] = np.nan
        table = one_reader(y).indices()
        check_ranges(table)
        has_interval.append(table.query("index == 'ICC(C,1)' and kind == 'WRWM'").reason.isna().item())
    assert any(has_interval) and not all(has_interval)


def test_the_rows_come_last_and_without_replicates_the_iccs_are_brwms_alone():
    names = list(study("replicates with gaps")[1].indices()["index"])
    assert names[-11:] == ["upper quantile", *[*FORMS, "SEM", "MDC"] * 2, "SD ratio", "SD ratio"]
    for n_modalities in (1, 2):
        table = analyzed(scores(n_modalities)).indices()
        assert set(table.kind[table["index"].isin(FORMS)]) == {"BRWM"}
        assert table.reason[table["index"].isin(["SEM", "MDC"])].notna().sum() == 2


def test_the_text_gives_the_unit_of_a_size_and_none_for_a_ratio():
    lines = str(analysis_of(readings("replicates"), units="mm")).splitlines()
    has_unit = {
        name: "in mm" in line for line in lines for name in ("MDC", "SD ratio") if line.strip().startswith(name)
    }
    assert has_unit == {"MDC": True, "SD ratio": False}
