"""Figures of a journal's sizes, and their files."""

import io
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mrmc_jax.presentation.plots.fonts import with_fonts

# In inches: 85 mm and 175 mm wide, and the height of an A4 page.
ONE_COLUMN, TWO_COLUMNS, _PAGE = 85 / 25.4, 175 / 25.4, 11.7
PLOT_HEIGHT = 2.2
# In points.
TEXT, SMALL = 8.0, 7.0

_off_screen = ContextVar("off_screen", default=False)


def _print_settings(figure: Figure) -> dict[Any, Any]:
    """By default matplotlib writes Type 3 fonts, which publishers refuse, and turns an SVG's text into outlines."""
    dpi = 600 if figure.get_figheight() <= _PAGE else 300  # many pages of panels would take gigabytes
    wanted: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none", "savefig.dpi": dpi}
    return {name: value for name, value in wanted.items() if rcParams[name] == rcParamsDefault[name]}


class PrintFigure(Figure):
    """A Figure that is saved for print, but for any setting that the user has changed."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with rc_context(_print_settings(self)):
            super().savefig(*args, **options)


def new_figure(size: tuple[float, float] = (ONE_COLUMN, 3.2)) -> Figure:
    layout = ConstrainedLayoutEngine(hspace=0.05)
    if _off_screen.get():
        return FigureCanvasAgg(PrintFigure(size, dpi=150, layout=layout)).figure
    # pyplot picks a window system, so it loads only when the caller wants a figure to show.
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, dpi=150, layout=layout, FigureClass=PrintFigure)


def axes_or_new(ax: Axes | None) -> Axes:
    return new_figure().add_subplot() if ax is None else ax


def fit_height(ax: Axes, inches: float | None = PLOT_HEIGHT) -> Axes:
    """Make a figure of our own as tall as its labels and plots of this height need. A user's keeps its size.

    With no height, the plots are square.
    """
    figure, grid = ax.figure, ax.get_gridspec()
    if isinstance(figure, PrintFigure) and grid and (layout := figure.get_layout_engine()):
        rows, aspect = grid.nrows if inches is None else 1, ax.get_aspect()
        with_fonts(figure)
        figure.set_figheight(rows * ((inches or ONE_COLUMN) + 1) + 3)  # room for the longest key, to be measured
        # The layout mistakes the room around axes that a fixed aspect has shrunk.
        alike = [each for each in figure.axes if each.get_aspect() == aspect]
        for each in alike:
            each.set_aspect("auto")
        for _ in range(2):
            layout.execute(figure)
            width, height = ax.get_position().size * figure.get_size_inches()
            figure.set_figheight(figure.get_figheight() + rows * ((inches or width) - height))
        for each in alike:
            each.set_aspect(aspect)
    return ax


def figure_bytes(figure: Figure, form: str, *, dpi: int | None = None) -> bytes:
    buffer = io.BytesIO()
    with rc_context(_print_settings(figure)):
        figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def drawn_off_screen(draw: Callable[[], Figure | Axes], form: str) -> bytes:
    """The bytes of a picture. pyplot never sees it, so no window opens and the caller's backend stays as it is."""
    token = _off_screen.set(True)
    try:
        figure = draw().figure
    finally:
        _off_screen.reset(token)
    assert isinstance(figure, Figure)
    return figure_bytes(figure, form)
