"""`size`: the readers and cases that a study needs."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from mrmc_jax.analysis.analyze import StudyLike, as_study
from mrmc_jax.analysis.design import small_design_warning
from mrmc_jax.analysis.remarks import margin_unit_warnings, margin_warnings
from mrmc_jax.backend import float64
from mrmc_jax.checks import (
    INTERVALS,
    TRANSFORMS,
    check_choice,
    check_count,
    check_kind,
    check_margin,
    check_number,
    check_options,
    check_units,
    resolve_coverage,
    resolve_multiplier,
)
from mrmc_jax.errors import AnalysisWarning, InputError
from mrmc_jax.planning.sizing.assurance import assurance
from mrmc_jax.planning.sizing.designs import Shapes, panels, planned_design, sized_pairing
from mrmc_jax.planning.sizing.pilot.fit import Pilot
from mrmc_jax.planning.sizing.result import Sizing, make_sizing
from mrmc_jax.planning.sizing.search import CONFIRMING_BATCHES, Candidate, search
from mrmc_jax.planning.sizing.simulator import MOST_DRAWN_CASES, PowerSimulator, Target
from mrmc_jax.planning.sizing.uncertainty import uncertainty
from mrmc_jax.presentation.text.planning import with_difference_unit
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.sizing import PlannedDesign, SizingOptions
from mrmc_jax.simulation.job import float_context, resolve_dtype
from mrmc_jax.simulation.models.base import Model, check_model, model_clusters
from mrmc_jax.simulation.models.real_cases import Clustered
from mrmc_jax.simulation.random.keys import key_from_seed
from mrmc_jax.simulation.simulate import true_limits
from mrmc_jax.study.files import read_study
from mrmc_jax.study.roles import roles
from mrmc_jax.wording import listing, option

_MOST_TRIALS, _LARGEST_CLUSTER = 1_000_000, 100


def _costs(**costs: float) -> dict[str, float]:
    checked = {name: check_number(name, value) for name, value in costs.items()}
    if min(checked.values()) < 0 or not any(checked.values()):
        raise InputError(f"Costs must be zero or more, and not all zero; got {costs}")
    return checked


def _true_limits_notes(simulator: PowerSimulator, options: SizingOptions) -> list[str]:
    """Say so if the limits themselves break the margin. Drawn readers, if fixed or lone, have limits of their own."""
    model, design = simulator.model, options.design
    with float64.on_cpu():
        if simulator.target.margin is None or simulator.pairing.modality is not None or model.moments(2) is None:
            return []
        truth = getattr(true_limits(model, multiplier=simulator.multiplier), simulator.pairing.kind)
        low, high = float(truth.lower), float(truth.upper)
    verdict = ""
    if not simulator.target.margin[0] < low < high < simulator.target.margin[1]:
        sampled = not design.fixed_readers and design.design != "device" and min(simulator.panels) > 1
        hopeless = " and no study should show agreement" if sampled or simulator.panel_models else ""
        verdict = f", so they are not inside the margin{hopeless}"
    limits = with_difference_unit(f"{options.in_units(low):.4g} and {options.in_units(high):.4g}", options)
    return [f"The model's true limits are {limits}{verdict}."]


def _answer_notes(simulator: PowerSimulator, best: Candidate) -> list[str]:
    notes, fewest = [], simulator.shapes.fewest_cases
    if best.n_cases == fewest:
        notes.append(f"Fewer than {fewest} cases were not considered, as the intervals are rough there.")
    if len(simulator.panels) > 1 and best.n_readers == simulator.panels[-1]:
        notes.append("The largest panel considered is the cheapest; try larger ones with n_readers= (--readers).")
    if simulator.intervals == "robust" and simulator.reports_wishart_at(best.n_cases or 0):
        notes.append(
            f"Above {MOST_DRAWN_CASES:,} cases the power is that of normal intervals. With so many cases from a normal "
            "model, robust intervals are almost the same."
        )
    return notes


def _answer_warnings(simulator: PowerSimulator, best: Candidate) -> list[str]:
    n_cases, clusters = best.n_cases or 0, model_clusters(simulator.model, best.n_cases or 0)
    readers = 0 if simulator.shapes.design.fixed_readers or best.n_readers == 1 else best.n_readers
    caution = small_design_warning(
        "this design", readers, n_cases, None if clusters is None else int(clusters.max()) + 1
    )
    return [caution] if caution else []


def _with_clusters(model: Model, design: PlannedDesign) -> tuple[Model, PlannedDesign]:
    if not isinstance(model, Clustered):
        if (design.cases_per_cluster or 1) > 1:
            raise InputError(
                f"{option('cases_per_cluster')} needs a model that says how alike a cluster's cases are: Clustered, "
                "RealCases, or a pilot with clusters."
            )
        return model, design
    size = design.cases_per_cluster or float(model.cases_per_cluster)
    return replace(model, cases_per_cluster=size), replace(design, cases_per_cluster=size)


def _working_target(options: SizingOptions) -> Target:
    if options.margin is None:
        return Target(None, float(options.from_units(options.width or 0.0)))
    low, high = options.from_units(np.array(options.margin))
    return Target((float(low), float(high)), None)


def size(
    source: Model | StudyLike,
    *,
    kind: str = "WRBM",
    margin: float | Sequence[float] | None = None,
    width: float | None = None,
    power: float = 0.8,
    n_readers: int | Iterable[int] | None = None,
    design: str | None = None,
    blocks: int | None = None,
    n_replicates: int = 1,
    cases_per_cluster: float | None = None,
    fixed_readers: bool = False,
    reader_cost: float = 0.0,
    case_cost: float = 0.0,
    reading_cost: float = 1.0,
    transform: str | None = None,
    units: str | None = None,
    coverage: float | None = None,
    multiplier: float | None = None,
    confidence: float = 0.95,
    intervals: str = "robust",
    n_trials: int = 10_000,
    seed: int = 0,
    dtype: DTypeLike | None = None,
    devices: Sequence[jax.Device] | None = None,
    test: str | None = None,
    reference: str | None = None,
    **reading: Any,
) -> Sizing:
    """The cheapest study that reaches a target, confirmed by simulating its analysis.

    Args:
        source: a model; or a pilot study, as `analyze` takes it, to which a model is fitted.
        kind: "WRBM", "BRBM", "BRWM" or "WRWM". BRWM is pooled over the modalities, and WRWM is the test's. For a
            device, WRBM stands for BRBM, and BRWM is the panel's.
        margin: the target is to show agreement within this margin, as in `analyze`.
        width: the target is a confidence interval for each limit that is at most this wide, end to end.
        power: the chance of meeting the target. With ``width``, 0.5 aims at the median width.
        n_readers: the panel sizes to consider; by default 3 to 12, 14, 16, 18, 20, 25 and 30, or 2 to 6 if they are
            fixed. 1 is the classical Bland-Altman study. A device is not counted. With a pilot and fixed readers it is
            the pilot's own panel, and any other is taken to have the pilot's limits.
        design: "crossed"; "split-plot", in equal ``blocks`` (2) of readers and cases; or "device", for one device as
            the test against a panel. By default it is "crossed", or "device" if the pilot is one.
        n_replicates: how often each reading is made.
        cases_per_cluster: by default that of the pilot, or of a `Clustered` model.
        reader_cost, case_cost, reading_cost: the cost of each. By default the fewest readings win.
        transform: the model describes logarithms, and ``margin`` and ``width`` are ratios or percentages.
        units: the unit of the scores, such as "mm", to show with the margin or the width.
        fixed_readers: as in `analyze`. They are a pilot's own readers; a model draws a panel for each study.
        coverage, multiplier, confidence, intervals: as in `analyze`.
        n_trials: the simulated studies that confirm the answer. The other panels get a tenth as many, but at least
            1,000, or all ``n_trials`` if that is fewer.
        dtype, devices: as in `evaluate`.
        test, reference, reading: for a pilot, as in `analyze`.

    Returns:
        A `Sizing`: the cheapest design and its power, and the cases for each panel. From a pilot it also has the
        assurance and the range of cases that the pilot leaves open, with an `AnalysisWarning` if that has no end.

    >>> import mrmc_jax as mj
    >>> plan = mj.size(mj.NormalIG(), margin=3, n_readers=6)
    >>> plan.n_readers, plan.power >= 0.8
    (6, True)
    """
    kind, key = check_kind(kind), key_from_seed(seed)
    if (margin is None) == (width is None):
        raise InputError(f"Give one target: {option('margin')} or {option('width')}.")
    ratio = transform is not None and check_choice("transform", transform, TRANSFORMS) != "percent"
    batch = math.ceil(check_count("n_trials", n_trials, 500, _MOST_TRIALS) / CONFIRMING_BATCHES)
    with float_context({"dtype": dtype}):
        dtype = resolve_dtype(dtype)
    options = SizingOptions(
        margin=None if margin is None else check_margin(margin, transform),
        width=None if width is None else check_number("width, a ratio," if ratio else "width", width, int(ratio)),
        power=check_number("power", power, 0, 1),
        transform=transform,
        units=None if units is None else check_units(units),
        multiplier=resolve_multiplier(coverage, multiplier),
        confidence=check_number("confidence", confidence, 0, 1),
        n_trials=batch * CONFIRMING_BATCHES,
        seed=seed,
        intervals=check_choice("intervals", intervals, INTERVALS),
        design=planned_design(design or "crossed", blocks, n_replicates, fixed_readers),
        **_costs(reader_cost=reader_cost, case_cost=case_cost, reading_cost=reading_cost),
    )
    planned = options.design
    if cases_per_cluster is not None:
        size = check_number("cases_per_cluster", cases_per_cluster, math.nextafter(1, 0), _LARGEST_CLUSTER + 1)
        planned = replace(planned, cases_per_cluster=size)

    named = {name: value for name, value in {"test": test, "reference": reference}.items() if value is not None}
    pilot = None
    if isinstance(source, Model | type):
        check_options(reading, read_study)
        if named or reading:
            raise InputError(f"{listing([*named, *reading])} is no option for sizing from a model.")
        model, planned = _with_clusters(check_model(source), planned)
    else:
        study = as_study(source, reading)
        tests, reference = roles(study.modalities, test, reference)
        pilot_options = Options(
            transform=transform,
            tests=tests,
            reference=reference,
            coverage=resolve_coverage(coverage, multiplier),
            multiplier=options.multiplier,
            ss="auto",
            confidence=options.confidence,
            margin=None,
            intervals=intervals,
        )
        pilot = Pilot.of(study, pilot_options)
        planned = pilot.completed(planned, design_is_given=design is not None)
        n_readers = [1] if n_readers is None and pilot.has_one_reader and kind.startswith("wr") else n_readers

    # A device and a panel share no reader.
    pairing = sized_pairing("brbm" if (kind, planned.design) == ("wrbm", "device") else kind, planned)
    options = replace(options, design=planned)
    if pilot and planned.fixed_readers and n_readers is None:
        sizes: tuple[int, ...] = (pilot.default_panel_size(pairing, planned),)
    else:
        sizes = panels(n_readers, planned, pairing.kind)
    fitted = pilot.fit(pairing, planned, sizes) if pilot else None
    simulator = PowerSimulator(
        model=fitted.model if fitted else model,
        pairing=pairing,
        shapes=Shapes(planned),
        target=_working_target(options),
        multiplier=options.multiplier,
        tail=(1 - options.confidence) / 2,
        panels=sizes,
        batch=batch,
        intervals=intervals,
        panel_models=fitted.panel_models if fitted else {},
        dtype=dtype,
        devices=devices,
    )
    cautions = (fitted.warnings if fitted else []) + margin_warnings(options)
    cautions += margin_unit_warnings(study, options.margin, transform) if pilot else []
    candidates, best = search(simulator, options.power, options.cost, key)
    if best and simulator.panel_models:
        simulator = replace(simulator, model=simulator.panel_models[best.n_readers])
    notes = _true_limits_notes(simulator, options) + (fitted.notes if fitted else [])
    assured = uncertain = None
    if best:
        notes, cautions = notes + _answer_notes(simulator, best), cautions + _answer_warnings(simulator, best)
        assured = assurance(simulator, best.outcome, fitted.comparison.estimate, seed) if fitted else None
    if fitted:
        # If no panel is enough, the largest comes nearest.
        uncertain = uncertainty(simulator, best or candidates[-1], fitted.comparison, options.power, seed)
        cautions += uncertain.warnings
    for caution in cautions:
        warnings.warn(caution, AnalysisWarning, stacklevel=2)
    return make_sizing(simulator, options, candidates, best, notes, cautions, assured, uncertain)
