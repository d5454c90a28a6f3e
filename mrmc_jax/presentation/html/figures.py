"""The report's figures. Each is a picture of its own, so that a phone can stack them and a page end between them."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from html import escape

from PIL import Image

from mrmc_jax.presentation.html.markup import grid
from mrmc_jax.presentation.plots import bland_altman, panels
from mrmc_jax.presentation.plots.style import Axes, Figure, figure_bytes, with_fonts
from mrmc_jax.presentation.tables.findings import headline_comparisons
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.records.comparison import Comparison, is_pooled

# In inches. On paper, the first is shown at about this size and the second at two thirds of it.
_MAIN, _HALF = (6.4, 3.9), (5.2, 4.0)
_DPI = 130


def _small_png(figure: Figure) -> bytes:
    """A plot has few colours. With a palette of 256, it looks the same and takes a third of the bytes."""
    buffer = io.BytesIO()
    with Image.open(io.BytesIO(figure_bytes(figure, "png", dpi=_DPI))) as image:
        image.convert("RGB").quantize().save(buffer, "png")
    return buffer.getvalue()


def _figure(draw: Callable[[Axes], object], description: str, size: tuple[float, float] = _HALF) -> str:
    figure = Figure(size, layout="constrained")
    draw(figure.subplots())
    data = base64.b64encode(_small_png(with_fonts(figure))).decode()
    return f'<figure><img alt="{escape(description)}" src="data:image/png;base64,{data}"></figure>'


def _bland_altman(result: AnalysisRecord, comparisons: Sequence[Comparison], size: tuple[float, float]) -> list[str]:
    return [
        _figure(partial(bland_altman.draw, result, each), f"Bland-Altman plot of {each.kind}, {each.label}", size)
        for each in comparisons
    ]


def main_figure(result: AnalysisRecord) -> str:
    """The Bland-Altman plot of each finding."""
    comparisons = headline_comparisons(result)
    if len(comparisons) == 1:
        return f'<div class="main">{_bland_altman(result, comparisons, _MAIN)[0]}</div>'
    return grid(_bland_altman(result, comparisons, _HALF))


def other_comparisons(result: AnalysisRecord) -> str:
    """Those that have differences of their own to show."""
    main = headline_comparisons(result)
    others = [each for each in result.comparisons if each.reason is None and not is_pooled(each) and each not in main]
    return grid(_bland_altman(result, others, _HALF))


def readers_and_components(result: AnalysisRecord) -> str:
    """Of BRBM or, where the design has none, of what it does have."""
    shown = [each for each in result.comparisons if each.reason is None and (each.anova or each.kind == "BRBM")]
    figures = []
    for comparison in [each for each in shown if each.kind == "BRBM"] or shown:
        if comparison.readers > 1:
            draw = partial(panels.reader_pairs, result, comparison)
            figures.append(_figure(draw, f"Mean differences by reader, {comparison.label}"))
        if comparison.variance and any(row.component is not None for row in comparison.anova):
            figures.append(_figure(partial(panels.components, comparison), f"Variance components, {comparison.label}"))
    return grid(figures)


def who_read_what(result: AnalysisRecord) -> str:
    return _figure(partial(panels.design_map, result, title=""), "Who read what", (7.5, panels.map_height(result)))
