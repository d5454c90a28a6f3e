"""An analysis as an HTML fragment. Every label passes through `escape`."""

from collections.abc import Iterable, Mapping
from html import escape

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.tables.all_tables import tables
from mrmc_jax.presentation.tables.findings import main_findings
from mrmc_jax.presentation.tables.table import Table
from mrmc_jax.records.analysis import AnalysisRecord

_LEFT = 'style="text-align:left"'


def row(values: Iterable[object], tag: str = "td") -> str:
    first, *rest = (escape(str(value)) for value in values)
    return f"<tr><{tag} {_LEFT}>{_indented(first)}</{tag}>{''.join(f'<{tag}>{value}</{tag}>' for value in rest)}</tr>"


def _indented(text: str) -> str:
    return "&emsp;" + text.lstrip() if text.startswith(" ") else text


def definitions(facts: Mapping[str, object]) -> str:
    rows = (
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(str(fact))}</td></tr>" for name, fact in facts.items()
    )
    return f'<table class="facts">{"".join(rows)}</table>'


def table_html(table: Table) -> str:
    width = 1 + len(table.header)
    rows = [row(("", *table.header), "th")]
    for heading, lines in table.sections.items():
        rows.append(f'<tr class="kind"><th colspan="{width}" {_LEFT}>{escape(heading)}</th></tr>')
        for line in lines:
            remark = f'<tr class="remark"><td colspan="{width}" {_LEFT}>{_indented(escape(line.label))}</td></tr>'
            rows.append(row((line.label, *line.cells)) if line.cells else remark)
    title = f"<h3>{escape(table.title)}</h3>" if table.title else ""
    below = "".join(f'<p class="remark">{escape(text)}</p>' for text in table.remarks)
    return f'{title}<div class="scroll"><table class="results">{"".join(rows)}</table></div>{below}'


def results(result: AnalysisRecord) -> str:
    return remarks("Finding", main_findings(result)) + "".join(map(table_html, tables(result)))


def remarks(name: str, texts: Iterable[str]) -> str:
    return "".join(f'<p class="{name.lower()}"><b>{name}:</b> {escape(text)}</p>' for text in texts)


def summary(result: AnalysisRecord) -> str:
    blocks = [
        f"<p><b>{escape(cells.title(result))}</b></p>",
        definitions(cells.facts(result)),
        results(result),
    ]
    blocks += [remarks("Note", result.notes), remarks("Warning", result.warnings)]
    # The classes keep a notebook from reading a label with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
