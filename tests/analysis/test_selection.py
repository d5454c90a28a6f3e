"""The warning that who read a case depends on its scores, and the rank test behind it."""

from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
from analysis.studies import analyzed
from scipy import stats

from mrmc_jax.analysis.diagnostics.association import Observations, association
from mrmc_jax.analysis.diagnostics.selection import selection_warnings

SHAPE = (4, 90, 2, 2)
READER, CASE, MODALITY, REPLICATE = np.indices(SHAPE)
ONCE, INDEPENDENT = REPLICATE == 0, np.arange(90)


def simulated(rng, clusters=INDEPENDENT):
    """Readers with large offsets, whose errors a cluster partly shares."""
    shared = (2 * rng.normal(size=(1, 90, 1, 1)) + rng.normal(size=SHAPE))[:, clusters]
    return shared + rng.normal(0, 5, (4, 1, 2, 1)) + 0.5 * rng.normal(size=SHAPE)


def said(scores, read, clusters=INDEPENDENT):
    return selection_warnings(np.where(read, scores, np.nan), clusters, ["r1", "r2", "r3", "r4"], "AB")


def top(values):
    return (values > np.quantile(values, 0.7))[:, None, None]


def test_one_stratum_gives_spearmans_test():
    rng = np.random.default_rng(0)
    values, second = rng.integers(0, 8, 40), rng.integers(0, 2, 40)
    observations = Observations(np.zeros(40, int), np.arange(40), values)
    [score], _ = association(observations, second[:, None] * 1.0, np.arange(40))
    assert score == pytest.approx(stats.spearmanr(values, second).statistic * 39**0.5)


def test_the_score_is_standard_over_all_permutations_within_strata():
    strata, counts = np.array([0, 0, 0, 1, 1, 1, 1]), np.array([[1.0, 2, 2, 3, 1, 1, 4]]).T
    scores = [
        association(Observations(strata, np.arange(7), np.array(first + second)), counts, np.arange(7))[0]
        for first, second in product(permutations([1, 5, 9]), permutations([2, 2, 3, 70]))
    ]
    assert (np.mean(scores), np.var(scores)) == pytest.approx((0, 1))


def test_copies_of_a_case_or_of_a_reader_add_no_evidence():
    rng = np.random.default_rng(1)
    values, second, cases = rng.normal(size=40), rng.integers(0, 2, (40, 1)) * 1.0, np.arange(40)
    [alone], _ = association(Observations(0 * cases, cases, values), second, cases)
    twice, halves = np.tile(cases, 2), np.repeat([0, 1], 40)
    [readers], _ = association(Observations(halves, twice, values[twice]), second, cases)
    [clustered], _ = association(Observations(halves, np.arange(80), values[twice]), second[twice], twice)
    assert (readers, clustered) == pytest.approx((alone, alone))


SCORES = simulated(np.random.default_rng(2))
FIRST = SCORES[0, :, 0, 0]
ODD, APART = np.abs(FIRST - np.median(FIRST)), np.abs(stats.zscore(FIRST - SCORES[1, :, 0, 0]))


@pytest.mark.parametrize(
    ("read", "finding"),
    [
        (ONCE & (top(FIRST) >= READER), "more readings have higher scores"),
        (ONCE & (top(-FIRST) >= READER), "more readings have lower scores"),
        (ONCE & (top(ODD) >= READER), "more readings have more extreme scores"),
        (ONCE & (READER == 0) & (top(FIRST) >= MODALITY), "more readings have higher scores"),
        (ONCE & (MODALITY == 0) & (1 + top(APART) >= READER), "more readings have scores that disagree more"),
        ((READER + MODALITY == 0) & (top(ODD) >= REPLICATE), "more readings have more extreme scores"),
        (ONCE & ((READER == 0) | (1 + top(FIRST) == READER)), "read, the other readers gave"),
    ],
)
def test_each_rule_is_caught_and_named_whatever_the_units_and_offsets(read, finding):
    [text] = said(SCORES, read)
    assert finding in text
    assert finding in said(1e-6 * (SCORES + 100 * READER), read)[0]


def test_a_second_reader_after_a_high_score_gets_the_warning():
    result = analyzed(Path(__file__).parents[1] / "data" / "inputs" / "second_if_high.csv")
    assert sum(text.startswith("Who read a case seems to depend on its scores") for text in result.warnings) == 1


def test_a_study_too_large_to_use_whole_is_still_checked():
    rng, (reader, case) = np.random.default_rng(3), np.indices((50, 20_000))
    scores, turn = rng.normal(size=20_000) + rng.normal(size=case.shape), (reader - case) % 50
    for called, n_warnings in [(np.sum(scores * (turn == 0), 0) > 1, 1), (rng.random(20_000) < 0.25, 0)]:
        study = np.where(turn <= called, scores, np.nan)[..., None, None]
        assert len(selection_warnings(study, case[0], [str(j) for j in range(50)], "A")) == n_warnings


def test_gaps_at_random_are_warned_of_in_at_most_two_percent_of_studies():
    rng, alarms = np.random.default_rng(4), []
    for clusters, form in list(product([INDEPENDENT, INDEPENDENT // 6], [np.positive, np.exp, np.sign])) * 15:
        place = rng.random((4, 90, 1, 1)).argsort(0)
        designs = [
            rng.random(SHAPE) > 0.25,
            ONCE & (READER % 2 == CASE % 2) & (rng.random(SHAPE) > 0.1),
            ONCE & (place <= rng.integers(0, 3, (90, 1, 1))),
            ONCE & ((READER == 0) | (CASE < 18)),
        ]
        alarms += [bool(said(form(simulated(rng, clusters)), read, clusters)) for read in designs]
    assert np.mean(alarms) <= 0.02


def test_tiny_and_constant_studies_give_no_warning_and_no_error():
    rng = np.random.default_rng(5)
    for _ in range(40):
        read = (rng.integers(1, 4) > CASE) & (rng.random(SHAPE) < rng.random() / 2)
        with np.errstate(all="raise", under="ignore"):
            assert said(SCORES, read) == said(np.ones(SHAPE), rng.random(SHAPE) < 0.2) == []
