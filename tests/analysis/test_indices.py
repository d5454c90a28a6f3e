"""The indices, against other packages' values, closed forms, and every pair listed."""

import numpy as np
import pandas as pd
import pytest
from analysis.studies import CASE, MODALITY, READER, analyzed, different_readers, scores, where
from scipy import stats

import mrmc_jax as mj

MITOTIC = {"case": "roiID", "reader_columns": "observer.*", "reference": "microscope", "test": "scanner.A"}
LONG = {"modality": "meth", "case": "item", "score": "y"}


def found(result, index, kind, comparison=None):
    """The value and the two ends."""
    table = result.indices()
    rows = table[
        (table["index"] == index) & (table.kind == kind) & ((table.comparison == comparison) | (comparison is None))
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
        assert found(result, "CCC", "BRWM", label)[0] == pytest.approx(
            expected["occc.mitotic"]["value"]["occc_divisor_n"]
        )
    else:
        result, label = analyzed(agreement / "shrout_fleiss.csv", intervals="normal"), None
    for ours, theirs in zip(
        ("1", "A,1", "C,1", "k", "A,k", "C,k"), expected[f"icc.{name}"]["value"].values(), strict=True
    ):
        close(found(result, f"ICC({ours})", "BRWM", label), theirs["icc"], theirs["ci"])


def test_replicated_aortic_diameters(agreement, expected):
    columns = {"reader": "observer", "case": "subject", "score": "value", "intervals": "normal"}
    result = analyzed(agreement / "Borgbjerg_m.csv", **columns, replicate="measurement")
    iccs, theirs = (expected[f"{name}.borgbjerg_m"]["value"] for name in ("icc.replicates", "reproducibility"))
    close([found(result, "ICC(A,1)", "BRWM")[0], found(result, "ICC(1)", "WRWM")[0]], iccs["inter"], iccs["intra"])
    close(found(result, "RDC", "BRWM"), theirs["rdc"], theirs["rdc_ci"])
    close(found(result, "RC", "WRWM"), theirs["rc"], theirs["rc_ci"])
    once = analyzed(agreement / "Borgbjerg.csv", **columns)
    close(found(once, "CCC", "BRWM")[0], expected["occc.borgbjerg"]["value"]["occc_divisor_n"])


@pytest.mark.parametrize("name", ["amygdala", "brainStem", "cerebellum", "sbp_J"])
def test_repeatability(name, agreement, expected):
    if name == "sbp_J":
        study = mj.Study.from_frame(pd.read_csv(agreement / "sbp.csv").query("meth == 'J'"), **LONG, replicate="repl")
    else:
        table = pd.read_csv(agreement / "petVT.csv").query("region == @name")
        study = mj.Study.from_scores(table[["test", "retest"]].to_numpy()[None, :, None])
    result, theirs = analyzed(study, intervals="normal"), expected[f"repeatability.{name}"]["value"]
    close(found(result, "RC", "WRWM"), theirs["rc"], theirs["rc_ci"])
    close(found(result, "wCV", "WRWM"), theirs["wcv_qiba"], theirs["wcv_qiba_ci"])


@pytest.mark.parametrize("name", ["sbp_JS", "dclhb"])
def test_lins_concordance_and_the_quantiles(name, pair, expected):
    result, ccc, theirs = pair(name), expected[f"ccc.{name}"]["value"], expected[f"nonparametric.{name}"]["value"]
    close(found(result, "CCC", "WRBM"), ccc["ccc"], ccc["ci"])
    for side, value in zip(("lower", "upper"), theirs["quantiles"]["type7"][::2], strict=True):
        close(found(result, f"{side} quantile", "WRBM"), value, theirs["order_intervals"][side]["values"])
    as_readers = analyzed(result.study.scores[0, :, [0, -1], None], intervals="normal")
    close(found(as_readers, "CCC", "BRWM"), ccc["ccc"], ccc["ci"])


@pytest.mark.parametrize("name", ["dclhb", "plvol"])
def test_total_deviation_and_coverage(name, pair, expected):
    entry = expected[f"tdi_cp.{name}"]
    theirs = entry["value"]
    result = pair(name, coverage=0.9, confidence=0.9, margin=theirs["delta"])
    close(found(result, "CP", "WRBM")[:2], theirs["cp"], theirs["cp_lower"], rtol=1e-7)
    close(found(result, "CCC", "WRBM")[:2], theirs["ccc"], theirs["ccc_lower"])
    tdi, _, upper = found(result, "TDI", "WRBM")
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
        found(normal, "ICC(A,1)", "BRWM", "A")[0],
        (between - error) / (between + (j - 1) * error + j * (readers - error) / k),
    )
    f = between / error * stats.f.ppf([0.5, 0.975, 0.025], k - 1, (j - 1) * (k - 1)) ** np.array([0, -1, -1])
    close(found(normal, "ICC(C,k)", "BRWM", "A"), 1 - 1 / f)

    row, differences = normal.comparison("BRBM"), different_readers(a, y[..., 1])
    law, tdi = stats.norm(row.mean, row.variance**0.5), found(normal, "TDI", "BRBM")[0]
    close(law.cdf(tdi) - law.cdf(-tdi), 0.95)
    close(found(normal, "CP", "BRBM")[0], law.cdf(5) - law.cdf(-5), rtol=1e-3)
    close(found(normal, "upper quantile", "BRBM")[0], np.quantile(differences, 0.975))
    wide, narrow = (result.indices().dropna(subset=["ci_low", "ci_high"]) for result in (robust, normal))
    assert list(wide) == ["index", "kind", "comparison", "value", "ci_low", "ci_high", "reason"] and len(wide) > 25
    assert (wide.ci_low <= narrow.ci_low + 1e-12).all() and (wide.ci_high >= narrow.ci_high - 1e-12).all()


