import json
import warnings
from functools import partial

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from planning.test_pilot import pilot

import mrmc_jax as mj
from mrmc_jax.planning.sizing import simulator
from mrmc_jax.simulation.trial_intervals import intervals_kernel

pytestmark = [pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning"), pytest.mark.optimised]
MODEL = mj.OffsetNormalIG(modality_reader_variance=0.02, tau=0.1)
PANELS = [3, 6, 8]
size = partial(mj.size, n_trials=4000)  # each number of trials compiles, and so does each range of cases


@jax.jit
def studies(keys, model):
    return jax.vmap(lambda key: mj.sample(key, model, n_readers=8, n_cases=128))(keys)


@pytest.mark.parametrize(
    ("model", "target"),
    [
        (MODEL, {"margin": (-2.8, 3.0)}),
        (MODEL, {"width": 0.95}),
        (mj.Clustered(**vars(MODEL), cases_per_cluster=2), {"margin": (-2.8, 3.0)}),
    ],
    ids=["margin", "width", "clusters"],
)
def test_the_power_that_is_promised_is_what_analyze_reaches(model, target):
    plan, n = size(model, **target, n_readers=8, power=0.7), 120
    clusters = model.clusters(plan.n_cases) if isinstance(model, mj.Clustered) else None
    met = []
    for scores in np.asarray(studies(jax.random.split(jax.random.key(0), n), model)):
        row = mj.analyze(mj.Study.from_scores(scores[:, : plan.n_cases], clusters=clusters)).comparison("WRBM")
        low, high = target.get("margin", (-np.inf, np.inf))
        widest = max(np.ptp(row.lower_ci), np.ptp(row.upper_ci))
        met.append(row.lower_ci[0] > low and row.upper_ci[1] < high and widest <= target.get("width", np.inf))
    assert 0.7 <= plan.power < 0.74
    assert abs(np.mean(met) - plan.power) < 3.5 * np.sqrt(0.7 * 0.3 / n)


def test_the_answer_is_confirmed_with_the_intervals_that_are_asked_for(monkeypatch):
    used = []
    monkeypatch.setattr(
        simulator,
        "intervals_kernel",
        lambda options, *rest: used.append(options.method) or intervals_kernel(options, *rest),
    )
    for method, expected in {"normal": {"normal"}, "robust": {"normal", "robust"}}.items():
        used.clear()
        plan = size(MODEL, margin=3, n_readers=8, intervals=method)
        assert (set(used), used[-1], plan.to_dict()["options"]["intervals"]) == (expected, method, method)


def test_a_very_large_answer_says_what_it_rests_on():
    alike = mj.OffsetNormalIG(modality_reader_shape=1e6, modality_reader_scale=2e5, modality_reader_variance=0)
    plan = size(alike, width=0.08, n_readers=8)
    assert plan.n_cases > 2048 and "power is that of normal intervals" in " ".join(plan.notes)


def test_costs_choose_between_readers_and_cases():
    options = {"margin": 3.1, "n_readers": PANELS, "reading_cost": 0, "intervals": "normal"}
    few, many = size(MODEL, reader_cost=1, **options), size(MODEL, case_cost=1, **options)
    assert (few.n_readers, many.n_readers) == (6, 8) and few.n_cases > many.n_cases
    assert (few.cost, many.cost) == (6, many.n_cases)
    assert "With 3 readers no number of cases" in repr(few)
    assert json.loads(json.dumps(few.to_dict(), allow_nan=False))["designs"][0]["n_cases"] is None

    lines = many.plot(ax=Figure().add_subplot()).get_lines()
    assert [line.get_label() for line in lines[:3]] == ["3 readers", "6 readers", "8 readers"]
    assert lines[-1].get_xydata().tolist() == [[many.n_cases, many.power]]


def test_a_panel_whose_power_levels_off_near_the_target_is_called_poorly_determined():
    options = {"margin": 3.1, "intervals": "normal"}
    level = size(MODEL, n_readers=PANELS, **options).to_frame().power[0]  # of three readers, with the most cases
    plan = size(MODEL, n_readers=PANELS, power=level - 0.01, **options)
    flat, _, steep = plan.to_dict()["designs"]
    assert flat["n_cases_low"] < flat["n_cases"] and flat["n_cases_high"] is None
    assert steep["n_cases_low"] <= steep["n_cases"] <= steep["n_cases_high"] < 1.5 * steep["n_cases_low"]
    assert "With 3 readers the number of cases is poorly determined" in repr(plan)


def test_limits_outside_the_margin_cannot_be_sized_for():
    plan = size(MODEL, margin=2, n_readers=PANELS, intervals="normal")
    assert plan.n_cases is None and plan.power is None and plan.to_frame().power.max() < 0.025
    assert "No number of cases" in repr(plan) and "not inside the margin" in plan.notes[0]
    assert len(plan.plot(ax=Figure().add_subplot()).get_lines()) == len(PANELS) + 1


def test_ratios_under_a_transform_are_the_same_target():
    plain = size(MODEL, margin=3.1, n_readers=8, intervals="normal")
    ratio = size(MODEL, margin=np.exp(3.1), transform="log", n_readers=8, intervals="normal")
    assert (ratio.n_cases, ratio.power) == (plain.n_cases, plain.power)


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"margin": 3.1, "units": "mm"}, "within -3.1 to 3.1 mm"),
        ({"width": 1, "units": "%"}, "no wider than 1 percentage points"),
        ({"margin": 25, "transform": "log", "units": "mm"}, "within the ratios 0.04 to 25"),
    ],
)
def test_the_answer_comes_first_and_the_target_has_its_unit(options, shown):
    plan = size(MODEL, n_readers=8, intervals="normal", **options)
    text, ax = " ".join(repr(plan).split()), plan.plot(ax=Figure().add_subplot())
    assert text.startswith("Size of the study Answer:") and shown in text
    assert shown in " ".join(ax.get_title("left").replace("−", "-").split()) and "Same reader" in ax.texts[0].get_text()
    assert ("mm" in text) == ("mm" in shown) and plan.to_dict()["options"]["units"] == options["units"]


