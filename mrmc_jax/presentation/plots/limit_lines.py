"""The mean, the limits and their intervals on a Bland-Altman plot: flat, or following the level."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKUP
from matplotlib.transforms import Transform

from mrmc_jax.presentation.cells import percent, rounded
from mrmc_jax.presentation.plots.marks import Key
from mrmc_jax.presentation.plots.page import SMALL
from mrmc_jax.presentation.plots.style import COLOURS, LINE, Style, apart, shifted, signed
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import Comparison, Ratio, in_user_units
from mrmc_jax.records.levels import LevelCurve

LIMIT: Style = {"color": "#004A75", "linestyle": "--"}
_LOOKS: dict[str, Style] = {"lower": LIMIT, "mean": {"color": "0.1", "linestyle": "-"}, "upper": LIMIT}
_MARGIN: Style = {"color": "#A84A00", "linestyle": ":"}
_LABEL_GAP = 0.13  # of the height of the axes
_LANE = 4.5  # points from one interval's bar to the next
_REACH = 0.3  # how far the view grows on one side for an interval, as a share of what it must show anyway
_MOST_SHADED = 0.55  # of the view
_MOST_FLOODED = 0.1  # of the levels
_BARS_ON_A_CURVE = 7
_NAMES = {"lower": "lower limit", "mean": "mean", "upper": "upper limit"}
_GOES_ON = "Arrow: the interval goes on beyond the plot."


def _on_axis(values: Sequence[float] | np.ndarray, options: Options) -> np.ndarray:
    """From the user's units to a scale on which the axis is linear."""
    with np.errstate(divide="ignore"):
        return np.log(values) if options.in_ratios else np.array(values)


def _intervals(shown: Sequence[Ratio]) -> np.ndarray:
    """With the axes (lower, mean and upper; level; end)."""
    return np.array([[getattr(point, f"{name}_ci") for point in shown] for name in _LOOKS])


def _set_view(shown: Sequence[Ratio], options: Options, ax: Axes, key: Key) -> None:
    """The data, the limits and the margin, and those ends of intervals that would not flatten them."""
    limits = [limit for point in shown for limit in (point.lower, point.upper)]
    data = ax.dataLim.intervaly[np.isfinite(ax.dataLim.intervaly)]
    view = _on_axis([*data, *limits, *(options.margin or ())], options)
    low, high = view.min(), view.max()
    span = high - low if high - low > 1e-9 * abs(high) + 1e-300 else max(abs(high), 1)
    ends = _on_axis(_intervals(shown), options)
    below, above = (reach / span for reach in (low - ends.min(), ends.max() - high))
    # An interval that is out of reach gets room for its arrow only.
    below, above = (max(reach, 0) + 0.05 if reach <= _REACH else 0.12 for reach in (below, above))
    edges = np.array([low - below * span, high + above * span])
    ax.set_ylim(*(np.exp(edges) if options.in_ratios else edges))
    for edge in options.margin or ():
        ax.axhline(edge, gid="margin", **_MARGIN, **LINE)
        key.entries["clinical margin"] = Line2D([], [], **_MARGIN)


def _heights(values: Sequence[float] | np.ndarray, options: Options, ax: Axes) -> np.ndarray:
    """0 at the bottom of the view and 1 at its top."""
    bottom, top = _on_axis(ax.get_ylim(), options)
    return (_on_axis(values, options) - bottom) / (top - bottom)


def _would_flood(heights: np.ndarray) -> bool:
    """Whether bands would cover most of the plot, or hide each other's ends, at more than a few levels."""
    inside = np.clip(heights, 0, 1)
    overlap = (inside[:-1, :, 1] > inside[1:, :, 0] + 1e-9).any(0)
    return bool(np.mean(overlap | (np.diff(inside).sum((0, 2)) > _MOST_SHADED)) > _MOST_FLOODED)


def _arrow(x: float, end: int, colour: str, place: Transform, ax: Axes, key: Key) -> None:
    """At the bottom of the view (``end`` 0) or its top."""
    style: Style = {"marker": "v^"[end], "markersize": 4, "markeredgewidth": 0, "color": colour, "zorder": 3}
    ax.add_artist(Line2D([x], [ax.get_ylim()[end]], transform=place, clip_on=False, gid="goes on", **style))
    key.remarks.append(_GOES_ON)


def _bar(x: float, point: Ratio, name: str, place: Transform, ax: Axes, key: Key) -> None:
    """An interval with a cap at an end that is in view, and an arrow for one that is not."""
    interval, colour = getattr(point, f"{name}_ci"), _LOOKS[name]["color"]
    bottom, top = ax.get_ylim()
    ends = np.clip(interval, bottom, top)
    style: Style = {"transform": place, "color": colour, "clip_on": False, "zorder": 3, "markeredgewidth": 0.8}
    capped = [end for end in (0, 1) if ends[end] == interval[end]]
    bar: Style = {"linewidth": 0.8, "marker": "_", "markersize": 3.5, "markevery": capped, "gid": f"{name} interval"}
    ax.add_artist(Line2D([x, x], ends, **bar, **style))
    if bottom <= getattr(point, name) <= top:
        ax.add_artist(Line2D([x], [getattr(point, name)], marker="o", markersize=1.8, **style))
    for end in np.flatnonzero([interval[0] < bottom, interval[1] > top]).tolist():
        _arrow(x, end, colour, place, ax, key)


