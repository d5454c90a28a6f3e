"""What all plots share."""

import io
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from mrmc_jax.presentation.plots.fonts import drawable, further_families

# Keyword arguments for matplotlib.
Style: TypeAlias = dict[str, Any]

Drawn = TypeVar("Drawn", bound=Axes | Figure)

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P")


def look(index: int) -> Style:
    """A colour and a marker. Both change at every step, and no pair comes again within 42."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def literal(label: str, most: int = 60) -> str:
    """A user's label as text that matplotlib will not read as mathematics."""
    short = label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"
    return drawable(short).replace("$", r"\$")


def with_fonts(drawn: Drawn) -> Drawn:
    """Give each text the further fonts that its characters need."""
    for text in drawn.findobj(Text):
        if families := sorted(set(filter(None, further_families(text.get_text()).values()))):
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return drawn


def signed(number: str) -> str:
    """A number with the minus sign that matplotlib puts on its axes."""
    return number.replace("-", "−")


def new_figure(size: tuple[float, float] = (7, 4.6)) -> Figure:
    # pyplot picks a window system, so it loads only when the caller wants a figure to show.
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    return new_figure().add_subplot() if ax is None else ax


def tidy(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set_title(title, fontsize="medium", loc="left")
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_bytes(figure: Figure, form: str, *, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def drawn_off_screen(draw: Callable[[], Figure | Axes], form: str) -> bytes:
    """The bytes of a picture, from a process that opens no window."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw().figure
    assert isinstance(figure, Figure)
    try:
        return figure_bytes(figure, form)
    finally:
        pyplot.close(figure)


def add_legend(target: Axes | Figure, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
    """Before 3.10, matplotlib leaves out a label that starts with an underscore, so labels are filled in afterwards."""
    for text, label in zip(target.legend(handles, [" "] * len(labels), **options).get_texts(), labels, strict=True):
        text.set_text(label)
