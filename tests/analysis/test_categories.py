"""Agreement on categories, against every pair listed and against closed forms."""

import json
from itertools import combinations, permutations, product

import numpy as np
import pytest
from analysis.studies import CASE, DEGENERATE, MODALITY, N_CASES, N_READERS, READER, analyzed, scores, where
from scipy import stats

import mrmc_jax as mj
from mrmc_jax.cli import main

CUTOFFS = [46, 50, 57]
GAPS = np.random.default_rng(1).random((N_READERS, N_CASES, 2)) < 0.3
Z = stats.norm.isf(0.025)


def by_index(frame, kind, comparison=None):
    rows = frame[frame.kind == kind]
    return rows[rows.comparison == (comparison or rows.comparison.iloc[0])].set_index("index")


def numbers(frame):
    return frame[["value", "ci_low", "ci_high"]].to_numpy(float)


def listed_subjects(kind, categories):
    """For each subject, its pairs of (reader, case, modality, replicate) positions. Within a modality, it is A."""
    subjects = {}
    for case in range(categories.shape[1]):
        read = [(j, case, m, r) for j, m, r in np.argwhere(~np.isnan(categories[:, case]))]
        for first, second in combinations(sorted(read, key=lambda position: position[2]), 2):
            same_reader = first[0] == second[0]
            if same_reader == (kind[0] == "W") and (first[2], second[2]) == (0, int(kind.endswith("BM"))):
                subjects.setdefault((case, first[0] if same_reader else None), []).append((first, second))
    return list(subjects.values())


def textbook(kind, categories, weights):
    """In terms of agreement, from the table of pairs."""
    q, subjects = len(weights), listed_subjects(kind, categories)
    table, coincidences, by_rater = np.zeros((q, q)), np.zeros((q, q)), {}
    for pairs in subjects:
        positions = {position for pair in pairs for position in pair}
        for first, second in pairs:
            entry = int(categories[first]), int(categories[second])
            table[entry] += 1 / len(pairs) / len(subjects)
            coincidences[entry] += len(positions) / len(pairs)
        for position in positions:
            by_rater.setdefault(position[3 if kind == "WRWM" else 0], []).append(int(categories[position]))
    margins = [table.sum(1), table.sum(0)]
    pooled, observed = np.mean(margins, axis=0), np.sum(weights * table)
    if kind.endswith("WM"):
        margins = [np.bincount(read, minlength=q) / len(read) for read in by_rater.values()]
    chance = {
        "agreement": 0,
        "kappa": np.mean([first @ weights @ second for first, second in permutations(margins, 2)]),
        "Fleiss kappa": pooled @ weights @ pooled,
        "Gwet AC": weights.sum() / (q * (q - 1)) * pooled @ (1 - pooled),
    }
    indices = {name: (observed - value) / (1 - value) for name, value in chance.items()}
    totals = (coincidences + coincidences.T).sum(0) / 2
    expected = totals @ (1 - weights) @ totals / (totals.sum() - 1)
    indices["Krippendorff alpha"] = 1 - np.sum((1 - weights) * coincidences) / expected
    if q == 2:
        shares = np.diag(table) / (pooled if kind.endswith("WM") else table.sum(0))
        indices["negative agreement"], indices["positive agreement"] = shares
    return indices


@pytest.fixture(scope="module")
def repeated():
    values = scores(n_replicates=3)
    values[np.random.default_rng(2).random(values.shape) < 0.4] = np.nan
    return analyzed(values)


@pytest.fixture(scope="module")
def crossed():
    return analyzed(scores())


@pytest.mark.parametrize("kind", ["WRBM", "BRBM", "BRWM", "WRWM"])
@pytest.mark.parametrize(("cutoffs", "weights", "power"), [([50], None, 0), (CUTOFFS, "quadratic", 2)])
def test_every_pair_listed_with_gaps_and_replicates(repeated, kind, cutoffs, weights, power):
    values, steps = repeated.study.scores, np.arange(len(cutoffs) + 1) / len(cutoffs)
    categories = np.where(np.isnan(values), np.nan, np.sum(values[..., None] >= np.array(cutoffs)[None, :], -1))
    matrix = 1 - np.abs(steps[:, None] - steps) ** power if power else np.eye(2)
    rows = by_index(repeated.categories(cutoffs=cutoffs, weights=weights), kind).dropna(subset="value")
    assert dict(rows.value) == pytest.approx(textbook(kind, categories, matrix), abs=1e-12)
    assert ((rows.ci_low < rows.value) & (rows.value < rows.ci_high)).all()


def test_a_score_at_a_cutoff_is_above_it_whatever_the_transform():
    values = np.round(scores())
    assert (values == 50).any()
    expected = numbers(analyzed(values).categories(cutoffs=49.5))
    np.testing.assert_array_equal(numbers(analyzed(values, transform="log10").categories(cutoffs=[50])), expected)


