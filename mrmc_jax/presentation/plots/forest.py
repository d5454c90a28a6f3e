"""A forest plot: each group's limits of agreement, one under another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.plots.labels import with_difference_unit
from mrmc_jax.presentation.plots.page import ONE_COLUMN, SMALL, TEXT
from mrmc_jax.presentation.plots.style import Axes, Figure, Style, add_key, literal, shifted, signed, tidy, wrapped
from mrmc_jax.presentation.plots.ticks import number_ticks
from mrmc_jax.presentation.tables.table import kind_heading
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import Comparison, in_user_units, is_pooled
from mrmc_jax.records.groups import GroupsRecord
from mrmc_jax.wording import counted

_ROW, _AXIS, _TITLE = 0.27, 0.42, 0.55  # inches
_GAP = 0.1  # between two rows' labels
_BAND: Style = {"color": "0.87", "linewidth": 0}
_MEAN: Style = {"color": "0.1", "marker": "o", "markersize": 2.8, "linewidth": 0.8}
_LIMIT: Style = {"color": "#004A75", "marker": "s", "markersize": 2.8, "linewidth": 0.8}
_MARGIN: Style = {"color": "#A84A00", "linestyle": ":", "linewidth": 1.1}
# The three intervals of a row can overlap, so each has a height of its own.
_HEIGHTS = {"lower": 0.18, "mean": 0.0, "upper": -0.18}
_GOES_ON = "Arrow: the interval goes on beyond the plot."


@dataclass(frozen=True)
class _Row:
    group: str
    label: str
    comparison: Comparison | None  # None where the group has no such limits
    options: Options | None  # None where it was not analysed


def _rows(result: GroupsRecord, kind: str, modality: str | None) -> list[_Row]:
    """Each group's comparisons of this kind. A pooled one is shown only where there are no others."""
    of_kind = [
        (group, comparison)
        for (shown, _), by_group in result.by_comparison().items()
        for group, comparison in by_group.items()
        if shown == kind and (modality is None or (comparison.modalities[0] == modality and not is_pooled(comparison)))
    ]
    chosen = [pair for pair in of_kind if not is_pooled(pair[1])] or of_kind
    rows = []
    for group in result.groups:
        own, name = [comparison for other, comparison in chosen if other == group], literal(group, 48)
        options = result.analyses[group].options if group in result.analyses else None
        for comparison in own:
            label = f"{name}, {literal(comparison.modalities[0], 16)}" if len(own) > 1 else name
            rows.append(_Row(group, label, None if comparison.reason else comparison, options))
        if not own:
            rows.append(_Row(group, name, None, options))
    return rows


def _view(rows: Sequence[_Row], in_ratios: bool) -> tuple[float, float]:
    """No difference, the limits and the margins; and the intervals, up to half the limits' span beyond them."""

    def on_axis(values: Sequence[float]) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(values) if in_ratios else np.array(values)

    shown = [in_user_units(row.comparison) for row in rows if row.comparison]
    limits = on_axis([end for one in shown for end in (one.lower, one.upper)])
    reach = np.ptp(limits) / 2
    bounds = on_axis([end for one in shown for end in (*one.lower_ci, *one.upper_ci)])
    margins = [end for row in rows if row.comparison and row.options for end in row.options.margin or ()]
    view = np.array([0, *on_axis(margins), *np.clip(bounds, limits.min() - reach, limits.max() + reach)])
    edges = np.array([view.min(), view.max()]) + np.array([-1, 1]) * (0.04 * np.ptp(view) or 1)
    low, high = np.exp(edges) if in_ratios else edges
    return float(low), float(high)


def _draw_row(ax: Axes, y: int, comparison: Comparison, options: Options) -> None:
    limits, (left, right) = in_user_units(comparison), ax.get_xlim()
    ax.fill_betweenx([y - 0.33, y + 0.33], limits.lower, limits.upper, zorder=1, **_BAND)
    for name, height in _HEIGHTS.items():
        look, (low, high) = _MEAN if name == "mean" else _LIMIT, getattr(limits, f"{name}_ci")
        ends = [max(low, left), getattr(limits, name), min(high, right)]
        ax.plot(ends, [y + height] * 3, markevery=[1], zorder=3, gid=name, **look)
        for edge, marker, goes_on in ((left, "<", low < left), (right, ">", high > right)):
            if goes_on:
                ax.plot(edge, y + height, marker, color=look["color"], markersize=2.8, clip_on=False, gid="goes on")
    for end in options.margin or ():
        ax.plot([end, end], [y - 0.5, y + 0.5], zorder=2, gid="margin", **_MARGIN)
    lower, upper = (cells.rounded(comparison, name, ratio=options.in_ratios)[0] for name in ("lower", "upper"))
    beside = shifted(ax.get_yaxis_transform(), ax, 5)
    ax.text(1, y, signed(f"{lower} to {upper}"), transform=beside, va="center", fontsize=SMALL, gid="limits")


