"""Fit a model to a pilot study by the method of moments."""

from dataclasses import dataclass

import numpy as np

from mrmc_jax.analysis.design import small_design_warning
from mrmc_jax.analysis.diagnostics.api import diagnose
from mrmc_jax.analysis.options import working_scores
from mrmc_jax.analysis.rows import fit_pairs
from mrmc_jax.errors import InputError
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.inference.intervals import panel_error
from mrmc_jax.presentation.cells import scores_from
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import Comparison, in_own_units
from mrmc_jax.simulation.models.normal_ig import OffsetNormalIG
from mrmc_jax.study.study import Study
from mrmc_jax.wording import counted, listing, option

# Below the least shape the intervals are not validated; at the most, readers are as good as equally precise.
_LEAST_SHAPE, _MOST_SHAPE = 3.0, 1000.0
_PAPER_SHAPE = 6.0


@dataclass(frozen=True)
class PilotModel:
    model: OffsetNormalIG
    notes: list[str]
    warnings: list[str]


def _components(row: Comparison) -> dict[str, float] | None:
    lines = [line for line in row.anova if line.source != "modality"]
    found = {line.source: line.component for line in lines if line.component is not None}
    return found if lines and len(found) == len(lines) and row.reason is None and row.variance else None


def _unfit(row: Comparison, kind: str) -> InputError:
    why = "too few readers used both modalities on shared cases to tell the components apart"
    if not row.variance or row.reason:
        why = row.reason or "its differences do not vary"
    return InputError(f"The pilot cannot be used to size a study for {kind.upper()}: {why}.")


def _shares(total: float, parts: dict[str, float], notes: list[str]) -> list[float]:
    """The parts made non-negative and scaled to the total, so that the model keeps the pilot's limits."""
    if negative := [name for name, value in parts.items() if value < 0]:
        notes.append(f"Estimated below zero, so taken as zero with V kept as it is: {', '.join(negative)} variance.")
    kept = np.maximum(list(parts.values()), 0)
    return (kept * total / kept.sum() if kept.any() else np.append(kept[1:], total)).tolist()


def _by_modality(average: float, source: str, each: list[dict[str, float] | None]) -> np.ndarray:
    """Split an own variance. The shared part cancels from the difference of the modalities' two-way components."""
    half = (each[0][source] - each[1][source]) / 2 if each[0] and each[1] else 0.0
    return average + np.clip([half, -half], -average, average)


def _noise_spread(estimate: Estimate, df: float) -> float | None:
    """The squared CV of the readers' noise variances, less what chance gives. Two readers cannot show it."""
    _, error, freedom = map(float, panel_error(estimate))
    return max((freedom + 1) * (error**2 - 2 / df * freedom / (freedom - 1)), 0) if freedom > 1.5 else None


def _shape(mean: float, variance: float | None, what: str, notes: list[str]) -> float:
    """The inverse-gamma shape with this mean and variance."""
    if variance is None:
        notes.append(
            f"Too few of the pilot's readers used both modalities to fit {what}; the paper's {_PAPER_SHAPE:g} is used."
        )
        return _PAPER_SHAPE
    shape = 2 + mean**2 / variance if variance > 0 and mean > 0 else _MOST_SHAPE
    if shape < _LEAST_SHAPE:
        notes.append(
            f"The readers differ in precision more than the model allows ({what} {shape:.2g} is raised to "
            f"{_LEAST_SHAPE:g}), so the study may need more readers than is found here."
        )
    return min(max(shape, _LEAST_SHAPE), _MOST_SHAPE)