@pytest.mark.parametrize("read", [READER >= 0, (READER == 0) == (MODALITY == 0)], ids=["crossed", "device"])
def test_interchangeability_is_the_difference_of_two_mean_squares(read):
    y, result = np.where(read, scores(), np.nan), where(read)
    swapped, same = (np.mean(different_readers(y[..., i], y[..., 1]) ** 2) for i in range(2))
    value, low, high = found(result, "interchangeability", "BRBM")
    close(value, swapped - same)
    (sentence,) = result.indices().attrs["sentences"]
    assert low < value < high and f"from {same:.3g} to {swapped:.3g}" in sentence


def test_its_interval_covers_and_is_narrower_than_if_the_two_were_independent():
    rng, n, ends = np.random.default_rng(0), 60, []
    for _ in range(n):
        shared = rng.normal(size=(6, 100, 1)) * 3 * np.exp(0.5 * rng.normal(size=(1, 100, 1)))
        result = analyzed(shared + rng.normal(size=(6, 100, 2)) * [2, 1])
        ends.append([*found(result, "interchangeability", "BRBM")[1:], np.ptp(result.comparison("BRBM").variance_ci)])
    low, high, of_one = np.transpose(ends)
    assert np.mean((low < 3) & (high > 3)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / n)
    assert np.median((high - low) / of_one) < 0.4


def test_an_incomplete_design_gets_them_and_what_is_lacking_has_a_reason():
    whole, split = analyzed(scores()), where(READER // 3 == CASE // 12)
    _, low, high = found(split, "ICC(A,1)", "BRWM", "A")
    assert low < found(whole, "ICC(A,1)", "BRWM", "A")[0] < high
    table = where(READER == 0).indices()
    assert (table.value.isna() <= table.reason.notna()).all() and table["index"].nunique() == 15
    assert set(table.dropna(subset="value")["index"]) == {"CCC", "TDI", "lower quantile", "upper quantile"}
    two = where(READER < 2).indices().set_index("index").reason["interchangeability"]
    assert "--fixed-readers" in two


def test_sizes_of_a_difference_follow_the_transform():
    logs, percents = (analyzed(scores(), transform=name).indices() for name in ("log", "percent"))
    rows = logs["index"] == "RDC"
    close(logs.ratio[rows], np.exp(logs.value[rows]))
    close(percents.value[rows], 200 * (logs.ratio[rows] - 1) / (logs.ratio[rows] + 1))
    assert logs.ratio[logs["index"] == "CCC"].isna().all()
