"""Sizing for a pilot's own readers, against readers whose offsets and noise are known."""

import json

import jax
import numpy as np
import pytest
from analysis.studies import analyzed, default_options, different_readers

import mrmc_jax as mj
from mrmc_jax.planning.sizing.designs import sized_pairing
from mrmc_jax.planning.sizing.pilot.fit import Pilot
from mrmc_jax.records.sizing import PlannedDesign

pytestmark = pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning")
# By (reader, modality).
OFFSETS = np.array([[0.9, 0.2], [-0.3, -0.4], [0.5, 0.9], [0.1, -0.7]])
NOISE = np.array([[0.3, 0.2], [0.5, 0.4], [1.0, 0.6], [2.0, 1.2]])
SHARED, OF_CASES, DRIFT = 0.3, 0.15, np.array([0.4, 0.0, 0.2, -0.2])
READER, CASE, MODALITY = np.indices((4, 60, 2))
DEVICE, BLOCKS = (READER == 0) == (MODALITY == 0), READER % 2 == CASE // 30


def readings(rng, n_cases=60, n_replicates=1, offsets=OFFSETS, noise=NOISE):
    normal = rng.standard_normal
    scores = 3 * normal((1, n_cases, 1, 1)) + OF_CASES**0.5 * normal((1, n_cases, 2, 1))
    scores = scores + SHARED**0.5 * normal((4, n_cases, 1, 1)) - DRIFT[:, None, None, None] * np.arange(n_replicates)
    return scores + offsets[:, None, :, None] + noise[:, None, :, None] ** 0.5 * normal((4, n_cases, 2, n_replicates))


def fit(scores, kind, sizes=None, **design):
    study = mj.Study.from_scores(scores)
    pilot = Pilot.of(study, default_options(study))
    planned = pilot.completed(PlannedDesign(fixed_readers=True, **design), design_is_given="design" in design)
    row = sized_pairing(kind, planned)
    return pilot.fit(row, planned, sizes or (pilot.default_panel_size(row, planned),))


def restricted_to(read, scores):
    return np.where(read[..., None], scores, np.nan)


def limits(model, kind):
    part = model.difference_moments(kind)
    return pytest.approx((part.mean, part.variance), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "read", "design"),
    [
        *((kind, READER >= 0, {}) for kind in ("wrbm", "brbm", "brwm")),
        *((kind, BLOCKS, {"design": "split-plot", "blocks": 2}) for kind in ("wrbm", "brbm", "brwm")),
        *((kind, DEVICE, {}) for kind in ("brbm", "brwm")),
        ("wrbm", READER == 1, {}),
        ("brwm", MODALITY == 0, {}),
    ],
)
def test_the_model_has_the_pilots_limits_for_fixed_readers(kind, read, design):
    scores = restricted_to(read, readings(np.random.default_rng(0)))[read.any((1, 2))][:, :, read.any((0, 1))]
    found = fit(scores, kind, **design)
    row = analyzed(scores, fixed_readers=True).comparison(
        kind, modality="B" if read is DEVICE and kind == "brwm" else None
    )
    assert (row.mean, row.variance) == limits(found.model, kind)
    assert any("has the pilot's own" in note for note in found.notes)


@pytest.mark.parametrize(
    ("kind", "read", "n_readers", "design"),
    [
        ("wrbm", READER >= 0, 1, {}),
        ("wrbm", READER >= 0, 7, {}),
        ("brwm", READER >= 0, 2, {}),
        ("brbm", DEVICE, 5, {}),
        ("brbm", READER >= 0, 4, {"design": "device"}),
        ("brbm", BLOCKS, 4, {}),
        ("brbm", READER % 2 == MODALITY, 4, {}),
    ],
    ids=["one", "more", "fewer", "more with a device", "a device", "blocks that are joined", "two panels"],
)
def test_a_panel_that_the_pilot_does_not_show_has_its_limits_and_a_note(kind, read, n_readers, design):
    scores = restricted_to(read, readings(np.random.default_rng(0)))
    found, row = fit(scores, kind, (n_readers,), **design), analyzed(scores, fixed_readers=True).comparison(kind)
    assert (row.mean, row.variance) == limits(found.model, kind)
    assert any(f"panel of {n_readers} would agree" in note for note in found.notes)


def test_readers_count_as_in_the_planned_study_and_not_as_in_the_pilot():
    """The noisiest reader read a tenth of the pilot's cases, and will read all of the study's."""
    scores = readings(np.random.default_rng(0), 6000)
    scores[3, 600:] = np.nan
    truth = np.var(OFFSETS @ [1, -1]) + 2 * OF_CASES + NOISE.sum(1).mean()
    error = (NOISE[3].sum() + 2 * OF_CASES) * np.sqrt(2 / 600) / 4  # of that reader's part, the least known
    assert abs(fit(scores, "wrbm").model.difference_moments("wrbm").variance - truth) < 4 * error
    assert np.nanvar(scores[:, :, 0] - scores[:, :, 1]) < truth - 8 * error


