"""What a design cannot give is NaN with a false flag, beside what it can."""

import numpy as np
import pytest
from estimation.studies import CASE, DESIGNS, MODALITY, READER, limits_of, readings

SUPPORTS = {
    "no readings": (READER < 0, ""),
    "one reading": (READER + CASE + MODALITY == 0, ""),
    "one pair": (READER + CASE == 0, ""),
    "other cases in each modality": (CASE // 6 == MODALITY, "brwm"),
    "one modality": (DESIGNS["one modality"], "brwm"),
    "one reader": (READER == 0, "wrbm"),
    "one reader a case": (READER == CASE % 6, "wrbm"),
    "one reader in each modality": (READER == MODALITY, "brbm"),
    "one case": (CASE == 0, "brwm"),
    "different readers": (DESIGNS["different readers"], "brwm brbm"),
    "device against a panel": (DESIGNS["device against a panel"], "brwm brbm"),
    "two readers and two cases": ((READER < 2) & (CASE < 2), "wrwm brwm wrbm brbm"),
}


@pytest.mark.parametrize("design", SUPPORTS)
def test_flags(design):
    mask, kinds = SUPPORTS[design]
    for kind, row in vars(limits_of(readings(0), mask)).items():
        numbers = [row.mean, row.variance, row.mean_variance, row.lower, row.upper]
        assert row.estimable == (kind in kinds), kind
        assert (np.isfinite(numbers) if kind in kinds else np.isnan(numbers)).all(), kind


@pytest.mark.parametrize(("design", "kind"), [("one reader", "wrbm"), ("one reader in each modality", "brbm")])
def test_fixed_readers_give_bland_and_altmans_limits(design, kind):
    scores, mask = readings(1), SUPPORTS[design][0]
    differences = scores[:, :, 0][mask[:, :, 0]] - scores[:, :, 1][mask[:, :, 1]]
    row = getattr(limits_of(scores, mask), kind)
    assert row.mean == pytest.approx(differences.mean(), rel=1e-11)
    assert row.variance == pytest.approx(differences.var(ddof=1), rel=1e-11)
    assert row.mean_variance == pytest.approx(differences.var(ddof=1) / len(differences), rel=1e-11)


def test_a_negative_variance_is_shown_and_gives_no_limits():
    rng = np.random.default_rng(2)
    found = [limits_of(rng.normal(size=READER.shape), rng.random(READER.shape) < 0.55, "type2") for _ in range(200)]
    negative = [row for limits in found for row in vars(limits).values() if row.variance < 0]
    assert negative
    assert all(np.isnan([row.lower, row.upper]).all() and not row.estimable for row in negative)