def test_reader_offsets_in_a_pilot_are_not_sized_away():
    study = pilot(mj.OffsetNormalIG(modality_reader_variance=0.3))
    margin = 1.35 * max(abs(mj.limits(study.scores).wrbm.lower), mj.limits(study.scores).wrbm.upper)
    plan = size(study, margin=float(margin), n_readers=PANELS, intervals="normal")
    fitted = vars(plan.model)
    offsets = np.mean(fitted["modality_reader_variance"])
    moved = {"modality_case_variance": fitted["modality_case_variance"] + offsets}
    naive = size(
        mj.OffsetNormalIG(**fitted | moved | {"modality_reader_variance": 0}),
        margin=float(margin),
        n_readers=PANELS,
        intervals="normal",
    )
    assert offsets > 0.1
    assert naive.n_cases < 100 and plan.n_cases is None


def test_a_small_answer_warns():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = size(MODEL, margin=30, n_readers=PANELS, intervals="normal")
    assert (plan.n_readers, plan.n_cases) == (3, 20)
    assert [str(warning.message) for warning in caught] == list(plan.warnings) != []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one target"),
        ({"margin": 3, "width": 1}, "Give one target"),
        ({"margin": 3, "units": 1}, "units must be text"),
        ({"margin": 3, "power": 80}, "power must be"),
        ({"width": 0.5, "transform": "log"}, "width, a ratio,"),
        ({"margin": 3, "n_readers": [0, 5]}, "n_readers must be"),
        ({"margin": 3, "reading_cost": 0}, "not all zero"),
        ({"margin": 3, "test": "A"}, "no option for sizing from a model"),
        ({"margin": 3, "kind": "WRWM"}, "needs replicates"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mj.InputError, match=message):
        size(MODEL, **options)
