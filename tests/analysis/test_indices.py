"""The indices, against other packages' values, closed forms, and every pair listed."""

import numpy as np
import pandas as pd
import pytest
from analysis.studies import CASE, DEGENERATE, MODALITY, READER, analyzed, different_readers, scores, where
from scipy import stats

import mrmc_jax as mj

MITOTIC = {"case": "roiID", "reader_columns": "observer.*", "reference": "microscope", "test": "scanner.A"}
LONG = {"modality": "meth", "case": "item", "score": "y"}


def index(result, name, kind, comparison=None):
    """The value and the two ends."""
    table = result.indices()
    rows = table[
        (table["index"] == name) & (table.kind == kind) & ((table.comparison == comparison) | (comparison is None))
    ]
    (numbers,) = rows[["value", "ci_low", "ci_high"]].to_numpy()
    return numbers


def close(ours, *theirs, rtol=1e-8):
    np.testing.assert_allclose(ours, np.hstack(theirs).astype(float), rtol=rtol)


@pytest.fixture
def pair(agreement):
    """Two methods' readings of each case, by the name of their entry."""

    def study(name, **options):
        if name == "dclhb":
            table = pd.read_csv(agreement / "DCLHb.csv")
            values = np.column_stack([table.filter(like=method).mean(axis=1) for method in ("HEMO", "SIGMA")])
            return analyzed(values[None], intervals="normal", **options)
        if name == "plvol":
            return analyzed(agreement / "plvol.csv", **LONG, test="Nadler", intervals="normal", **options)
        table = pd.read_csv(agreement / "sbp.csv").query("repl == 1")
        return analyzed(table, **LONG, test="J", reference="S", intervals="normal", **options)

    return study


@pytest.mark.parametrize("name", ["shrout_fleiss", "mitotic"])
def test_the_six_iccs(name, agreement, public, expected):
    if name == "mitotic":
        result, label = analyzed(public / "dfCountROI20180627.csv", **MITOTIC, intervals="normal"), "microscope"
        assert index(result, "CCC", "BRWM", label)[0] == pytest.approx(
            expected["occc.mitotic"]["value"]["occc_divisor_n"]
        )
    else:
        result, label = analyzed(agreement / "shrout_fleiss.csv", intervals="normal"), None
    for ours, theirs in zip(
        ("1", "A,1", "C,1", "k", "A,k", "C,k"), expected[f"icc.{name}"]["value"].values(), strict=True
    ):
        close(index(result, f"ICC({ours})", "BRWM", label), theirs["icc"], theirs["ci"])


def test_replicated_aortic_diameters(agreement, expected):
    columns = {"reader": "observer", "case": "subject", "score": "value", "intervals": "normal"}
    result = analyzed(agreement / "Borgbjerg_m.csv", **columns, replicate="measurement")
    iccs, theirs = (expected[f"{name}.borgbjerg_m"]["value"] for name in ("icc.replicates", "reproducibility"))
    close([index(result, "ICC(A,1)", "BRWM")[0], index(result, "ICC(1)", "WRWM")[0]], iccs["inter"], iccs["intra"])
    close(index(result, "RDC", "BRWM"), theirs["rdc"], theirs["rdc_ci"])
    close(index(result, "RC", "WRWM"), theirs["rc"], theirs["rc_ci"])
    once = analyzed(agreement / "Borgbjerg.csv", **columns)
    close(index(once, "CCC", "BRWM")[0], expected["occc.borgbjerg"]["value"]["occc_divisor_n"])


@pytest.mark.parametrize("name", ["amygdala", "brainStem", "cerebellum", "sbp_J"])
def test_repeatability(name, agreement, expected):
    if name == "sbp_J":
        study = mj.Study.from_frame(pd.read_csv(agreement / "sbp.csv").query("meth == 'J'"), **LONG, replicate="repl")
    else:
        table = pd.read_csv(agreement / "petVT.csv").query("region == @name")
        study = mj.Study.from_scores(table[["test", "retest"]].to_numpy()[None, :, None])
    result, theirs = analyzed(study, intervals="normal"), expected[f"repeatability.{name}"]["value"]
    close(index(result, "RC", "WRWM"), theirs["rc"], theirs["rc_ci"])
    close(index(result, "wCV", "WRWM"), theirs["wcv_qiba"], theirs["wcv_qiba_ci"])