def _explain(bars: bool, options: Options, key: Key) -> None:
    key.remarks.append(f"{'Bars' if bars else 'Shaded bands'}: {percent(options.confidence)} confidence intervals.")


def flat_limits(comparison: Comparison, options: Options, ax: Axes, key: Key) -> None:
    """The intervals are bands or, if they are too wide for that, bars beside the plot."""
    shown = in_user_units(comparison)
    _set_view([shown], options, ax, key)
    ends = _heights(_intervals([shown]), options, ax)
    bars = _would_flood(ends) or ends.min() < 0 or ends.max() > 1
    _explain(bars, options, key)
    heights = apart(_heights([shown.lower, shown.mean, shown.upper], options, ax), _LABEL_GAP)
    beside = shifted(ax.transAxes, ax, 3 + 3 * _LANE * bars)
    for lane, ((name, look), height) in enumerate(zip(_LOOKS.items(), heights, strict=True)):
        if bars:
            _bar(1, shown, name, shifted(ax.get_yaxis_transform(), ax, 3 + lane * _LANE), ax, key)
        else:
            ax.axhspan(*getattr(shown, f"{name}_ci"), color=look["color"], alpha=0.13, linewidth=0, zorder=0, gid=name)
        ax.axhline(getattr(shown, name), gid=name, **look, **LINE)
        point, start, end = (signed(text) for text in rounded(comparison, name, ratio=options.in_ratios))
        label = f"{_NAMES[name]} {point}" + ("" if start == end else f"\n({start} to {end})")
        ax.text(1, height, label, transform=beside, va="center", fontsize=SMALL, color=look["color"], gid=name)


def _curved_bands(levels: np.ndarray, intervals: np.ndarray, ax: Axes, key: Key) -> None:
    bottom, top = ax.get_ylim()
    for (name, look), band in zip(_LOOKS.items(), np.clip(intervals, bottom, top), strict=True):
        ax.fill_between(levels, *band.T, color=look["color"], alpha=0.13, linewidth=0, zorder=0, gid=name)
    for end, beyond in enumerate((intervals[..., 0].min(0) < bottom, intervals[..., 1].max(0) > top)):
        # One arrow for each tenth of the levels in which a band leaves the view.
        for part in np.array_split(np.arange(len(levels)), 10):
            if len(cut := part[beyond[part]]):
                level = levels[cut[len(cut) // 2]]
                _arrow(level, end, LIMIT["color"], ax.transData, ax, key)
                # Without a shaft, it could be taken for a reader's triangle.
                shaft: Style = {"marker": (TICKUP, TICKDOWN)[end], "markersize": 9, "markeredgewidth": 0.8}
                ax.add_artist(Line2D([level], [(bottom, top)[end]], color=LIMIT["color"], zorder=3, **shaft))


def _evenly_spaced(levels: np.ndarray) -> list[int]:
    """The indices of a few levels, which include the first and the last."""
    wanted = np.linspace(levels[0], levels[-1], _BARS_ON_A_CURVE)
    return sorted(set(np.abs(levels - wanted[:, None]).argmin(1).tolist()))


def curved_limits(curve: LevelCurve, options: Options, ax: Axes, key: Key) -> None:
    """Over the study's own levels and no further. Intervals that are too wide for bands are bars, from end to end."""
    levels, shown = np.array([point.level for point in curve._grid]), [in_user_units(point) for point in curve._grid]
    # Not from the ends, where a lone case can leave the limits so wide that they would flatten all the rest.
    _set_view([in_user_units(point) for point in curve.points] or shown, options, ax, key)
    bars = _would_flood(_heights(_intervals(shown), options, ax))
    _explain(bars, options, key)
    if not bars:
        _curved_bands(levels, _intervals(shown), ax, key)
    for lane, (name, look) in enumerate(_LOOKS.items()):
        ax.plot(levels, [getattr(point, name) for point in shown], gid=name, **look, **LINE)
        label = "mean difference" if name == "mean" else "limits of agreement"
        key.entries[label] = Line2D([], [], linewidth=LINE["linewidth"], **look)
        for index in _evenly_spaced(options.forward(levels)) if bars else ():
            _bar(levels[index], shown[index], name, shifted(ax.transData, ax, (lane - 1) * _LANE / 2), ax, key)
    for low, high in curve.agreement or ():
        ax.axvspan(low, high, ymax=0.025, color=COLOURS[2], linewidth=0, gid="agreement")
        key.entries["range where agreement is shown"] = Line2D(
            [], [], color=COLOURS[2], linewidth=4, solid_capstyle="butt"
        )