def _axis_label(rows: Sequence[_Row], options: Options) -> str:
    first, *others = (row.comparison for row in rows if row.comparison)
    names = [literal(name, 24) for name in first.modalities]
    is_one_comparison = all(other.modalities == first.modalities for other in others)
    if first.kind.endswith("BM"):
        test = names[0] if is_one_comparison else "Test"
        return with_difference_unit(f"{test} {'/' if options.in_ratios else '−'} {names[1]}", options)
    where = f" in {' and '.join(names)}" if is_one_comparison and options.reference else ""
    return wrapped(f"Ratio{where}") if options.in_ratios else with_difference_unit(f"Difference{where}", options)


def _row_label(row: _Row, with_readers: bool) -> str:
    lines = [wrapped(row.label, 16)]
    if row.comparison:
        lines += [counted(row.comparison.readers, "reader")] * with_readers + [counted(row.comparison.cases, "case")]
    return "\n".join(lines)


def _head_limits(ax: Axes) -> None:
    """Without a heading, the column of limits would be taken for confidence intervals."""
    above = shifted(ax.transAxes, ax, 5, 1)
    ax.text(1, 1, "Limits of\nagreement", transform=above, va="bottom", fontsize=SMALL, weight="bold", gid="heading")


def _draw(rows: Sequence[_Row], ax: Axes) -> None:
    """The rows share an axis. Their readers are counted where the number differs."""
    options = next((row.options for row in rows if row.comparison), None)
    tidy(ax, "", _axis_label(rows, options) if options else "", "")
    with_readers = len({row.comparison.readers for row in rows if row.comparison}) > 1
    ax.set_yticks(range(len(rows)), [_row_label(row, with_readers) for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, pad=4)
    ax.spines["left"].set_visible(False)
    if options:
        ax.set(xscale="log" if options.in_ratios else "linear", xlim=_view(rows, options.in_ratios))
        number_ticks(ax.xaxis)
        ax.axvline(1 if options.in_ratios else 0, color="0.5", linewidth=0.5, zorder=2)
    else:
        ax.spines["bottom"].set_visible(False)
        ax.set_xticks([])
    for y, row in enumerate(rows):
        if row.comparison and row.options:
            _draw_row(ax, y, row.comparison, row.options)
        else:
            text, behind = "not estimable" if row.options else "not analysed", {"color": "white", "pad": 1}
            look: Style = {"ha": "center", "va": "center", "color": "0.3", "style": "italic", "bbox": behind}
            ax.text(0.5, y, text, transform=ax.get_yaxis_transform(), fontsize=SMALL, **look)


def _add_key(target: Axes | Figure, result: GroupsRecord) -> float:
    drawn = {line.get_gid() for line in target.findobj(Line2D)}
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **_MEAN), "mean difference"),
        (Line2D([], [], **_LIMIT), "limit of agreement"),
    ]
    entries.append((Patch(**_BAND), "between the limits"))
    if "margin" in drawn:
        entries.append((Line2D([], [], **_MARGIN), "clinical margin"))
    remarks = [f"Bars: {cells.percent(result.first.options.confidence)} confidence intervals."]
    return add_key(target, entries, [*remarks, _GOES_ON] if "goes on" in drawn else remarks)


def on_axes(result: GroupsRecord, kind: str, modality: str | None, ax: Axes) -> Axes:
    _draw(_rows(result, kind, modality), ax)
    _head_limits(ax)
    ax.set_title(kind_heading(kind), fontsize=TEXT, loc="left", pad=6 + 2.5 * SMALL, wrap=True)
    _add_key(ax, result)
    return ax


def forest(result: GroupsRecord, kind: str, modality: str | None, figure: Figure, width: float = ONE_COLUMN) -> Figure:
    """Groups that differ in their scale each get an axis of their own."""
    rows = _rows(result, kind, modality)
    panels = [rows] if result.share_a_scale else [[row for row in rows if row.group == one] for one in result.groups]
    figure.set_figwidth(width)
    axes = figure.subplots(len(panels), squeeze=False, height_ratios=list(map(len, panels)))[:, 0]
    for panel, ax in zip(panels, axes, strict=True):
        _draw(panel, ax)
    _head_limits(axes[0])
    figure.suptitle(kind_heading(kind), fontsize=TEXT)
    # A label of three lines needs a taller row, and one of two under an axis a wider gap.
    lines = max(1 + text.get_text().count("\n") for ax in axes for text in ax.get_yticklabels())
    row = max(_ROW, lines * 1.3 * SMALL / 72 + _GAP)
    under = sum(_AXIS + ax.get_xlabel().count("\n") * 1.25 * TEXT / 72 for ax in axes)
    figure.set_figheight(_TITLE + row * len(rows) + under + _add_key(figure, result))
    return figure
