"""The SD ratio, against a published study, Pitman and Morgan's test, and a jackknife of listed pairs."""

import numpy as np
import pytest
from analysis.studies import CASE, MODALITY, N_CASES, N_READERS, READER, analyzed, scores, where
from analysis.test_index_intervals import CLUSTERS, TAIL, analysis_of, index, pairs, readings
from numpy.testing import assert_allclose
from scipy import stats

import mrmc_jax as mj


def read_once(read):
    return np.where(read[..., None], readings("long tails"), np.nan)


def replicated(read):
    return np.where(read[..., None], readings("replicates"), np.nan)


def rows(result):
    table = result.indices()
    return table[table["index"].str.startswith("SD ratio")].set_index(["index", "kind"])


def test_an_aid_halves_the_disagreement_about_leaves(public):
    columns = {"reader": "rater", "case": "leaf", "modality_columns": "UN,LIN,LIN2"}
    table = analyzed(public / "beet_leaf_spot.csv", **columns, reference="UN").indices()
    ratios = table[(table["index"] == "SD ratio") & (table.kind == "BRWM")].set_index("comparison")
    assert list(ratios.index) == ["LIN / UN", "LIN2 / UN"]
    assert ratios.value["LIN2 / UN"] == pytest.approx(0.47075, abs=5e-6) and ratios.ci_high["LIN2 / UN"] < 1
    assert table.attrs["sd_ratio_sentences"][-1].startswith("Readers agree better on 'LIN2' than on the reference")


def log_variance(table, kind, fixed_readers):
    """A function of which pairs are kept. Their weights stay those of the whole study."""
    weights = np.ones(len(table))
    if kind == "BRWM":
        by_case = table.groupby("case")
        n = by_case.reader_x.transform("nunique").to_numpy()
        weights = (n - 1) * (n if fixed_readers else 1) / by_case.case.transform("size").to_numpy()
    differences = table.difference.to_numpy()
    return lambda kept: np.log(np.cov(differences, aweights=weights * kept, ddof=0)), weights / weights.sum()


def jackknife_distances(y, kind, clusters, panels, fixed_readers):
    """From the logarithm of the ratio of variances to its bounds. ``panels`` has each reader's panel size."""
    tables = [pairs(y, kind, modality) for modality in range(2)]
    functions, weights = zip(*(log_variance(table, kind, fixed_readers) for table in tables), strict=True)

    def change(is_left_out):
        kept = [~np.asarray(is_left_out(table)) for table in tables]
        first, second = (f(rest) - f(True) if rest.any() else 0 for f, rest in zip(functions, kept, strict=True))
        return first - second

    n_groups = clusters.max() + 1
    shares = sum(np.bincount(clusters[t.case], w, n_groups) for t, w in zip(tables, weights, strict=True)) / 2
    u = np.array([change(lambda table, g=g: clusters[table.case] == g) for g in range(n_groups)])
    u, n = u - np.average(u, weights=1 - shares), 1 / np.sum(shares**2)
    df = min(2 * n / (n * np.sum(u**4) / np.sum(u**2) ** 2 - 1), n - 1)
    skew = -np.sum(u**3) / np.sum(u**2) ** 1.5 * (2 * stats.norm.isf(TAIL) ** 2 + 1) / 6
    squared = (stats.t.isf(TAIL, df) + np.maximum([-skew, skew], 0)) ** 2 * (1 - 1 / n) * np.sum(u**2)
    for j, size in enumerate(panels):
        if size > 1:
            u = change(lambda table, j=j: (table.reader_x == j) | (table.reader_y == j))
            squared += stats.t.isf(TAIL, size - 1) ** 2 * (1 - 1 / size) * u**2
    return np.sqrt(squared)


@pytest.mark.parametrize(
    ("y", "options", "kinds", "panels"),
    [
        (readings("replicates with gaps"), {}, "BRWM WRWM", [6] * 6),
        (readings("replicates with gaps"), {"clustered": True, "intervals": "normal"}, "BRWM WRWM", [6] * 6),
        (readings("gaps"), {"fixed_readers": True}, "BRWM", []),
        (read_once((READER < 3) == (MODALITY == 0)), {}, "BRWM", [3] * 6),
        (read_once((CASE < 8) == (MODALITY == 0)), {}, "BRWM", [6] * 6),
        (replicated((READER == 0) == (MODALITY == 0)), {}, "WRWM", [1] + [5] * 5),
        (replicated((READER == 0) | (MODALITY == 1)), {}, "WRWM", [6] * 6),
        (replicated(READER == 0), {}, "WRWM", []),
    ],
    ids=["gaps", "clusters", "fixed", "two panels", "other cases", "device", "one tries the test", "one reader"],
)
def test_the_interval_is_that_of_leaving_each_cluster_and_reader_out(y, options, kinds, panels):
    result, clusters = analysis_of(y, **options), CLUSTERS if "clustered" in options else np.arange(N_CASES)
    for kind in kinds.split():
        test, reference = (result.comparison(kind, modality=name) for name in "AB")
        below, above = jackknife_distances(y, kind, clusters, panels, "fixed_readers" in options)
        ratio = (test.upper - test.lower) / (reference.upper - reference.lower)
        assert_allclose(index(result, "SD ratio", kind), ratio * np.exp([0, -below / 2, above / 2]))


