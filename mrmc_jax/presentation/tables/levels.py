"""The table of limits by level."""

import numpy as np

from mrmc_jax.presentation.cells import rounded_alike, with_unit
from mrmc_jax.presentation.tables.table import Line, Table, cell, kind_heading, limit_cells, limits_header, once_each
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.levels import LevelCurve


def _span(ends: tuple[float, float], options: Options) -> str:
    return with_unit(f"from {ends[0]:.4g} to {ends[1]:.4g}", options.units)


def where_agreement_is_shown(curve: LevelCurve, options: Options) -> list[str]:
    """A sentence, if there is a margin."""
    if curve.agreement is None:
        return []
    if curve.agreement == (curve.levels,):
        return ["Agreement is shown at every level of the study."]
    return [f"Agreement is shown {' and '.join(_span(ends, options) for ends in curve.agreement) or 'at no level'}."]


def _curve_lines(curve: LevelCurve, options: Options) -> list[Line]:
    assert curve.levels is not None
    # A level is in the scores' own units, under a transform too.
    lines = [
        Line(with_unit(f"at {point.level:.6g}", options.units), limit_cells(point, ratio=options.in_ratios))
        for point in curve.points
    ]
    facts = [f"Levels run {_span(curve.levels, options)}."]
    if curve.slope is not None and curve.slope_ci is not None:
        slope = cell(*rounded_alike([curve.slope, *curve.slope_ci], 5 * float(np.ptp(curve.slope_ci)), False))
        scale = f" on the {options.logarithm} scale" if options.transform else ""
        facts.append(f"A straight line through the differences{scale} has the slope {slope}.")
    if curve.inside is not None:
        facts.append(f"{curve.inside:.1%} of the differences lie inside.")
    facts += where_agreement_is_shown(curve, options)
    if curve.note:
        facts.append(curve.note)
    return [*lines, Line(f"  {' '.join(facts)}")]


def levels_table(result: AnalysisRecord) -> Table:
    curves, options = result.level_curves, result.options
    return Table(
        "Limits by level" + (", as ratios" if options.in_ratios else ""),
        limits_header(options),
        {f"{kind_heading(c.kind)}: {c.label}": _curve_lines(c, options) for c in curves if c.reason is None},
        once_each(((f"{c.kind} {c.label}", c.reason) for c in curves), "Not estimable: {}, because {}."),
    )
