"""The report's figures. Each is a picture of its own, so that a phone can stack them and a page end between them."""

import base64
import io
from collections.abc import Callable
from functools import partial
from html import escape

from PIL import Image

from mrmc_jax.presentation.html.markup import grid
from mrmc_jax.presentation.plots import bland_altman, distribution, panels, scatter
from mrmc_jax.presentation.plots.page import ONE_COLUMN, PrintFigure, figure_bytes
from mrmc_jax.presentation.plots.style import Axes, Figure, with_fonts
from mrmc_jax.presentation.tables.findings import headline_comparisons
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.records.comparison import Comparison, is_pooled

# In inches. Half of a printed page is about as wide as a journal's column, and so is a phone.
_MAIN_WIDTH, _HEIGHT = 4.8, 3.4
_DISTRIBUTION_HEIGHT = 4.2  # so that two fit on a page
_DPI = 190


def _small_png(figure: Figure) -> bytes:
    """A plot has few colours. With a palette of 256, it looks the same and takes a third of the bytes."""
    buffer = io.BytesIO()
    with Image.open(io.BytesIO(figure_bytes(with_fonts(figure), "png", dpi=_DPI))) as image:
        image.convert("RGB").quantize().save(buffer, "png")
    return buffer.getvalue()


def _figure_html(figure: Figure, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(_small_png(figure)).decode()}"
    # The page's styles scale this width, so that the text in all figures is of one size.
    style = f"--width:{figure.get_figwidth():.2f}in"
    return f'<figure><img alt="{escape(description)}" style="{style}" src="{source}"></figure>'


def _plot(draw: Callable[[Axes], object], description: str, figure: Figure) -> str:
    draw(figure.subplots())
    return _figure_html(figure, description)


def _fitted_figure(width: float = ONE_COLUMN) -> Figure:
    """One whose plot sets its height. That takes half as long again, so it is only for plots that need it."""
    return PrintFigure((width, _HEIGHT), layout="constrained")


def _fixed_figure(width: float = ONE_COLUMN) -> Figure:
    return Figure((width, _HEIGHT), layout="constrained")


def _bland_altman(result: AnalysisRecord, comparison: Comparison, width: float = ONE_COLUMN) -> str:
    description = f"Bland-Altman plot of {comparison.kind}, {comparison.label}"
    return _plot(partial(bland_altman.draw, result, comparison), description, _fixed_figure(width))


def main_figure(result: AnalysisRecord) -> str:
    """The Bland-Altman plot of each finding."""
    comparisons = headline_comparisons(result)
    if len(comparisons) == 1:
        return f'<div class="main">{_bland_altman(result, comparisons[0], _MAIN_WIDTH)}</div>'
    return grid([_bland_altman(result, comparison) for comparison in comparisons])


def _distribution(result: AnalysisRecord, comparison: Comparison) -> str:
    figure = distribution.overview(result, [comparison], _fixed_figure())
    figure.set_figheight(_DISTRIBUTION_HEIGHT)
    return _figure_html(figure, f"Histogram and normal quantiles of the differences, {comparison.label}")


def readings_and_differences(result: AnalysisRecord) -> str:
    """For each finding, a scatter plot beside the distribution of its differences."""
    figures = []
    for comparison in headline_comparisons(result):
        figures += [
            _plot(partial(scatter.draw, result, comparison), f"Scatter plot, {comparison.label}", _fitted_figure()),
            _distribution(result, comparison),
        ]
    return grid(figures)


def other_comparisons(result: AnalysisRecord) -> str:
    """Those that have differences of their own to show."""
    main = headline_comparisons(result)
    others = [each for each in result.comparisons if each.reason is None and not is_pooled(each) and each not in main]
    return grid([_bland_altman(result, comparison) for comparison in others])


def readers_and_components(result: AnalysisRecord) -> str:
    """Of BRBM or, where the design has none, of what it does have."""
    shown = [each for each in result.comparisons if each.reason is None and (each.anova or each.kind == "BRBM")]
    figures = []
    for comparison in [each for each in shown if each.kind == "BRBM"] or shown:
        if comparison.readers > 1:
            draw = partial(panels.reader_pairs, result, comparison)
            figures.append(_plot(draw, f"Mean differences by reader, {comparison.label}", _fitted_figure()))
        if comparison.variance and any(row.component is not None for row in comparison.anova):
            draw = partial(panels.components, comparison, options=result.options)
            figures.append(_plot(draw, f"Variance components, {comparison.label}", _fitted_figure()))
    return grid(figures)


def who_read_what(result: AnalysisRecord) -> str:
    return _plot(partial(panels.design_map, result, title=""), "Who read what", _fitted_figure(_MAIN_WIDTH))
