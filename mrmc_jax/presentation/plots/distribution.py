"""The histogram and the normal quantiles of a comparison's differences, beside the normal curve of its limits."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtr, ndtri

from mrmc_jax.errors import InputError
from mrmc_jax.presentation.plots.labels import BOTH_ORDERS, difference_label, kind_title, with_modalities
from mrmc_jax.presentation.plots.limit_lines import LIMIT
from mrmc_jax.presentation.plots.marks import Pairs, say_why_empty, why_no_pairs
from mrmc_jax.presentation.plots.page import ONE_COLUMN, PLOT_HEIGHT, TWO_COLUMNS
from mrmc_jax.presentation.plots.style import COLOURS, LINE, Style, add_key, panel_letter, tidy, with_fonts
from mrmc_jax.presentation.plots.ticks import number_ticks
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import Comparison, in_user_units

# Differences are counted on a grid of this many steps, far finer than print, so that no list of them all is needed.
_STEPS = 2**20
_MOST_BARS, _MOST_QUANTILES = 40, 1000
_NORMAL: Style = {"color": "0.1", "linestyle": "-"}


def _frequencies(pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The distinct differences on the working scale, in order, and how often each occurs."""
    ends = [end for batch in pairs for end in (batch.differences.min(), batch.differences.max())]
    low, high = min(ends), max(ends)
    if high - low <= 1e-12 * np.nanmax(np.abs(pairs.scores)):  # they differ by rounding alone
        return np.array([low]), np.array([sum(len(batch.differences) for batch in pairs)])
    step, counts = (high - low) / _STEPS, np.zeros(_STEPS + 1, int)
    for batch in pairs:
        np.add.at(counts, np.rint((batch.differences - low) / step).astype(int), 1)
    return low + step * np.flatnonzero(counts), counts[counts > 0]


