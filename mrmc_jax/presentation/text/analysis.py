"""An analysis as plain text."""

import textwrap

from mrmc_jax.presentation import cells
from mrmc_jax.records.analysis import AnalysisRecord

WIDTH = 100


def wrapped(text: str, lead: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def analysis_text(result: AnalysisRecord, *, with_warnings: bool) -> str:
    sections = cells.sections(result)
    head = ("", *cells.header(result))
    rows = [(line.label, *line.cells) for lines in sections.values() for line in lines if line.cells]
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]

    def aligned(row: tuple[str, ...]) -> str:
        return ("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip()

    text = [cells.title(result), ""]
    text += [wrapped(fact, f"{name + ':':<12}") for name, fact in cells.facts(result).items()]
    text += ["", aligned(head)]
    for heading, lines in sections.items():
        text.append(heading)
        for line in lines:
            lead = "    " if line.label.startswith(" ") else "  "
            text.append(aligned((line.label, *line.cells)) if line.cells else wrapped(line.label.strip(), lead))
        text.append("")
    text += [wrapped(note, "Note: ") for note in result.notes]
    text += [wrapped(warning, "Warning: ") for warning in result.warnings if with_warnings]
    return "\n".join(text).rstrip()
