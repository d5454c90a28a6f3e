"""An analysis as an HTML fragment. Every label passes through `escape`."""

from collections.abc import Iterable, Mapping
from html import escape

from mrmc_jax.presentation import cells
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


def results(result: AnalysisRecord) -> str:
    rows = [row(("", *cells.header(result)), "th")]
    for heading, lines in cells.sections(result).items():
        rows.append(f'<tr class="kind"><th colspan="5" {_LEFT}>{escape(heading)}</th></tr>')
        for line in lines:
            remark = f'<tr class="remark"><td colspan="5" {_LEFT}>{_indented(escape(line.label))}</td></tr>'
            rows.append(row((line.label, *line.cells)) if line.cells else remark)
    return f'<table class="results">{"".join(rows)}</table>'


def remarks(name: str, texts: Iterable[str]) -> str:
    return "".join(f'<p class="{name.lower()}"><b>{name}:</b> {escape(text)}</p>' for text in texts)


def summary(result: AnalysisRecord) -> str:
    parts = [
        f"<p><b>{escape(cells.title(result))}</b></p>",
        definitions(cells.facts(result)),
        results(result),
    ]
    parts += [remarks("Note", result.notes), remarks("Warning", result.warnings)]
    # The classes keep a notebook from reading a label with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
