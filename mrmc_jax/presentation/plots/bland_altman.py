"""MRMC Bland-Altman plots."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrmc_jax.estimation.differences.listing import Batch, case_levels
from mrmc_jax.presentation.plots.labels import difference_label, kind_title, with_score_unit
from mrmc_jax.presentation.plots.limit_lines import curved_limits, flat_limits
from mrmc_jax.presentation.plots.marks import Key, draw_grid, draw_pairs, say_why_empty
from mrmc_jax.presentation.plots.page import fit_height
from mrmc_jax.presentation.plots.style import tidy
from mrmc_jax.presentation.plots.ticks import number_ticks
from mrmc_jax.records.analysis import AnalysisRecord, readings
from mrmc_jax.records.comparison import Comparison, is_pooled
from mrmc_jax.records.levels import LevelCurve


def _curve(result: AnalysisRecord, comparison: Comparison) -> LevelCurve | None:
    curves = (
        curve for curve in result.level_curves if (curve.kind, curve.label) == (comparison.kind, comparison.label)
    )
    return next((curve for curve in curves if curve.reason is None), None)


def _draw_differences(result: AnalysisRecord, comparison: Comparison, ax: Axes, key: Key) -> str:
    """Under curves, x is the level of the case. Returns a note, if there is nothing to draw."""
    options, scores = result.options, readings(result.study, comparison.modalities, result.options)
    if comparison.model_based:
        low, high = options.back(np.array([np.nanmin(scores), np.nanmax(scores)]))
        ax.update_datalim([(low, 1), (high, 1)], updatey=False)
        return "No reading was repeated, so there are no\npoints. The limits come from a model."
    levels = case_levels(scores) if _curve(result, comparison) else None

    def place(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        return batch.averages if levels is None else levels[batch.cases], batch.differences

    draw_pairs(result, comparison, place, (options.back, options.in_units), ax, key)
    return ""


def _draw_comparison(result: AnalysisRecord, comparison: Comparison, ax: Axes, key: Key) -> None:
    options, curve = result.options, _curve(result, comparison)
    x = f"{'Geometric mean' if options.transform else 'Mean'} of the {'case’s' if curve else 'two'} readings"
    labels = kind_title(result, comparison), with_score_unit(x, options), difference_label(result, comparison)
    if comparison.reason:
        say_why_empty(f"Not estimable, because {comparison.reason}.", tidy(ax, *labels, letter=key.letter))
        return
    if options.transform:
        ax.set(xscale="log", yscale="log" if options.in_ratios else "linear")
    tidy(ax, *labels, _draw_differences(result, comparison, ax, key), letter=key.letter)
    ax.autoscale_view()
    if curve:
        curved_limits(curve, options, ax, key)
    else:
        flat_limits(comparison, options, ax, key)
    number_ticks(ax.xaxis, ax.yaxis)


def draw(result: AnalysisRecord, comparison: Comparison, ax: Axes) -> Axes:
    key = Key()
    _draw_comparison(result, comparison, ax, key)
    key.add_to(ax, result)
    return fit_height(ax)


def overview(result: AnalysisRecord, figure: Figure) -> Figure:
    """Every comparison that has differences of its own to show."""
    shown = [comparison for comparison in result.comparisons if comparison.reason is None and not is_pooled(comparison)]
    if len(shown) > 1:
        return draw_grid(result, shown, _draw_comparison, figure)
    draw(result, (shown or result.comparisons)[0], figure.add_subplot())
    return figure
