"""A forest plot: each group's limits of agreement, one under another."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.plots.style import COLOURS, Axes, Figure, Style, add_legend, literal, signed
from mrmc_jax.presentation.tables.groups import unit_of
from mrmc_jax.presentation.tables.table import kind_heading
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import Comparison, in_user_units, is_pooled
from mrmc_jax.records.groups import GroupsRecord

_WIDTH, _ROW, _AXIS, _LEGEND = 5.0, 0.34, 0.5, 0.75  # inches
_BAND: Style = {"color": "#d5dde5", "linewidth": 0}
_MEAN: Style = {"color": "black", "marker": "o", "markersize": 4, "linewidth": 1}
_LIMIT: Style = {"color": COLOURS[0], "marker": "s", "markersize": 4, "linewidth": 1}
_MARGIN: Style = {"color": COLOURS[5], "linestyle": (0, (3, 2)), "linewidth": 1}
# The three intervals of a row can overlap, so each has a height of its own.
_HEIGHTS = {"lower": 0.16, "mean": 0.0, "upper": -0.16}


@dataclass(frozen=True)
class Row:
    group: str
    label: str
    comparison: Comparison | None = None  # None where the group has no such limits
    options: Options | None = None  # None where it was not analysed


def forest_rows(result: GroupsRecord, kind: str, modality: str | None) -> list[Row]:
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
        own = [comparison for name, comparison in chosen if name == group]
        options = result.analyses[group].options if group in result.analyses else None
        rows += [
            Row(group, f"{group}: {one.label}" if len(own) > 1 else group, None if one.reason else one, options)
            for one in own
        ] or [Row(group, group, None, options)]
    return rows


def _view(rows: Sequence[Row], options: Options) -> tuple[float, float]:
    """All limits and margins, and each interval as far as the limits are apart, so that a wide one hides nothing."""
    limits = [in_user_units(row.comparison) for row in rows if row.comparison]
    ends = [end for one in limits for end in (one.lower, one.upper)]
    bounds = [end for one in limits for end in (*one.lower_ci, *one.upper_ci)]
    always = [end for row in rows if row.options for end in row.options.margin or ()] + [float(options.in_ratios)]
    reach = max(ends) - min(ends)
    floor = max(min(ends) - reach, 0) if options.in_ratios else min(ends) - reach
    low, high = min(*always, max(min(bounds), floor)), max(*always, min(max(bounds), max(ends) + reach))
    room = 0.04 * (high - low) or 1
    return max(low - room, 0) if options.in_ratios else low - room, high + room


def _draw_row(ax: Axes, y: int, comparison: Comparison, view: tuple[float, float]) -> None:
    limits = in_user_units(comparison)
    ax.fill_betweenx([y - 0.3, y + 0.3], limits.lower, limits.upper, zorder=1, **_BAND)
    for name, height in _HEIGHTS.items():
        look, (low, high) = _MEAN if name == "mean" else _LIMIT, getattr(limits, f"{name}_ci")
        ends = [max(low, view[0]), getattr(limits, name), min(high, view[1])]
        ax.plot(ends, [y + height] * 3, markevery=[1], zorder=3, gid=name, **look)
        for edge, marker, is_cut in ((view[0], "<", low < view[0]), (view[1], ">", high > view[1])):
            if is_cut:
                ax.plot(edge, y + height, marker, color=look["color"], markersize=4, clip_on=False, gid="cut")


def _numbers(row: Row) -> str:
    if row.comparison is None or row.options is None:
        return ""
    lower, upper = (cells.rounded(row.comparison, name, ratio=row.options.in_ratios)[0] for name in ("lower", "upper"))
    return signed(f"{lower} to {upper}")


def _axis_label(rows: Sequence[Row], options: Options) -> str:
    comparisons = {one.label: one for row in rows if (one := row.comparison)}
    first, label = next(iter(comparisons.values())), "Ratio" if options.in_ratios else "Difference"
    if len(comparisons) == 1 and first.kind.endswith("BM"):
        label = " / ".join(first.modalities) if options.in_ratios else first.label
    elif len(comparisons) == 1:
        label += f" in {first.label}"
    return literal(f"{label} ({unit_of(options)})" if unit_of(options) else label)


def draw_rows(rows: Sequence[Row], ax: Axes) -> Axes:
    """The rows share an axis."""
    ax.set_yticks(range(len(rows)), [literal(row.label, 30) for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    for y, row in enumerate(rows):
        if row.comparison is None:
            text, behind = "not estimable" if row.options else "not analysed", {"color": "white", "pad": 1}
            look: Style = {"ha": "center", "va": "center", "color": "#555555", "style": "italic", "bbox": behind}
            ax.text(0.5, y, text, transform=ax.get_yaxis_transform(), **look)
    options = next((row.options for row in rows if row.comparison), None)
    if options is None:
        ax.spines["bottom"].set_visible(False)
        ax.set_xticks([])
        return ax
    view = _view(rows, options)
    ax.axvline(float(options.in_ratios), color="#777777", linewidth=0.6, zorder=2)
    for y, row in enumerate(rows):
        if row.comparison and row.options:
            _draw_row(ax, y, row.comparison, view)
            for end in row.options.margin or ():
                ax.plot([end, end], [y - 0.5, y + 0.5], zorder=2, gid="margin", **_MARGIN)
            place: Style = {"xycoords": ax.get_yaxis_transform(), "xytext": (6, 0), "textcoords": "offset points"}
            ax.annotate(_numbers(row), (1, y), va="center", **place)
    ax.set(xlim=view, xlabel=_axis_label(rows, options))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return ax


def add_key(target: Axes | Figure, result: GroupsRecord, **place: object) -> None:
    level = cells.percent(result.first.options.confidence)
    key = {f"Mean, {level} CI": Line2D([], [], **_MEAN), f"Limit, {level} CI": Line2D([], [], **_LIMIT)}
    handles, labels = [*key.values(), Patch(**_BAND)], [*key, "Between the limits"]
    if any(options.margin for options in result.all_options):
        handles, labels = [*handles, Line2D([], [], **_MARGIN)], [*labels, "Margin"]
    add_legend(target, handles, labels, ncols=2 if len(labels) > 3 else 3, frameon=False, **place)


def on_axes(result: GroupsRecord, kind: str, modality: str | None, ax: Axes) -> Axes:
    draw_rows(forest_rows(result, kind, modality), ax).set_title(kind_heading(kind), fontsize="medium", loc="left")
    add_key(ax, result, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4)
    return ax


def forest(result: GroupsRecord, kind: str, modality: str | None, figure: Figure) -> Figure:
    """Groups that differ in their scale each get an axis of their own."""
    rows = forest_rows(result, kind, modality)
    panels = [rows] if result.share_a_scale else [[row for row in rows if row.group == one] for one in result.groups]
    figure.set_size_inches(_WIDTH, _ROW * len(rows) + _AXIS * len(panels) + _LEGEND)
    axes = figure.subplots(len(panels), squeeze=False, height_ratios=list(map(len, panels)))[:, 0]
    for panel, ax in zip(panels, axes, strict=True):
        draw_rows(panel, ax)
    axes[0].set_title(kind_heading(kind), fontsize="medium", loc="left")
    add_key(figure, result, loc="outside lower center")
    return figure
