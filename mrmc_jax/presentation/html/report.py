"""The self-contained HTML report: the answer first, then what it rests on."""

from html import escape

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.html import figures, markup
from mrmc_jax.presentation.html.anova import anova_tables
from mrmc_jax.presentation.html.methods import methods
from mrmc_jax.presentation.html.page import page
from mrmc_jax.presentation.html.provenance import provenance
from mrmc_jax.presentation.tables.all_tables import tables
from mrmc_jax.presentation.tables.table import Table
from mrmc_jax.records.analysis import AnalysisRecord


def _answer(result: AnalysisRecord, main_table: Table) -> str:
    blocks = [markup.findings_html(result)]
    if result.warnings:
        # Nobody should copy the sentence without knowing of them, and in full they could push the figure off the page.
        count = f"{len(result.warnings)} warnings" if len(result.warnings) > 1 else "warning"
        blocks.append(f'<p class="warning"><b>Before you use this result, read the {count} below the table.</b></p>')
    blocks += [figures.main_figure(result), markup.table_html(main_table)]
    if main_table.sections:
        blocks.append(markup.definitions(cells.table_key(result.options), "key"))
    return "\n".join([*blocks, markup.remarks("Warning", result.warnings), markup.remarks("Note", result.notes)])


def _methods_and_provenance(result: AnalysisRecord) -> str:
    described = methods(result)
    # The provenance is printed together with the last references, so that the last page is never nearly empty.
    ending = f"<h3>References</h3><ol>{''.join(f'<li>{escape(text)}</li>' for text in described.references)}</ol>"
    ending += markup.folded("Provenance", markup.definitions(provenance(result)))
    in_full = "".join(f'<p class="methods">{escape(text)}</p>' for text in described.in_full)
    return (
        f"<h2>Methods</h2><p>{escape(described.for_a_paper)}</p>{markup.folded('The methods in full', in_full)}"
        f'<div class="ending">{ending}</div>'
    )


def report_body(result: AnalysisRecord) -> str:
    """All of the report below its title."""
    main_table, *further_tables = tables(result)
    in_view = {
        "The study": markup.definitions(cells.study_facts(result)),
        "Further results": "".join(map(markup.table_html, further_tables)),
        "The readings and their differences": figures.readings_and_differences(result),
        "The other comparisons": figures.other_comparisons(result),
    }
    rarely_needed = {
        "Readers and variance components": figures.readers_and_components(result),
        "Who read what": figures.who_read_what(result),
        "Analysis of variance": anova_tables(result),
    }
    return "\n".join(
        [
            _answer(result, main_table),
            *(f"<h2>{heading}</h2>\n{content}" for heading, content in in_view.items() if content),
            *(markup.folded(heading, content) for heading, content in rarely_needed.items() if content),
            _methods_and_provenance(result),
        ]
    )


def report(result: AnalysisRecord) -> str:
    return page(cells.title(result), report_body(result))
