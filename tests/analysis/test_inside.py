"""Whatever the design, a row's limits hold about as many of the study's own differences as they should."""

import numpy as np
import pytest
from analysis.studies import analyzed
from estimation.studies import every_difference

import mrmc_jax as mj

SHAPE = (8, 60, 2, 4)
READER, CASE, MODALITY, REPLICATE = np.indices(SHAPE)
PATTERNS = [
    READER >= 0,
    READER == 0,
    READER // 4 == CASE // 30,
    READER // 4 == MODALITY,
    (READER == 0) == (MODALITY == 0),
    (READER - CASE) % 8 < 3,
    CASE % 8 == READER,
    (READER + CASE) % 2 == MODALITY,
]


def random_study(seed):
    """Normal scores with every effect and a drift between replicates, on some design, perhaps in clusters."""
    rng = np.random.default_rng(seed)
    shapes = [(8, 1, 2, 1), (1, 60, 2, 1), (8, 60, 1, 1), (1, 1, 2, 1), (8, 1, 1, 4)]
    values = rng.normal(size=SHAPE) + 9 * rng.normal(size=(1, 60, 1, 1)) + rng.normal(0, 0.7, 4)
    values += sum(rng.uniform(0, 0.7) * rng.normal(size=shape) for shape in shapes)
    read = PATTERNS[seed % 8] & (rng.random(SHAPE) > rng.choice([0, 0.2])) & (rng.choice([1, 3, 4]) > REPLICATE)
    clusters = np.sort(rng.integers(30, size=60)) if seed % 5 == 1 else None
    return mj.Study.from_scores(values, read, clusters=clusters)


@pytest.mark.parametrize("seed", range(32))
def test_inside_is_the_share_of_all_pairs_and_is_near_the_coverage(seed):
    study = random_study(seed)
    result = analyzed(study, coverage=0.9, fixed_readers=seed % 5 == 0)
    rows = [row for row in result.comparisons if row.reason is None and not row.model_based]
    assert rows and not any("Chance does not" in text for text in result.warnings)
    for row in rows:
        chosen = [study.modalities.index(name) for name in row.modalities]
        d = every_difference(study.scores[None, :, :, chosen], row.kind)
        assert row.inside == pytest.approx(np.mean((row.lower <= d) & (d <= row.upper)), abs=1e-12)
        assert abs(row.inside - 0.9) < 4 * np.sqrt(0.9 * 0.1 / row.cases)
    assert result.to_frame().inside.dropna().tolist() == [row.inside for row in rows]


def one_reader(differences):
    return analyzed(np.stack([differences, -differences], axis=1)[None] / 2)


def test_too_many_or_too_few_inside_give_a_warning_with_the_share():
    rng = np.random.default_rng(0)
    two_kinds = rng.normal(size=250) * 0.1 + np.resize([3, -3] + [0] * 11, 250)
    for differences, share in ((rng.uniform(size=250), 1), (two_kinds, 0.84)):
        result = one_reader(differences)
        assert result.comparison("WRBM").inside == pytest.approx(share)
        assert f"hold {share:.1%} for WRBM A minus B." in " ".join(result.warnings)


def test_chance_alone_seldom_gives_that_warning():
    """Five readers whose offsets outweigh their noise leave the share far from the coverage, by chance."""
    rng, n, level = np.random.default_rng(1), 60, 0.02
    studies = rng.normal(size=(n, 5, 40, 2)) + rng.uniform(0, 3, (n, 1, 1, 1)) * rng.normal(size=(n, 5, 1, 2))
    alarms = ["Chance does not" in " ".join(analyzed(study).warnings) for study in studies]
    assert np.mean(alarms) < level + 3 * np.sqrt(level * (1 - level) / n)
