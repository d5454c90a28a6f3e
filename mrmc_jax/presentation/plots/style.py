"""What all plots share."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, Transform

from mrmc_jax.presentation.plots.fonts import drawable
from mrmc_jax.presentation.plots.fonts import with_fonts as with_fonts
from mrmc_jax.presentation.plots.page import SMALL, TEXT
from mrmc_jax.presentation.plots.page import axes_or_new as axes_or_new
from mrmc_jax.presentation.plots.page import figure_bytes as figure_bytes
from mrmc_jax.presentation.plots.page import new_figure as new_figure

# Keyword arguments for matplotlib.
Style: TypeAlias = dict[str, Any]

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "+", "x", "<", ">", "*", "d", "1")
# Above all marks, with a white edge that keeps it visible where they are dense.
LINE: Style = {
    "linewidth": 1.1,
    "zorder": 3,
    "path_effects": [patheffects.withStroke(linewidth=2.2, foreground="white")],
}
# The characters that fit in a line of a figure one column wide: along an axis, and in the smaller text of a key.
_LABEL_LINE, _KEY_LINE = 34, 50


def look(index: int) -> Style:
    """A marker, which is enough in grey, and a colour to help, darkened so that a thin outline still prints."""
    red, green, blue = to_rgb(COLOURS[index % len(COLOURS)])
    colour = to_hex((0.8 * red, 0.8 * green, 0.8 * blue))
    return {"color": colour, "marker": MARKERS[index % len(MARKERS)]}


def literal(label: str, most: int = 60) -> str:
    """A user's label as text that matplotlib will not read as mathematics."""
    short = label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"
    return drawable(short).replace("$", r"\$")


def signed(number: str) -> str:
    """A number with the minus sign that matplotlib puts on its axes."""
    return number.replace("-", "−")


def wrapped(text: str, width: int = _LABEL_LINE) -> str:
    """Broken at spaces only, which leaves an escaped dollar sign whole."""
    lines = text.splitlines()
    return "\n".join(textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in lines)


def shifted(transform: Transform, ax: Axes, x: float, y: float = 0) -> Transform:
    """Moved by so many points."""
    return transform + ScaledTranslation(x / 72, y / 72, ax.figure.dpi_scale_trans)


def panel_letter(index: int) -> str:
    """A to Z, and then AA."""
    rounds, place = divmod(index, 26)
    return (panel_letter(rounds - 1) if rounds else "") + chr(ord("A") + place)


def tidy(ax: Axes, title: str, x: str, y: str, note: str = "", *, letter: str = "") -> Axes:
    """``note`` goes under the title, where it hides no mark, and a panel's ``letter`` before it."""
    if note:
        place = shifted(ax.transAxes, ax, 0, 4)
        ax.text(0, 1, note, transform=place, fontsize=SMALL, color="0.25", va="bottom", gid="note")
    pad = 6 + 1.25 * SMALL * len(note.splitlines()) + 2 * bool(note)
    heading = ax.set_title(title, fontsize=TEXT, loc="left", pad=pad, wrap=True)
    if letter:
        before: Style = {"xycoords": heading, "textcoords": "offset points", "ha": "right", "va": "top"}
        ax.annotate(letter, (0, 1), (-7, 0), fontsize=TEXT, weight="bold", gid="letter", **before)
    ax.set_xlabel(x, fontsize=TEXT)
    ax.set_ylabel(y, fontsize=TEXT)
    ax.tick_params(labelsize=SMALL, length=2.5, pad=2)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def apart(heights: Sequence[float] | np.ndarray, gap: float) -> np.ndarray:
    """Rising heights from 0 to 1, moved so that labels as tall as ``gap`` clear each other and stay beside the axes."""
    steps = gap * np.arange(len(heights))
    pushed_up = np.maximum.accumulate(heights - steps)
    pushed_down = np.minimum.accumulate((heights - steps)[::-1])[::-1]
    return np.clip((pushed_up + pushed_down) / 2, gap / 2, 1 - gap / 2 - steps[-1]) + steps


def add_legend(target: Axes | Figure, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
    """Before 3.10, matplotlib leaves out a label that starts with an underscore, so labels are filled in afterwards."""
    for text, label in zip(target.legend(handles, [" "] * len(labels), **options).get_texts(), labels, strict=True):
        text.set_text(label)


def add_key(target: Axes | Figure, entries: Sequence[tuple[Artist, str]], remarks: Sequence[str] = ()) -> float:
    """A legend under a plot or under all of a figure's plots, as wide as they allow. Returns its height in inches."""
    if not entries and not remarks:
        return 0
    handles, labels = zip(*entries or [(Line2D([], [], linestyle="none"), "")], strict=True)
    if isinstance(target, Axes):
        drop = 16 + 1.25 * TEXT * len(target.get_xlabel().splitlines())
        under = shifted(target.transAxes, target, 0, -drop)
        # A plot that has a wide figure to itself can have a wide key.
        alone = len(target.figure.axes) == 1
        width = max(_KEY_LINE, int(14 * target.figure.bbox.width / target.figure.dpi) if alone else 0)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    else:
        width, place = int(16 * target.get_figwidth()), {"loc": "outside lower center"}

    def fits(columns: int) -> bool:
        lengths = np.array_split([len(label) for label in labels], columns)
        return sum(1.1 * max(column) + 5.5 for column in lengths) <= width + 2

    rows = next((n for n in range(1, len(labels)) if fits(math.ceil(len(labels) / n))), len(labels))
    title = wrapped("\n".join(remarks), width)
    spacing = {"columnspacing": 0.9, "handlelength": 1.6, "handletextpad": 0.4, "labelspacing": 0.3, "borderpad": 0}
    text = {"title": title or None, "fontsize": SMALL, "title_fontsize": SMALL, "alignment": "left"}
    add_legend(target, handles, labels, ncols=math.ceil(len(labels) / rows), frameon=False, **place, **spacing, **text)
    return (rows + len(title.splitlines()) + 1) * 1.3 * SMALL / 72