def test_order_and_units_change_nothing():
    rng, values = np.random.default_rng(3), np.where(GAPS, np.nan, scores())
    clusters, readers, cases = np.arange(N_CASES) // 2, rng.permutation(N_READERS), rng.permutation(N_CASES)
    first = analyzed(mj.Study.from_scores(values, clusters=clusters))
    second = analyzed(mj.Study.from_scores(3 * values[readers][:, cases] - 7, clusters=clusters[cases]))
    np.testing.assert_allclose(numbers(first.categories(cutoffs=50)), numbers(second.categories(cutoffs=143)))


def test_turning_the_scale_round_swaps_positive_and_negative(crossed):
    upright, turned = crossed.categories(cutoffs=50), analyzed(-scores()).categories(cutoffs=-50)
    for kind in ("WRBM", "BRBM", "BRWM"):
        swapped = numbers(by_index(turned, kind))[[0, 2, 1, 3, 4, 5, 6]]
        np.testing.assert_allclose(numbers(by_index(upright, kind)), swapped)


def test_ordinal_scores_stand_at_their_own_values():
    grades = np.array([0.0, 1, 3])
    categories = np.digitize(scores(), [47, 53])
    rows = by_index(analyzed(grades[categories]).categories(weights="linear"), "BRWM")
    expected = textbook("BRWM", 1.0 * categories[..., None], 1 - np.abs(grades[:, None] - grades) / 3)
    assert dict(rows.value.dropna()) == pytest.approx(expected)
    assert rows.reason["positive agreement"] == "it needs two categories: give one cut-off"


def test_two_grades_are_negative_and_positive(crossed):
    binary = analyzed(1.0 * (scores() >= 50)).categories()
    np.testing.assert_array_equal(numbers(binary), numbers(crossed.categories(cutoffs=50)))


def test_copies_of_a_case_in_its_cluster_add_nothing():
    once = where(CASE < N_CASES // 2)
    copies = np.arange(N_CASES) % (N_CASES // 2)
    twice = analyzed(mj.Study.from_scores(scores()[:, copies], clusters=copies))
    first, second = (result.categories(cutoffs=50).query("index != 'Krippendorff alpha'") for result in (once, twice))
    np.testing.assert_allclose(numbers(first), numbers(second))


def test_one_reader_gets_wilsons_interval_with_korn_and_graubards_size():
    categories = scores()[0] >= 50
    agreeing = np.sum(categories[:, 0] == categories[:, 1])
    share, n = agreeing / N_CASES, (N_CASES - 1) * (Z / stats.t.isf(0.025, N_CASES - 1)) ** 2
    roots = np.sort(np.roots([n + Z**2, -2 * n * share - Z**2, n * share**2]))
    row = by_index(where(READER == 0).categories(cutoffs=50), "WRBM").loc["agreement"]
    assert agreeing < N_CASES and (row.value, row.ci_low, row.ci_high) == pytest.approx((share, *roots))


def test_perfect_agreement_has_wilsons_bound_on_the_cases():
    values = scores()[[0] * N_READERS][..., [0, 0]]
    rows, positive = by_index(analyzed(values).categories(cutoffs=60), "WRBM"), int(np.sum(values[0, :, 0] >= 60))
    for name, n in (("agreement", N_CASES), ("positive agreement", positive)):
        assert rows.ci_low[name] == pytest.approx(stats.binomtest(n, n).proportion_ci(method="wilson").low)
    assert rows.value.to_numpy() == pytest.approx(1) and (rows.ci_high == 1).all() and (rows.ci_low < 0.9).all()

    classical = analyzed(values, intervals="classical", fixed_readers=True).categories(cutoffs=60)
    assert (by_index(classical, "WRBM").reason == "its classical standard error is zero").all()

    values[0, values[0, :, 0].argmax(), 0] = 0
    one_miss = by_index(analyzed(values).categories(cutoffs=60), "WRBM")
    assert one_miss.value["agreement"] < 1 and one_miss.ci_low["agreement"] == pytest.approx(rows.ci_low["agreement"])


def test_stray_positives_do_not_rule_out_a_high_kappa():
    """Three cases on which all readers were positive could easily be missing from 24."""
    values = 1.0 * ((CASE == READER) & (READER < 3))
    row = by_index(analyzed(values).categories(), "BRWM").loc["kappa"]
    assert row.value < 0 and row.ci_high > 0.8


def test_a_shifted_reader_lengthens_the_interval_for_sampled_readers_only():
    values = scores() + 8 * (READER == 0)
    sampled, fixed = (
        by_index(analyzed(values, fixed_readers=flag).categories(cutoffs=50), "BRWM") for flag in (False, True)
    )
    np.testing.assert_array_equal(sampled.value, fixed.value)
    assert (sampled.ci_high > fixed.ci_high).all() and (sampled.ci_low < fixed.ci_low - 0.1).all()


def test_classical_intervals_do_not_ignore_a_sample_of_readers(crossed):
    classical = analyzed(scores(), intervals="classical").categories(cutoffs=50)
    np.testing.assert_array_equal(numbers(classical), numbers(crossed.categories(cutoffs=50)))


def test_two_readers_get_rows_for_themselves():
    rows = by_index(where(READER < 2).categories(cutoffs=50), "BRWM")
    fixed = by_index(where(READER < 2, fixed_readers=True).categories(cutoffs=50), "BRWM")
    assert rows.ci_low[fixed.index].isna().all() and "one pair of readers" in rows.reason["kappa"]
    np.testing.assert_array_equal(numbers(rows.loc[fixed.index + ", these readers"]), numbers(fixed))


def test_a_device_is_fixed_and_its_panel_is_a_sample():
    read = (READER == 0) == (MODALITY == 0)
    device = where(read).categories(cutoffs=50)
    # Each reader of the panel against a copy of the device makes the same pairs, with the same readers to leave out.
    copied = where(READER > 0, np.where(MODALITY == 0, scores()[:1], scores())).categories(cutoffs=50)
    np.testing.assert_allclose(numbers(by_index(device, "BRBM"))[:-1], numbers(by_index(copied, "WRBM"))[:-1])
    assert by_index(device, "WRBM").reason["kappa"] == "no reader read a case in both A and B"


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_study_gives_numbers_in_range_or_a_reason(name):
    result = DEGENERATE[name]()
    for cutoffs, weights in product([50, [40, 55]], [None, "quadratic"]):
        frame = result.categories(cutoffs=cutoffs, weights=weights)
        known = frame[frame.reason.isna()]
        assert np.isfinite(numbers(known)).all() and frame.ci_low[frame.reason.notna()].isna().all()
        assert ((known.ci_low <= known.value) & (known.value <= known.ci_high) & (known.ci_high <= 1)).all()
        assert (known.ci_low >= np.where(known["index"].str.contains("agreement"), 0, -1)).all()


def test_reasons(crossed):
    below_all = by_index(crossed.categories(cutoffs=1000), "WRBM")
    assert below_all.value["agreement"] == 1 and "one category" in below_all.reason["kappa"]
    assert below_all.reason["positive agreement"] == "no reference reading is positive"
    assert by_index(crossed.categories(cutoffs=50), "WRWM").reason["kappa"] == "no reading was repeated"
    assert by_index(DEGENERATE["constant"]().categories(), "BRWM").reason["kappa"] == "every score is the same"
    one_case = by_index(DEGENERATE["one case"]().categories(cutoffs=50), "BRWM")
    assert one_case.reason["agreement"] == "all its pairs come from one case"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "288 different values.*look like measurements.*--cutoffs"),
        ({"cutoffs": [2, 1]}, "larger than the one before"),
        ({"cutoffs": [1, 1]}, "larger than the one before"),
        ({"cutoffs": []}, "one or more"),
        ({"cutoffs": [1, np.nan]}, "finite number"),
        ({"cutoffs": "12"}, "finite number; got '12'"),
        ({"cutoffs": 50, "weights": "ordinal"}, "linear, quadratic"),
    ],
)
def test_bad_options(crossed, options, words):
    with pytest.raises(mj.InputError, match=words):
        crossed.categories(**options)