@pytest.mark.parametrize("name", ["sbp_JS", "dclhb"])
def test_lins_concordance_and_the_quantiles(name, pair, expected):
    result, ccc, theirs = pair(name), expected[f"ccc.{name}"]["value"], expected[f"nonparametric.{name}"]["value"]
    close(index(result, "CCC", "WRBM"), ccc["ccc"], ccc["ci"])
    for side, value in zip(("lower", "upper"), theirs["quantiles"]["type7"][::2], strict=True):
        close(index(result, f"{side} quantile", "WRBM"), value, theirs["order_intervals"][side]["values"])
    as_readers = analyzed(result.study.scores[0, :, [0, -1], None], intervals="normal")
    close(index(as_readers, "CCC", "BRWM"), ccc["ccc"], ccc["ci"])


@pytest.mark.parametrize("name", ["dclhb", "plvol"])
def test_total_deviation_and_coverage(name, pair, expected):
    entry = expected[f"tdi_cp.{name}"]
    theirs = entry["value"]
    result = pair(name, coverage=0.9, confidence=0.9, margin=theirs["delta"])
    close(index(result, "CP", "WRBM")[:2], theirs["cp"], theirs["cp_lower"], rtol=1e-7)
    close(index(result, "CCC", "WRBM")[:2], theirs["ccc"], theirs["ccc_lower"])
    tdi, _, upper = index(result, "TDI", "WRBM")
    close(tdi, entry["second_opinion"]["value"]["tdi_exact"])
    if name == "dclhb":  # whose bias is small enough for Lin's approximation
        close(upper, theirs["tdi_upper"], rtol=1e-4)


def test_a_crossed_study_has_the_textbook_values_and_robust_intervals_hold_the_normal_ones():
    y = scores()
    robust, normal = (analyzed(y, margin=5, intervals=method) for method in ("robust", "normal"))
    (j, k), a = y.shape[:2], y[..., 0]
    between, readers = j * a.mean(0).var(ddof=1), k * a.mean(1).var(ddof=1)
    error = ((j * k - 1) * a.var(ddof=1) - (k - 1) * between - (j - 1) * readers) / (j - 1) / (k - 1)
    close(
        index(normal, "ICC(A,1)", "BRWM", "A")[0],
        (between - error) / (between + (j - 1) * error + j * (readers - error) / k),
    )
    f = between / error * stats.f.ppf([0.5, 0.975, 0.025], k - 1, (j - 1) * (k - 1)) ** np.array([0, -1, -1])
    close(index(normal, "ICC(C,k)", "BRWM", "A"), 1 - 1 / f)

    row, differences = normal.comparison("BRBM"), different_readers(a, y[..., 1])
    law, tdi = stats.norm(row.mean, row.variance**0.5), index(normal, "TDI", "BRBM")[0]
    close(law.cdf(tdi) - law.cdf(-tdi), 0.95)
    close(index(normal, "CP", "BRBM")[0], law.cdf(5) - law.cdf(-5), rtol=1e-3)
    close(index(normal, "upper quantile", "BRBM")[0], np.quantile(differences, 0.975))
    wide, narrow = (result.indices().dropna(subset=["ci_low", "ci_high"]) for result in (robust, normal))
    assert list(wide) == ["index", "kind", "comparison", "value", "ci_low", "ci_high", "reason"] and len(wide) > 25
    assert (wide.ci_low <= narrow.ci_low + 1e-12).all() and (wide.ci_high >= narrow.ci_high - 1e-12).all()


@pytest.mark.parametrize("read", [READER >= 0, (READER == 0) == (MODALITY == 0)], ids=["crossed", "device"])
def test_interchangeability_is_the_difference_of_two_mean_squares(read):
    y, result = np.where(read, scores(), np.nan), where(read)
    swapped, same = (np.mean(different_readers(y[..., i], y[..., 1]) ** 2) for i in range(2))
    value, low, high = index(result, "interchangeability", "BRBM")
    close(value, swapped - same)
    (sentence,) = result.indices().attrs["sentences"]
    assert low < value < high and f"from {same:.3g} to {swapped:.3g}" in sentence


def test_its_interval_covers_and_is_narrower_than_if_the_two_were_independent():
    rng, n, ends = np.random.default_rng(0), 60, []
    for _ in range(n):
        shared = rng.normal(size=(6, 100, 1)) * 3 * np.exp(0.5 * rng.normal(size=(1, 100, 1)))
        result = analyzed(shared + rng.normal(size=(6, 100, 2)) * [2, 1])
        ends.append([*index(result, "interchangeability", "BRBM")[1:], np.ptp(result.comparison("BRBM").variance_ci)])
    low, high, of_one = np.transpose(ends)
    assert np.mean((low < 3) & (high > 3)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / n)
    assert np.median((high - low) / of_one) < 0.4