@pytest.mark.parametrize("kind", ["wrbm", "brbm"])
def test_pilots_give_back_their_readers(kind):
    rng = np.random.default_rng(1)
    models = [fit(readings(rng, 120), kind).model for _ in range(30)]
    features = {
        "wrbm": [(lambda m: m.means[0] - m.means[1], OFFSETS @ [1, -1]), (lambda m: m.own_noise.sum(0), NOISE.sum(1))],
        "brbm": [
            (lambda m: m.means - m.means.mean(), OFFSETS.T - OFFSETS.mean()),
            (lambda m: m.own_noise + m.shared_noise, NOISE.T + SHARED),
        ],
    }
    for feature, truth in features[kind]:
        values = np.array([feature(model) for model in models])
        assert np.all(np.abs(values.mean(0) - truth) < 4 * values.std(0, ddof=1) / np.sqrt(len(values)))


def test_the_sampling_error_of_the_offsets_is_not_counted_as_their_spread():
    rng, offsets = np.random.default_rng(2), 0.6 * OFFSETS
    pilots = [readings(rng, 12, offsets=offsets) for _ in range(150)]
    fitted = np.array([fit(scores, "wrbm").model.difference_moments("wrbm").offsets for scores in pilots])
    plain = np.array([np.var(np.mean(scores[:, :, 0] - scores[:, :, 1], axis=1)) for scores in pilots])
    truth, error = np.var(offsets @ [1, -1]), fitted.std(ddof=1) / np.sqrt(len(pilots))
    assert abs(fitted.mean() - truth) < 4 * error < plain.mean() - truth


@pytest.mark.parametrize(("kind", "n_replicates"), [("wrbm", 1), ("brwm", 1), ("wrwm", 2)])
def test_unequal_readers_do_not_pass_for_unequal_cases(kind, n_replicates):
    rng = np.random.default_rng(5)

    def difficulties(size):
        scales = (np.exp(size * rng.standard_normal((1, 120, 1, 1))) for _ in range(10))
        pilots = (scale * readings(rng, 120, n_replicates, offsets=0 * OFFSETS, noise=NOISE**2) for scale in scales)
        return np.array([fit(y, kind, n_replicates=n_replicates).model.difficulty or 0 for y in pilots])

    assert np.count_nonzero(difficulties(0)) <= 2 and difficulties(0.5).all()


def test_the_draws_have_the_models_moments_and_the_pilots_drift():
    scores = readings(np.random.default_rng(3), n_replicates=3)
    pilot = analyzed(scores, fixed_readers=True)
    for kind in ("wrwm", "brbm"):
        model, row = fit(scores, kind, n_replicates=3).model, pilot.comparison(kind, modality="A")
        y = np.asarray(mj.sample(jax.random.key(0), model, n_readers=4, n_cases=20_000, n_replicates=3), float)
        within = np.concatenate([y[:, :, 0, a] - y[:, :, 0, b] for a, b in ((0, 1), (0, 2), (1, 2))])
        d = within if kind == "wrwm" else different_readers(y[:, :, 0, 0], y[:, :, 1, 0]).reshape(12, -1)
        for values, expected in ((d.mean(0), row.mean), (np.mean((d - d.mean()) ** 2, axis=0), row.variance)):
            assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))
    # For BRBM the drift counts as noise among the replicates.
    assert within.var() == pytest.approx(pilot.comparison("WRWM", modality="A").variance, rel=4 * np.sqrt(2 / 20_000))


def test_the_power_is_that_of_analyze_on_new_cases_of_those_readers():
    rng, n = np.random.default_rng(4), 300
    scores = readings(rng, 100)
    plan = mj.size(mj.Study.from_scores(scores), margin=3.6, fixed_readers=True, n_trials=2000)
    assert plan.to_frame().n_readers.tolist() == [4] and plan.assurance < plan.power
    assert json.loads(json.dumps(plan.to_dict()))["model"]["name"] == "KnownReaders"
    pilot = analyzed(scores, fixed_readers=True).comparison("WRBM")
    assert float(mj.true_limits(plan.model).wrbm.upper) == pytest.approx(pilot.upper, rel=1e-6)

    # The power takes the pilot's mean and V as true, so the readers are moved to them.
    mean, variance = np.mean(OFFSETS @ [1, -1]), np.var(OFFSETS @ [1, -1]) + 2 * OF_CASES + NOISE.sum(1).mean()
    scale = np.sqrt(pilot.variance / variance)
    studies = (scale * readings(rng, plan.n_cases) + [[pilot.mean - scale * mean], [0]] for _ in range(n))
    rows = (analyzed(y, fixed_readers=True).comparison("WRBM") for y in studies)  # a margin's p-values are slow
    shown = [row.lower_ci[0] > -3.6 and row.upper_ci[1] < 3.6 for row in rows]
    assert abs(np.mean(shown) - plan.power) < 4 * np.hypot(plan.power_se, np.sqrt(plan.power * (1 - plan.power) / n))


def test_the_model_draws_no_other_panel():
    with pytest.raises(mj.InputError, match="cannot draw a study"):
        mj.sample(jax.random.key(0), fit(readings(np.random.default_rng(0)), "wrbm").model, n_readers=5, n_cases=9)