def test_a_few_measurements_are_not_taken_for_grades():
    with pytest.raises(mj.InputError, match="look like measurements"):
        DEGENERATE["one case"]().categories()


def words_of(result):
    return " ".join(repr(result).split())


def test_the_text_and_the_html_say_what_the_categories_are(crossed):
    assert "Categories" not in repr(crossed) and "categories" not in crossed.to_dict()
    two = words_of(analyzed(scores(), cutoffs=50, units="mm"))
    assert "negative is below 50 mm, and positive is 50 mm or more." in two and "given a positive reference" in two
    assert "Not estimable: WRWM (A and B pooled), because no reading was repeated." in two

    four = analyzed(scores(), cutoffs=CUTOFFS, weights="linear")
    sentence = "below 46; 46 to below 50; 50 to below 57; 57 or more. Weights are linear"
    assert sentence in words_of(four) and sentence in four._repr_html_()
    assert "Not estimable: positive agreement, negative agreement, because it needs two" in words_of(four)

    grades = analyzed(np.array([0, 1, 3.5])[np.digitize(scores(), [47, 53])], categories=True)
    assert "Categories: 0; 1; 3.5. Only readings in the same category agree." in words_of(grades)


def test_the_command_line(crossed, tmp_path, capsys):
    crossed.study.to_frame().to_csv(tmp_path / "scores.csv", index=False)
    words = ["analyze", str(tmp_path / "scores.csv"), "--json"]
    assert main([*words, "--cutoffs", "46", "50", "57", "--weights", "quadratic"]) == 0
    rows = json.loads(capsys.readouterr().out)["categories"]
    expected = crossed.categories(CUTOFFS, weights="quadratic")
    assert [row["index"] for row in rows] == list(expected["index"])
    np.testing.assert_allclose(np.array([[row["value"], *row["ci"]] for row in rows], float), numbers(expected))
    assert main([*words, "--categories"]) != 0 and "look like measurements" in capsys.readouterr().err
