"""The self-contained HTML report."""

import base64
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from functools import partial
from html import escape

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.html import markup
from mrmc_jax.presentation.html.methods import methods
from mrmc_jax.presentation.html.page import page
from mrmc_jax.presentation.plots import bland_altman, panels
from mrmc_jax.presentation.plots.style import Axes, Figure, figure_bytes, with_fonts
from mrmc_jax.records.analysis import AnalysisRecord, versions


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(figure_bytes(with_fonts(figure), "png", dpi=130)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _axes_image(draw: Callable[[Axes], Axes], description: str, size: tuple[float, float] = (5.6, 4.6)) -> str:
    figure = Figure(size, layout="constrained")
    draw(figure.subplots())
    return _image(figure, description)


def _significant(value: float, digits: int) -> str:
    """Significant digits, without an exponent where a table can hold the number."""
    return cells.number(value, abs(value) / 10 ** (digits - 3))


def _anova_tables(result: AnalysisRecord) -> str:
    tables = []
    for comparison in result.comparisons:
        rows = [markup.row(("Source", "df", "Sum of squares", "Component"), "th")]
        for row in comparison.anova:
            unknown = "fixed" if row.source == "modality" else "not estimable"
            component = unknown if row.component is None else _significant(row.component, 4)
            source = row.source.replace("_", " × ")
            rows.append(markup.row((source, row.df, _significant(row.sum_squares, 5), component)))
        if comparison.anova and comparison.variance is not None:
            heading = f"<h3>{comparison.kind}: {escape(comparison.label)}</h3>"
            tables.append(f'<div class="scroll">{heading}<table>{"".join(rows)}</table></div>')
    if not tables:
        return ""
    return f'<div class="grid">{"".join(tables)}</div><p>{" ".join(_anova_remarks(result))}</p>'


def _anova_remarks(result: AnalysisRecord) -> Iterator[str]:
    if any(comparison.kind == "WRBM" and comparison.variance is not None for comparison in result.comparisons):
        yield "The WRBM table is that of the paired differences."
    if result.design.clusters is not None:
        yield "The tables take cases as independent, so their components lack what the clusters add to the limits."
    if result.options.ss == "auto" and not result.design.paired:
        yield "These are type II tables. As some readings are unpaired, the WRBM and BRBM limits do not rest on them."
    if result.options.fixed_readers:
        yield "The components are those of random readers, and do not make up these limits."
    if result.design.replicates > 1:
        yield "Sums of squares are those of the means of the replicates; the error component is that of one reading."


def _details(result: AnalysisRecord) -> str:
    """Readers and variance components: of BRBM or, where the design has none, of what it does have."""
    shown = [
        comparison
        for comparison in result.comparisons
        if comparison.reason is None and (comparison.anova or comparison.kind == "BRBM")
    ]
    images = []
    for comparison in [comparison for comparison in shown if comparison.kind == "BRBM"] or shown:
        if comparison.readers > 1:
            images.append(
                _axes_image(
                    partial(panels.reader_pairs, result, comparison), f"Mean differences by reader, {comparison.label}"
                )
            )
        if comparison.variance and any(row.component is not None for row in comparison.anova):
            images.append(
                _axes_image(partial(panels.components, comparison), f"Variance components, {comparison.label}")
            )
    return f'<div class="grid">{"".join(images)}</div>' if images else ""


def _listed(values: Mapping[str, object]) -> str:
    def text(value: object) -> str:
        return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)

    return "; ".join(f"{name} = {text(value)}" for name, value in values.items() if value is not None)


def report_body(result: AnalysisRecord) -> str:
    """All of the report below its title."""
    paragraph, references = methods(result)
    provenance = {
        "Input": result.study.source or "not a named file",
        "SHA-256": result.study.checksum or "none: the study was not read from a file",
        "Options": _listed(asdict(result.options)),
        "Versions": _listed(versions()),
    }
    design_map = partial(panels.design_map, result, title="")
    sections = {
        "Results": markup.remarks("Warning", result.warnings)
        + markup.results(result)
        + markup.remarks("Note", result.notes),
        "Bland-Altman plots": _image(bland_altman.overview(result, Figure(layout="constrained")), "Bland-Altman plots"),
        "Readers and variance components": _details(result),
        "Who read what": _axes_image(design_map, "Who read what", (10, panels.map_height(result))),
        "Analysis of variance": _anova_tables(result),
        "Methods": f"<p>{escape(paragraph)}</p><ol>{''.join(f'<li>{escape(text)}</li>' for text in references)}</ol>",
        "Provenance": markup.definitions(provenance),
    }
    body = "\n".join(f"<h2>{heading}</h2>\n{content}" for heading, content in sections.items() if content)
    return f"{markup.definitions(cells.facts(result))}\n{body}"


def report(result: AnalysisRecord) -> str:
    return page(cells.title(result), report_body(result))