def fit(study: Study, options: Options, kind: str) -> PilotModel:
    """The paired differences give each modality's own effects, and the three-way table the shared ones."""
    if len(options.modalities) != 2:
        advice = f"name one with {option('test')}" if options.reference else "this one has one"
        raise InputError(f"Sizing needs a pilot of two modalities: {advice}.")
    scores = working_scores(study, options)
    (part,) = fit_pairs(study, scores, options)
    limits, rows = (
        part.computed.found.limits,
        {"wrbm": part.wrbm().row, "brbm": part.brbm().row, "brwm": part.pooled_brwm().row},
    )
    paired, whole, row = _components(rows["wrbm"]), _components(rows["brbm"]), rows[kind]
    if paired is None:
        raise _unfit(rows["wrbm"], kind)
    if kind != "wrbm" and (whole is None or row.reason):
        raise _unfit(row, kind)
    source = f", from {scores_from(study)}" if study.score_columns else ""
    notes = [
        f"The pilot's readers are {listing(study.readers, 40)}{source}.",
        *study.notes,
        *(f"Left out of the pilot: {why}: {n:,}." for why, n in study.left_out.items()),
    ]

    names = {"reader x modality": "reader", "case x modality": "case", "error": "error"}
    own = _shares(sum(paired.values()) / 2, {name: paired[source] for name, source in names.items()}, notes)
    of_reader, of_case, of_error = own
    each = [_components(part.brwm(index).row) for index in range(2)]
    own_offset, own_noise = _by_modality(of_reader, "reader", each), _by_modality(of_error, "error", each)
    # A difference holds a reader's noise from each modality, and those two variances are drawn apart.
    spread, squares = _noise_spread(limits.wrbm, rows["wrbm"].anova[-1].df), float(np.sum(own_noise**2))
    own_shape = _shape(squares**0.5, spread and spread * (2 * of_error) ** 2, "modality_reader_shape", notes)

    offset, case, noise, shape = 0.0, 0.0, 0.0, _MOST_SHAPE
    if whole is None:
        notes.append("The effects that both modalities share could not be fitted: the model serves WRBM only.")
    else:
        # What the between-reader V that is sized has left over, after the modalities' own effects.
        between = (rows["brbm" if kind == "wrbm" else kind].variance or 0) / 2 - sum(own)
        if kind == "brwm":  # which does not hold the case × modality variance
            between += of_case
        if between < 0:
            notes.append("The model's between-reader variance is above the pilot's, as WRBM alone accounts for more.")
        shared = {"reader": whole["reader"], "reader x case": whole["reader_case"]}
        (offset, noise), case = _shares(max(between, 0), shared, notes), max(whole["case"], 0)
        noise_df = sum(line.df for line in rows["brbm"].anova if line.source in ("reader_case", "error"))
        spread, of_own = _noise_spread(limits.brbm, noise_df), squares / (own_shape - 2) / 4
        shape = _shape(noise, spread and spread * (noise + of_error) ** 2 - of_own, "reader_shape", notes)

    model = OffsetNormalIG(
        case_variance=case,
        modality_case_variance=of_case,
        reader_shape=shape,
        reader_scale=noise * (shape - 1),
        modality_reader_shape=own_shape,
        modality_reader_scale=(own_noise * (own_shape - 1)).tolist(),
        reader_variance=offset,
        modality_reader_variance=own_offset.tolist(),
        tau=float(getattr(limits, "wrbm" if kind == "brwm" else kind).mean),
    )
    shown = in_own_units(row)
    ends = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in (shown.lower_ci, shown.upper_ci))
    notes.append(
        f"The model is fitted to {row.label} in a pilot of {counted(row.readers, 'reader')} and "
        f"{counted(row.cases, 'case')}, and then taken as true. The pilot's own confidence intervals for the "
        f"{row.kind} limits are {ends}, so try less hopeful values too."
    )
    paired_row = rows["wrbm"]
    small = small_design_warning(
        "the pilot's paired readings", paired_row.readers, paired_row.cases, paired_row.clusters
    )
    cautions = [*study.warnings, *filter(None, [small]), *diagnose(scores, study, options)]
    if study.clusters:
        cautions.append(
            "The pilot has clusters, and the fitted model has none: the answer counts independent cases, one from "
            "each cluster. A study that takes several from each needs more."
        )
    return PilotModel(model, notes, cautions)
