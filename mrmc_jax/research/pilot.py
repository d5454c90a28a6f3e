"""Fit a model to a pilot study by the method of moments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrmc_jax.analysis.api import passes_of
from mrmc_jax.analysis.diagnostics import diagnose
from mrmc_jax.analysis.options import Options, working_scores
from mrmc_jax.analysis.records import Comparison
from mrmc_jax.errors import InputError
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.intervals import panel_error
from mrmc_jax.simulation.normal import OffsetNormalIG
from mrmc_jax.study.study import Study
from mrmc_jax.study.wording import counted, option

# Below the least shape the intervals are not validated; at the most, readers are as good as equally precise.
_LEAST_SHAPE, _MOST_SHAPE = 3.0, 1000.0
_PAPER_SHAPE = 6.0


@dataclass(frozen=True)
class Fitted:
    model: OffsetNormalIG
    notes: list[str]
    warnings: list[str]


def _components(row: Comparison) -> dict[str, float] | None:
    lines = [line for line in row.anova if line.source != "modality"]
    found = {line.source: line.component for line in lines if line.component is not None}
    return found if lines and len(found) == len(lines) and row.reason is None else None


def _unfit(row: Comparison, kind: str) -> InputError:
    why = row.reason or "too few readers used both modalities on shared cases to tell the components apart"
    return InputError(f"The pilot cannot be used to size a study for {kind.upper()}: {why}.")


def _shares(total: float, parts: dict[str, float], notes: list[str]) -> list[float]:
    """The parts made non-negative and scaled to the total, so that the model keeps the pilot's limits."""
    if negative := [name for name, value in parts.items() if value < 0]:
        notes.append(f"Estimated below zero, so taken as zero with V kept as it is: {', '.join(negative)} variance.")
    kept = np.maximum(list(parts.values()), 0)
    return (kept * total / kept.sum() if kept.any() else np.append(kept[1:], total)).tolist()


def _noise_spread(estimate: Estimate, df: float) -> float | None:
    """The squared CV of the readers' noise variances, less what chance gives. Two readers cannot show it."""
    _, error, freedom = map(float, panel_error(estimate))
    return max((freedom + 1) * (error**2 - 2 / df * freedom / (freedom - 1)), 0) if freedom > 1.5 else None


def _shape(mean: float, variance: float | None, what: str, notes: list[str]) -> float:
    """The inverse-gamma shape with this mean and variance."""
    if variance is None:
        notes.append(f"The pilot has too few readers to fit {what}; the paper's {_PAPER_SHAPE:g} is used.")
        return _PAPER_SHAPE
    shape = 2 + mean**2 / variance if variance > 0 and mean > 0 else _MOST_SHAPE
    if shape < _LEAST_SHAPE:
        notes.append(
            f"The readers differ in precision more than the model allows ({what} {shape:.2g} is raised to "
            f"{_LEAST_SHAPE:g}), so the study may need more readers than is found here."
        )
    return min(max(shape, _LEAST_SHAPE), _MOST_SHAPE)


def fit(study: Study, options: Options, kind: str) -> Fitted:
    """The paired differences give each modality's own effects, and the three-way table the shared ones."""
    if len(options.modalities) != 2:
        raise InputError(f"Sizing needs a pilot of two modalities; with more, name one with {option('test')}.")
    scores = working_scores(study, options)
    (part,) = passes_of(study, scores, options)
    row, limits = part.wrbm(), part.computed.found.limits
    notes = [*study.notes, *(f"Left out of the pilot: {why}: {n:,}." for why, n in study.left_out.items())]

    paired = _components(row)
    if paired is None:
        raise _unfit(row, kind)
    names = {"reader x modality": "reader", "case x modality": "case", "error": "error"}
    within = sum(paired.values()) / 2
    own_offset, own_case, own_noise = _shares(within, {name: paired[key] for name, key in names.items()}, notes)
    # A difference holds one reader's noise from each modality, which halves the squared CV.
    spread = _noise_spread(limits.wrbm, row.anova[-1].df)
    own_shape = _shape(own_noise, spread and 2 * spread * own_noise**2, "modality_reader_shape", notes)

    offset, case, noise, shape = 0.0, 0.0, 0.0, _MOST_SHAPE
    crossed = part.brbm()
    whole = _components(crossed)
    if whole is None:
        if kind.startswith("br"):
            raise _unfit(crossed, kind)
        notes.append("The effects that both modalities share could not be fitted: the model serves WR kinds only.")
    else:
        row = crossed if kind.startswith("br") else row
        between = (crossed.variance or 0) / 2 - within
        if between < 0:
            notes.append("The pilot's BRBM variance is below its WRBM variance; the model takes the larger for both.")
        offset, noise = _shares(
            max(between, 0), {"reader": whole["reader"], "reader x case": whole["reader_case"]}, notes
        )
        case = max(whole["case"], 0)
        noise_df = sum(line.df for line in crossed.anova if line.source in ("reader_case", "error"))
        spread = _noise_spread(limits.brbm, noise_df)
        of_own = own_noise**2 / (own_shape - 2) / 2
        shape = _shape(noise, spread and spread * (noise + own_noise) ** 2 - of_own, "reader_shape", notes)

    model = OffsetNormalIG(
        case_variance=case,
        modality_case_variance=own_case,
        reader_shape=shape,
        reader_scale=noise * (shape - 1),
        modality_reader_shape=own_shape,
        modality_reader_scale=own_noise * (own_shape - 1),
        reader_variance=offset,
        modality_reader_variance=own_offset,
        tau=row.mean,
    )
    shown: Any = row.ratio or row
    ends = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in (shown.lower_ci, shown.upper_ci))
    notes.append(
        f"The model is fitted to {row.label} in a pilot of {counted(row.readers, 'reader')} and "
        f"{counted(row.cases, 'case')}, and then taken as true. The pilot's own confidence intervals for the "
        f"{row.kind} limits are {ends}, so try less hopeful values too."
    )
    return Fitted(model, notes, diagnose(scores, options))
