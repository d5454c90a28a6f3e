"""Pieces of HTML, and the notebook's view of an analysis. Every label passes through `escape`.

A notebook has none of the page's styles, so what it needs is said inline.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import zip_longest

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.tables.all_tables import tables
from mrmc_jax.presentation.tables.findings import main_findings
from mrmc_jax.presentation.tables.table import Line, Table
from mrmc_jax.records.analysis import AnalysisRecord

_LEFT = 'style="text-align:left"'
# A phone has room for a label and this many cells side by side.
_NARROW = 2


def row(values: Iterable[object], tag: str = "td") -> str:
    first, *rest = (escape(str(value)) for value in values)
    return f"<tr><{tag} {_LEFT}>{first}</{tag}>{''.join(f'<{tag}>{value}</{tag}>' for value in rest)}</tr>"


def definitions(facts: Mapping[str, object], kind: str = "facts") -> str:
    rows = (
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(str(fact))}</td></tr>" for name, fact in facts.items()
    )
    return f'<table class="{kind}">{"".join(rows)}</table>'


def _cell_html(text: str) -> str:
    """Where a cell needs two lines, the interval in brackets goes to the second in one piece."""
    return re.sub(r"\(\S+ (to \S+|CI)\)$", r"<span>\g<0></span>", escape(text))


def _line_html(line: Line, header: Sequence[str]) -> str:
    if not line.cells:
        return f'<tr class="remark"><td colspan="{1 + len(header)}" {_LEFT}>{escape(line.label.strip())}</td></tr>'
    # Each cell carries the name of its column, for a phone to show beside it.
    values = "".join(
        f'<td data-column="{escape(name)}">{_cell_html(text)}</td>'
        for name, text in zip_longest(header, line.cells, fillvalue="")
    )
    if line.label.startswith(" "):
        return f'<tr class="indented"><td {_LEFT}>&emsp;{escape(line.label.lstrip())}</td>{values}</tr>'
    return f"<tr><td {_LEFT}>{escape(line.label)}</td>{values}</tr>"


def table_html(table: Table) -> str:
    rows = []
    for heading, lines in table.sections.items():
        if heading:
            rows.append(f'<tr class="kind"><th colspan="{1 + len(table.header)}" {_LEFT}>{escape(heading)}</th></tr>')
        rows += [_line_html(line, table.header) for line in lines]
    html = f"<h3>{escape(table.title)}</h3>" if table.title else ""
    if rows:
        kind = "results wide" if len(table.header) > _NARROW else "results"
        head = "".join(f"<th>{_cell_html(name)}</th>" for name in ("", *table.header))
        html += f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table>'
    return html + "".join(f'<p class="remark">{escape(text)}</p>' for text in table.remarks)


def findings_html(result: AnalysisRecord) -> str:
    blocks = []
    for finding in main_findings(result):
        parts = {"question": finding.question, "sentence": finding.sentence, "tests": finding.tests}
        parts["by-level"] = finding.by_level
        paragraphs = "".join(f'<p class="{name}">{escape(text)}</p>' for name, text in parts.items() if text)
        blocks.append(f'<div class="finding">{paragraphs}</div>')
    return "".join(blocks)


def remarks(name: str, texts: Iterable[str]) -> str:
    return "".join(f'<p class="{name.lower()}"><b>{name}:</b> {escape(text)}</p>' for text in texts)


def grid(blocks: Sequence[str]) -> str:
    """Two to a line, or one on a phone."""
    pairs = ("".join(blocks[start : start + 2]) for start in range(0, len(blocks), 2))
    return "".join(f'<div class="pair">{pair}</div>' for pair in pairs)


def folded(heading: str, content: str) -> str:
    """A section that a click opens on screen, and that is always printed.

    The content follows its <details> and is not inside it, since a browser leaves a closed one's content off paper.
    """
    return f'<details><summary><h2>{escape(heading)}</h2></summary></details><div class="folded">{content}</div>'


def summary(result: AnalysisRecord) -> str:
    blocks = [
        f"<p><b>{escape(cells.title(result))}</b></p>",
        findings_html(result),
        definitions(cells.facts(result)),
        *map(table_html, tables(result)),
        remarks("Note", result.notes),
        remarks("Warning", result.warnings),
    ]
    # The classes keep a notebook from reading a label with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