def test_one_readers_pairs_have_the_bounds_of_pitman_and_morgans_test():
    y = replicated(READER == 0)
    y[..., 2] = np.nan
    x, z = (y[0, :, :, 0] - y[0, :, :, 1]).T
    value, *bounds = index(analysis_of(y, intervals="classical"), "SD ratio", "WRWM")
    assert_allclose(value, x.std() / z.std())
    assert_allclose([stats.pearsonr(x + bound * z, x - bound * z).pvalue for bound in bounds], 2 * TAIL)
    jackknife = value * np.exp(jackknife_distances(y, "WRWM", np.arange(N_CASES), [], False) * [-0.5, 0.5])
    robust = index(analysis_of(y), "SD ratio", "WRWM")[1:]
    assert_allclose(robust, [min(bounds[0], jackknife[0]), max(bounds[1], jackknife[1])])


def test_it_follows_the_tests_scale_and_direction_but_not_the_order_of_readers_and_cases():
    y, rng = scores(n_replicates=3), np.random.default_rng(0)
    other = (y * [[0.25], [1]] + [[7], [0]])[rng.permutation(N_READERS)][:, rng.permutation(N_CASES)]
    plain, shrunk, swapped = analysis_of(y), analysis_of(other), analysis_of(other, test="B")
    for kind in ("BRWM", "WRWM"):
        assert_allclose(index(shrunk, "SD ratio", kind), index(plain, "SD ratio", kind) / 4)
        assert_allclose(index(swapped, "SD ratio", kind), 1 / index(shrunk, "SD ratio", kind)[[0, 2, 1]])
    assert set(rows(plain).comparison) == {"A / B"} and set(rows(swapped).comparison) == {"B / A"}
    starts = [result.indices().attrs["sd_ratio_sentences"][0].split(" on ")[0] for result in (plain, shrunk, swapped)]
    assert starts == ["Readers are not shown to agree better", "Readers agree better", "Readers agree less well"]
    value, low, high = index(shrunk, "SD ratio", "WRWM")
    assert f"is {value:.3f} times the reference's (95% CI {low:.3f} to {high:.3f})" in str(shrunk)


def test_every_transform_gives_the_ratio_of_the_logarithms_sds():
    expected = index(analyzed(np.log(scores())), "SD ratio", "BRWM")
    for transform in ("log", "log10", "percent"):
        result = analyzed(scores() * [10, 1], transform=transform)
        assert_allclose(index(result, "SD ratio", "BRWM"), expected)
        assert "on the log scale" in result.indices().attrs["sd_ratio_sentences"][-1]


def test_two_sampled_readers_get_a_reason_and_the_interval_for_those_two():
    read = (READER < 2) | (MODALITY == 1)
    table = rows(where(read))
    assert "two readers on 'A'" in table.reason["SD ratio", "BRWM"] and np.isnan(table.ci_low["SD ratio", "BRWM"])
    fixed = where(read, fixed_readers=True)
    assert_allclose(index(where(read), "SD ratio, these readers", "BRWM"), index(fixed, "SD ratio", "BRWM"))
    assert fixed.indices().attrs["sd_ratio_sentences"][-1].startswith("These readers")


def alike_on(modality, but_for=False):
    """All readers give the first reader's scores on one modality, except where ``but_for`` is true."""
    return np.where((modality == MODALITY) & ~np.asarray(but_for), scores()[:1], scores())


@pytest.mark.parametrize(
    ("study", "has_value", "words"),
    [
        (lambda: where((READER == 0) == (MODALITY == 0)), False, "'A' has no BRWM limits: no case was read by two"),
        (lambda: analyzed(alike_on(1)), False, "the reference's differences do not vary"),
        (lambda: analyzed(alike_on(0)), True, "the test's differences do not vary"),
        (lambda: analyzed(alike_on(0, READER == 1)), True, "without one of its readers"),
        (lambda: analyzed(alike_on(1, CASE == 1)), True, "without one of its readers, cases"),
        (lambda: analyzed(mj.Study.from_scores(scores(1))), False, "it needs two modalities"),
    ],
)
def test_what_a_design_cannot_give_has_a_reason(study, has_value, words):
    row = rows(study()).loc["SD ratio", "BRWM"]
    assert words in row.reason and np.isfinite(row.value) == has_value and np.isnan([row.ci_low, row.ci_high]).all()


def test_the_text_says_which_kinds_ratio_is_lacking():
    assert "RC, wCV, SEM, MDC, SD ratio of WRWM, because no reading was repeated" in " ".join(
        str(analyzed(scores(), indices=True)).split()
    )
