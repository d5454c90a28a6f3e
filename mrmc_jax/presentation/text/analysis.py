"""An analysis as plain text."""

import textwrap
from itertools import zip_longest

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.tables.all_tables import tables
from mrmc_jax.presentation.tables.findings import main_findings
from mrmc_jax.presentation.tables.table import Table
from mrmc_jax.records.analysis import AnalysisRecord

WIDTH = 100
_WIDEST_HEADER = 26


def wrapped(text: str, lead: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _named(name: str, text: str) -> str:
    return wrapped(text, f"{name + ':':<12}")


def _header_rows(header: tuple[str, ...]) -> list[tuple[str, ...]]:
    """One row, unless a long unit would make its columns far wider than their numbers."""
    # The no-break space keeps "(95% CI)" on one line.
    names = [textwrap.wrap(name.replace(" CI)", "\xa0CI)"), _WIDEST_HEADER, break_long_words=False) for name in header]
    return [("", *(part.replace("\xa0", " ") for part in row)) for row in zip_longest(*names, fillvalue="")]


def table_lines(table: Table) -> list[str]:
    rows = [(line.label, *line.cells) for lines in table.sections.values() for line in lines if line.cells]
    head = _header_rows(table.header)
    widths = [max(map(len, column)) for column in zip_longest(*head, *rows, fillvalue="")]

    def aligned(row: tuple[str, ...]) -> str:
        return ("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False))).rstrip()

    text = [table.title] if table.title else []
    text += map(aligned, head if rows else [])
    for heading, lines in table.sections.items():
        text.append(heading)
        text += [
            aligned((line.label, *line.cells)) if line.cells else wrapped(line.label.strip(), "    ") for line in lines
        ]
    return [*text, *([""] if table.remarks else []), *map(wrapped, table.remarks), ""]


def analysis_text(result: AnalysisRecord, *, with_warnings: bool) -> str:
    text = [cells.title(result), ""]
    for finding in main_findings(result):
        parts = {"Question": finding.question, "Finding": finding.sentence, "Tests": finding.tests}
        parts["By level"] = finding.by_level
        text += [*(_named(name, part) for name, part in parts.items() if part), ""]
    text += [_named(name, fact) for name, fact in cells.facts(result).items()]
    text += ["", *(line for table in tables(result) for line in table_lines(table))]
    text += [wrapped(note, "Note: ") for note in result.notes]
    text += [wrapped(warning, "Warning: ") for warning in result.warnings if with_warnings]
    return "\n".join(text).rstrip()