def test_an_incomplete_design_gets_them_and_what_is_lacking_has_a_reason():
    whole, split = analyzed(scores()), where(READER // 3 == CASE // 12)
    _, low, high = index(split, "ICC(A,1)", "BRWM", "A")
    assert low < index(whole, "ICC(A,1)", "BRWM", "A")[0] < high
    table = where(READER == 0).indices()
    assert (table.value.isna() <= table.reason.notna()).all() and table["index"].nunique() == 18
    assert set(table.dropna(subset="value")["index"]) == {"CCC", "TDI", "lower quantile", "upper quantile"}
    two = where(READER < 2).indices().set_index("index").reason["interchangeability"]
    assert "--fixed-readers" in two


def test_sizes_of_a_difference_follow_the_transform():
    logs, percents = (analyzed(scores(), transform=name).indices() for name in ("log", "percent"))
    rows = logs["index"] == "RDC"
    close(logs.ratio[rows], np.exp(logs.value[rows]))
    close(percents.value[rows], 200 * (logs.ratio[rows] - 1) / (logs.ratio[rows] + 1))
    assert logs.ratio[logs["index"] == "CCC"].isna().all()


def one_way(y, tail=0.025):
    """ICC(1) and ICC(k) of (reader, case) scores, each with its F interval."""
    groups = [column[~np.isnan(column)] for column in y.T if not np.isnan(column).all()]
    n = np.array([len(group) for group in groups])
    n0, dfs = (n.sum() - np.sum(n**2) / n.sum()) / (len(n) - 1), (len(n) - 1, n.sum() - len(n))
    f = stats.f_oneway(*groups).statistic / np.array([1, stats.f.isf(tail, *dfs), stats.f.ppf(tail, *dfs)])
    return (f - 1) / (f + n0 - 1), 1 - 1 / f


@pytest.mark.parametrize(
    ("name", "options", "value"),
    [("nested_judges", {}, 0.4658), ("sparse", {"case": "video", "reader_columns": "rater*"}, 0.4166)],
)
def test_icc_1_is_the_one_way_anovas_where_cases_have_their_own_judges(name, options, value, data):
    result = analyzed(data / "inputs" / f"{name}.csv", **options, intervals="normal")
    single, mean = one_way(np.asarray(result.study.scores).reshape(len(result.study.readers), -1))
    close(index(result, "ICC(1)", "BRWM"), single)
    close(index(result, "ICC(k)", "BRWM"), mean)
    assert single[0] == pytest.approx(value, abs=5e-5)


def test_replicates_count_in_icc_1_as_single_readings_by_different_readers():
    y = scores(n_replicates=2)[:, :, 0]
    cells, replicates = y.mean(2), y.var(2, ddof=1).mean()
    between, within = len(y) * cells.mean(0).var(ddof=1), cells.var(0, ddof=1).mean()
    of_cases = (between - within) / len(y)  # the nested ANOVA's components
    close(index(analyzed(y[:, :, None]), "ICC(1)", "BRWM")[0], of_cases / (of_cases + within + replicates / 2))


def check_ranges(table):
    assert (table[["value", "ci_low", "ci_high"]].isna().any(axis=1) == table.reason.notna()).all()
    assert not ((table.ci_low > table.value + 1e-12) | (table.ci_high < table.value - 1e-12)).any()
    for names, least, most in (("ICC|CCC", -1, 1), ("CP", 0, 1), ("RC|RDC|wCV|TDI|SEM|MDC|SD ratio", 0, np.inf)):
        ends = table.loc[table["index"].str.match(names), ["ci_low", "ci_high"]]
        assert not ((ends < least) | (ends > most)).any(axis=None)


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_study_has_a_number_or_a_reason(name):
    check_ranges(DEGENERATE[name]().indices())


def test_so_have_small_sparse_studies_whose_icc_1_needs_no_brwm():
    rng, without_brwm, at_the_edge = np.random.default_rng(0), 0, 0
    for _ in range(60):
        read = (rng.random(READER.shape) < rng.uniform(0.3, 1)) & (rng.integers(2, 7) > READER)
        read = (read & (rng.integers(2, 7) > CASE)) | (READER + CASE == 0)
        y = rng.normal(size=read.shape) + rng.uniform(0, 3) * rng.normal(size=(1, 24, 1))
        result = where(read, y, margin=3)
        table, row = result.indices(), result.comparison("BRWM", modality="A")
        check_ranges(table)
        at_the_edge += (table.ci_low == -1).any()
        if row.cases > 1:
            close(index(result, "ICC(1)", "BRWM", "A")[0], one_way(np.where(read, y, np.nan)[..., 0])[0][0])
            without_brwm += row.reason is not None
    assert without_brwm and at_the_edge


def test_readers_who_differ_by_constants_have_correlations_and_a_reason_for_no_interval(data):
    offset, perfect = (
        analyzed(data / "inputs" / f"{name}.csv", reader_columns="rater*", margin=1).indices().set_index("index")
        for name in ("offset", "perfect")
    )
    offset, perfect = offset[offset.kind == "BRWM"], perfect[perfect.kind == "BRWM"]
    y = pd.read_csv(data / "inputs" / "offset.csv").to_numpy()[:, 1:].T
    of_cases = y[0].var(ddof=1)
    close(offset.value[["ICC(C,1)", "ICC(C,k)", "ICC(A,1)"]], 1, 1, of_cases / (of_cases + y[:, 0].var(ddof=1)))
    assert np.isnan(offset.ci_low["ICC(C,1)"]) and "no noise" in offset.reason["ICC(C,1)"]
    assert (perfect.value.filter(regex="ICC|CCC|CP") == 1).sum() == 8 and perfect.reason.notna().all()
    assert (perfect.value[["RDC", "TDI", "upper quantile"]] == 0).all()
    two_columns = analyzed(y[:2].T[None]).indices().set_index(["index", "kind"])
    close(two_columns.value["CCC", "WRBM"], 2 * y[0].var() / (2 * y[0].var() + 2**2))
    close(two_columns.value["TDI", "WRBM"], 2)


def test_pairs_that_mirror_each_other_have_a_concordance_but_no_interval():
    first = np.random.default_rng(0).uniform(20, 70, 30)
    row = analyzed(np.stack([first, 100 - first], axis=1)[None]).indices().iloc[0]
    assert row["index"] == "CCC" and row.value < -0.5 and np.isnan(row.ci_low) and "do not vary" in row.reason


def test_two_sampled_raters_also_get_the_intervals_for_those_two(data):
    sampled, fixed = (analyzed(data / "inputs" / "inter_intra.csv", fixed_readers=flag) for flag in (False, True))
    for name in ("ICC(A,1)", "ICC(C,1)", "CCC"):
        close(index(sampled, f"{name}, these readers", "BRWM"), index(fixed, name, "BRWM"))
    value, low, _ = index(sampled, "ICC(A,1), these readers", "BRWM")
    assert value == pytest.approx(0.962, abs=5e-4) and index(sampled, "ICC(A,1)", "BRWM")[1] < 0.5 < 0.85 < low
    check_ranges(sampled.indices())
    assert not fixed.indices()["index"].str.contains("these").any()
    two = where(READER < 2)
    assert np.isfinite(index(two, "interchangeability, these readers", "BRBM")).all()
    assert "between these readers" in two.indices().attrs["sentences"][0]


def test_a_poor_algorithm_is_shown_to_be_poor(data):
    result = analyzed(data / "inputs" / "poor_algorithm.csv", reader_columns="judge*", modality_columns="algorithm")
    _, low, high = index(result, "interchangeability", "BRBM")
    assert 0 < low < 3500 and high > 12_500  # it holds the bootstrap interval of the cases alone
    assert (
        result.indices()
        .attrs["sentences"][0]
        .startswith(
            "Taking one of two readings from 'algorithm' in place of the reference adds to the disagreement between "
            "readers: the mean squared difference goes from 384 to 8064"
        )
    )


@pytest.mark.parametrize("fixed_readers", [False, True])
def test_the_interval_of_interchangeability_is_that_of_leaving_each_case_and_reader_out(fixed_readers):
    y = scores() * np.exp(0.1 * np.random.default_rng(0).normal(size=(1, 24, 1)) ** 3)

    def squares(y):
        return np.array([np.mean(different_readers(y[..., i], y[..., 1]) ** 2) for i in range(2)])

    reaches = np.zeros((2, 2, 2))
    for axis in (1,) if fixed_readers else (0, 1):
        n = y.shape[axis]
        u = np.array([squares(np.delete(y, g, axis)) / squares(y) - 1 for g in range(n)])
        df = min(2 * n / (stats.kurtosis(u @ [1, -1]) + 2), n - 1) if axis else n - 1
        skew = axis * stats.skew(u @ [-1, 1]) * (2 * stats.norm.isf(0.025) ** 2 + 1) / (6 * n**0.5)
        for reach, side in zip(reaches, (-1, 1), strict=True):
            reach += (stats.t.isf(0.025, df) + max(side * skew, 0)) ** 2 * (n - 1) * np.cov(u.T, ddof=0)
    z = np.random.default_rng(1).normal(size=(2, 100_000))
    low, high = squares(y) * [1, -1] @ np.exp(np.linalg.cholesky(reaches) @ (z / np.hypot(*z)))
    ours = index(analyzed(y, fixed_readers=fixed_readers), "interchangeability", "BRBM")
    np.testing.assert_allclose(ours[1:], [low.min(), high.max()], atol=1e-5 * np.ptp(low))