def _edges(values: np.ndarray, total: int) -> np.ndarray:
    """Rice's 2 n^(1/3) bars for n differences, each a whole number of the smallest gap between two of them.

    Otherwise, with rounded scores, some bars would hold more of the possible values than their neighbours do.
    """
    if len(values) == 1:
        return values[0] + np.array([-0.05, 0.05]) * (abs(values[0]) or 1)
    n_gaps = round(np.ptp(values) / np.diff(values).min())
    per_bar = math.ceil((n_gaps + 1) / min(math.ceil(2 * total ** (1 / 3)), _MOST_BARS))
    return values[0] + np.ptp(values) / n_gaps * (per_bar * np.arange(n_gaps // per_bar + 2) - 0.5)


def _quantiles(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The i-th smallest of n differences, against the normal quantile of (i − 1/2) / n.

    Of very many, the ranks shown are evenly spaced along the axis, so that the tails stay whole.
    """
    total = counts.sum()
    if total <= _MOST_QUANTILES:
        ranks = np.arange(total)
    else:
        ranks = np.unique((total * ndtr(ndtri(0.5 / total) * np.linspace(1, -1, _MOST_QUANTILES))).astype(int))
    return ndtri((ranks + 0.5) / total), values[np.searchsorted(counts.cumsum(), ranks, "right")]


def _set_difference_axis(axis: Axis, shown: np.ndarray, options: Options) -> None:
    """Marked in the user's units, and linear on the working scale, which is where the limits assume a normal curve."""
    ax = axis.axes
    set_scale, set_view = (ax.set_xscale, ax.set_xlim) if axis is ax.xaxis else (ax.set_yscale, ax.set_ylim)
    pad = 0.05 * np.ptp(shown)
    view = options.in_units(np.array([shown.min() - pad, shown.max() + pad]))
    set_view(*view)
    if options.in_ratios:
        set_scale("log")
    elif options.transform:
        inside = 200 - 1e-9  # no percentage of the mean reaches 200
        set_scale("function", functions=(lambda x: options.from_units(np.clip(x, -inside, inside)), options.in_units))
    number_ticks(axis)


def _draw_comparison(
    result: AnalysisRecord, comparison: Comparison, histogram: Axes, quantiles: Axes, letters: Sequence[str] = ("", "")
) -> None:
    options, label = result.options, difference_label(result, comparison)
    labels = kind_title(result, comparison), label, "Number of differences"
    if reason := why_no_pairs(comparison):
        say_why_empty(reason, tidy(histogram, *labels))
        quantiles.set_axis_off()
        return
    tidy(histogram, *labels, letter=letters[0])
    title = with_modalities("Normal quantile plot", result, comparison)
    tidy(quantiles, title, "Standard normal quantile", label, letter=letters[1])
    values, counts = _frequencies(Pairs(result, comparison))
    shown = in_user_units(comparison)
    lower, mean, upper = options.from_units(np.array([shown.lower, shown.mean, shown.upper]))
    sd, edges = (upper - lower) / (2 * options.multiplier), _edges(values, counts.sum())

    bars = np.histogram(values, edges, weights=counts)[0]
    histogram.stairs(bars, options.in_units(edges), fill=True, color="0.78", linewidth=0, gid="histogram")
    span = np.array([*edges, mean - 3 * sd, mean + 3 * sd, lower, upper])
    if len(values) > 1 and sd > 0:
        x = np.union1d(np.linspace(span.min(), span.max(), 200), mean + sd * np.linspace(-3, 3, 61))
        density = np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
        expected = counts.sum() * (edges[1] - edges[0]) * density
        histogram.plot(options.in_units(x), expected, gid="normal", **_NORMAL, **LINE)
    number_ticks(histogram.yaxis, form="{x:,.0f}", whole=True)

    z, ordered = _quantiles(values, counts)
    marks: Style = {"marker": "o", "markersize": 2.5, "markerfacecolor": "none", "markeredgewidth": 0.5}
    quantiles.plot(z, options.in_units(ordered), linestyle="none", color=COLOURS[0], gid="quantiles", **marks)
    line = mean + sd * z[[0, -1]]
    quantiles.plot(z[[0, -1]], options.in_units(line), gid="normal", **_NORMAL, **LINE)
    number_ticks(quantiles.xaxis)

    for name in ("lower", "upper"):
        histogram.axvline(getattr(shown, name), gid=name, **LIMIT, **LINE)
        quantiles.axhline(getattr(shown, name), gid=name, **LIMIT, **LINE)
    _set_difference_axis(histogram.xaxis, span, options)
    _set_difference_axis(quantiles.yaxis, np.array([*edges, *line, lower, upper]), options)


def _add_key(target: Axes | Figure, kind: str) -> float:
    looks = {"normal distribution": _NORMAL, "limits of agreement": LIMIT}
    entries = [(Line2D([], [], linewidth=LINE["linewidth"], **look), text) for text, look in looks.items()]
    return add_key(target, entries, [BOTH_ORDERS] if kind == "BRWM" else [])


def draw(result: AnalysisRecord, comparison: Comparison, axes: Sequence[Axes]) -> Figure:
    pair = np.ravel(np.array(axes, object)).tolist()
    if len(pair) != 2 or not all(isinstance(ax, Axes) for ax in pair):
        raise InputError("ax must be two Axes: one for the histogram, and one for the normal quantiles.")
    _draw_comparison(result, comparison, pair[0], pair[1])
    if not why_no_pairs(comparison):
        _add_key(pair[1], comparison.kind)
    for ax in pair:
        with_fonts(ax)
    return pair[0].figure.figure  # a subfigure's own figure is the whole one


def overview(result: AnalysisRecord, shown: Sequence[Comparison], figure: Figure) -> Figure:
    """One comparison's two plots stand in one column. Several have a row each, across two."""
    grid = figure.subplots(2, 1)[None] if len(shown) == 1 else figure.subplots(len(shown), 2)
    for row, (comparison, (histogram, quantiles)) in enumerate(zip(shown, grid, strict=True)):
        _draw_comparison(result, comparison, histogram, quantiles, (panel_letter(2 * row), panel_letter(2 * row + 1)))
    figure.set_figwidth(ONE_COLUMN if len(shown) == 1 else TWO_COLUMNS)
    key = _add_key(figure, shown[0].kind) if not all(map(why_no_pairs, shown)) else 0
    figure.set_figheight((PLOT_HEIGHT + 0.4) * max(len(shown), 2) + key)
    return figure
