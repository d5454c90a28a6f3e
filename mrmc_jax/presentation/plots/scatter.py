"""One reading of each pair against the other, with the line of identity."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mrmc_jax.estimation.differences.listing import Batch
from mrmc_jax.presentation.plots.labels import in_modalities, kind_title, order_of_replicates, with_score_unit
from mrmc_jax.presentation.plots.marks import Key, draw_grid, draw_pairs, say_why_empty, why_no_pairs
from mrmc_jax.presentation.plots.page import fit_height
from mrmc_jax.presentation.plots.style import LINE, literal, tidy
from mrmc_jax.presentation.plots.ticks import number_ticks
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.records.comparison import Comparison


def _second_and_first(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    return batch.averages - batch.differences / 2, batch.averages + batch.differences / 2


def _axis_labels(result: AnalysisRecord, comparison: Comparison) -> tuple[str, str]:
    """Of x, which is the second reading, and of y."""
    where = in_modalities(result, comparison.modalities)
    if comparison.kind.endswith("BM"):
        names = [literal(name, 24) for name in comparison.modalities[::-1]]
    elif comparison.kind == "BRWM":
        names = ["Second reader", "First reader"]
    else:
        names = [f"Later reading{where}", f"Earlier reading{where}"]
    return with_score_unit(names[0], result.options), with_score_unit(names[1], result.options)


def _draw_comparison(result: AnalysisRecord, comparison: Comparison, ax: Axes, key: Key) -> None:
    options, labels = result.options, (kind_title(result, comparison), *_axis_labels(result, comparison))
    if reason := why_no_pairs(comparison):
        say_why_empty(reason, tidy(ax, *labels, letter=key.letter))
        return
    if options.transform:
        ax.set(xscale="log", yscale="log")
    draw_pairs(result, comparison, _second_and_first, (options.back, options.back), ax, key)
    tidy(ax, *labels, order_of_replicates(comparison, "against").strip(), letter=key.letter)
    ax.autoscale_view()
    ends = [*ax.get_xlim(), *ax.get_ylim()]
    view = min(ends), max(ends)
    ax.plot(view, view, color="0.1", gid="identity", **LINE)
    key.entries["equal readings"] = Line2D([], [], color="0.1", linewidth=LINE["linewidth"])
    ax.set(xlim=view, ylim=view, aspect="equal")
    number_ticks(ax.xaxis, ax.yaxis, alike=True)


def draw(result: AnalysisRecord, comparison: Comparison, ax: Axes) -> Axes:
    key = Key()
    _draw_comparison(result, comparison, ax, key)
    key.add_to(ax, result)
    return fit_height(ax, None)


def overview(result: AnalysisRecord, shown: Sequence[Comparison], figure: Figure) -> Figure:
    if len(shown) > 1:
        fit_height(draw_grid(result, shown, _draw_comparison, figure).axes[0], None)
    else:
        draw(result, shown[0], figure.add_subplot())
    return figure
