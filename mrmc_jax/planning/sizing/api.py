"""`size`: the readers and cases that a study needs."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mrmc_jax import x64
from mrmc_jax.analysis.api import StudyLike, as_study
from mrmc_jax.analysis.design import small_design_warning
from mrmc_jax.analysis.options import make_options
from mrmc_jax.analysis.remarks import margin_warnings
from mrmc_jax.checks import (
    INTERVALS,
    TRANSFORMS,
    as_scalar,
    check_choice,
    check_count,
    check_kind,
    check_margin,
    check_number,
    check_options,
    resolve_multiplier,
)
from mrmc_jax.errors import AnalysisWarning, InputError
from mrmc_jax.inference.floors import FEWEST_CASES
from mrmc_jax.planning.sizing.pilot import fit
from mrmc_jax.planning.sizing.power import PowerSimulator
from mrmc_jax.planning.sizing.result import Sizing, make_sizing
from mrmc_jax.planning.sizing.search import CONFIRMING_BATCHES, search
from mrmc_jax.records.sizing import SizingOptions
from mrmc_jax.simulation.api import true_limits
from mrmc_jax.simulation.models.base import Model, check_model
from mrmc_jax.simulation.models.real_cases import Clustered
from mrmc_jax.simulation.padded import MOST_DRAWN_CASES
from mrmc_jax.simulation.random.keys import key_of
from mrmc_jax.study.files import read_study
from mrmc_jax.wording import listing, option

_PANELS = (*range(3, 13), 14, 16, 18, 20, 25, 30)
_MOST_READERS, _MOST_TRIALS = 100, 1_000_000


def _panels(n_readers: int | Iterable[int] | None) -> tuple[int, ...]:
    given = _PANELS if n_readers is None else as_scalar(n_readers)
    sizes = list(given) if isinstance(given, Iterable) else [given]
    if not sizes:
        raise InputError("n_readers is empty: give one number of readers or several")
    return tuple(sorted({check_count("n_readers", size, 2, _MOST_READERS) for size in sizes}))


def _costs(**costs: float) -> dict[str, float]:
    checked = {name: check_number(name, value) for name, value in costs.items()}
    if min(checked.values()) < 0 or not any(checked.values()):
        raise InputError(f"Costs must be zero or more, and not all zero; got {costs}")
    return checked


def _outside(model: Model, simulator: PowerSimulator, options: SizingOptions) -> list[str]:
    """Say so if the limits themselves break the margin."""
    with x64.on_host():
        if simulator.margin is None or model.moments(2) is None:
            return []
        truth = getattr(true_limits(model, multiplier=simulator.multiplier), simulator.kind)
        ends = float(truth.lower), float(truth.upper)
    inside = simulator.margin[0] < ends[0] and ends[1] < simulator.margin[1]
    verdict = "" if inside else ", so they are not inside the margin and no study should show agreement"
    return [
        f"The model's true limits are {options.in_units(ends[0]):.4g} and {options.in_units(ends[1]):.4g}{verdict}."
    ]


def _about_intervals(simulator: PowerSimulator, n_cases: int) -> list[str]:
    """Say where a printed power is not that of the intervals that were asked for."""
    if simulator.method(n_cases) != simulator.intervals:
        return [
            f"Above {MOST_DRAWN_CASES:,} cases the power is that of normal intervals. With so many cases from a normal "
            "model, robust intervals are almost the same."
        ]
    if simulator.for_searching() is not simulator and len(simulator.panels) > 1:
        return [
            "The cheapest design is confirmed with robust intervals. A panel that was ruled out with normal ones "
            "may need a few more cases than the table shows."
        ]
    return []


def size(
    source: Model | StudyLike,
    *,
    kind: str = "WRBM",
    margin: float | Sequence[float] | None = None,
    width: float | None = None,
    power: float = 0.8,
    n_readers: int | Iterable[int] | None = None,
    reader_cost: float = 0.0,
    case_cost: float = 0.0,
    reading_cost: float = 1.0,
    transform: str | None = None,
    coverage: float | None = None,
    multiplier: float | None = None,
    confidence: float = 0.95,
    intervals: str = "robust",
    n_trials: int = 10_000,
    seed: int = 0,
    test: str | None = None,
    reference: str | None = None,
    **reading: Any,
) -> Sizing:
    """The cheapest crossed two-modality study that reaches a target, confirmed by simulating its analysis.

    Args:
        source: a model; or a pilot study, as `analyze` takes it, to which `OffsetNormalIG` is fitted.
        kind: "WRBM", "BRBM", or "BRWM" pooled over both modalities.
        margin: the target is to show agreement within this margin, as in `analyze`.
        width: the target is a confidence interval for each limit that is at most this wide, end to end.
        power: the chance of meeting the target. With ``width``, 0.5 aims at the median width.
        n_readers: the panel sizes to consider; by default 3 to 12, 14, 16, 18, 20, 25 and 30.
        reader_cost, case_cost, reading_cost: the cost of each. By default the fewest readings win.
        transform: the model describes logarithms, and ``margin`` and ``width`` are ratios or percentages.
        coverage, multiplier, confidence, intervals: as in `analyze`.
        n_trials: the simulated studies that confirm the answer. Each step of the search takes a fifth.
        test, reference, reading: for a pilot, as in `analyze`.

    Returns:
        A `Sizing`: the cheapest design with its power, and the fewest cases for each panel.

    >>> import mrmc_jax as mj
    >>> plan = mj.size(mj.NormalIG(), margin=3, n_readers=6)
    >>> plan.n_readers, plan.power >= 0.8
    (6, True)
    """
    kind = check_kind(kind)
    if kind == "wrwm":
        raise InputError("WRWM needs replicates, and studies are sized without them: choose WRBM, BRBM or BRWM.")
    if (margin is None) == (width is None):
        raise InputError(f"Give one target: {option('margin')} or {option('width')}.")
    ratio = transform is not None and check_choice("transform", transform, TRANSFORMS) != "percent"
    batch = math.ceil(check_count("n_trials", n_trials, 500, _MOST_TRIALS) / CONFIRMING_BATCHES)
    options = SizingOptions(
        margin=None if margin is None else check_margin(margin, transform),
        width=None if width is None else check_number("width, a ratio," if ratio else "width", width, int(ratio)),
        power=check_number("power", power, 0, 1),
        transform=transform,
        multiplier=resolve_multiplier(coverage, multiplier),
        confidence=check_number("confidence", confidence, 0, 1),
        n_trials=batch * CONFIRMING_BATCHES,
        seed=seed,
        intervals=check_choice("intervals", intervals, INTERVALS),
        **_costs(reader_cost=reader_cost, case_cost=case_cost, reading_cost=reading_cost),
    )
    key, panels = key_of(seed), _panels(n_readers)

    roles = [name for name, value in {"test": test, "reference": reference}.items() if value is not None]
    if isinstance(source, Model | type):
        model = check_model(source)
        check_options(reading, read_study)
        if roles or reading:
            raise InputError(f"{listing([*roles, *reading])} is no option for sizing from a model.")
        notes, cautions = [], []
    else:
        study = as_study(source, reading)
        fitted = fit(
            study,
            make_options(
                study,
                test=test,
                reference=reference,
                transform=transform,
                multiplier=options.multiplier,
                confidence=confidence,
                intervals=intervals,
            ),
            kind,
        )
        model, notes, cautions = fitted.model, fitted.notes, fitted.warnings

    simulator = PowerSimulator(
        model=model,
        kind=kind,
        margin=options.margin and tuple(options.from_units(np.array(options.margin))),
        width=options.width and options.from_units(options.width),
        multiplier=options.multiplier,
        tail=(1 - options.confidence) / 2,
        panels=panels,
        batch=batch,
        intervals=intervals,
    )
    notes = _outside(model, simulator, options) + notes
    candidates, best = search(simulator, options.power, options.cost, key)
    if best and best.n_cases == FEWEST_CASES:
        notes.append(f"Fewer than {FEWEST_CASES} cases were not considered, as the intervals are rough there.")
    if best and len(panels) > 1 and best.n_readers == panels[-1]:
        notes.append("The largest panel considered is the cheapest; try larger ones with n_readers= (--readers).")
    if best and best.n_cases:
        notes += _about_intervals(simulator, best.n_cases)
        clusters = int(model.clusters(best.n_cases)[-1]) + 1 if isinstance(model, Clustered) else None
        cautions += filter(None, [small_design_warning("this design", best.n_readers, best.n_cases, clusters)])
    cautions += margin_warnings(options)
    for caution in cautions:
        warnings.warn(caution, AnalysisWarning, stacklevel=2)
    return make_sizing(simulator, options, candidates, best, notes, cautions)
