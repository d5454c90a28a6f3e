"""The report's ANOVA tables."""

from collections.abc import Iterator
from html import escape

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.html import markup
from mrmc_jax.records.analysis import AnalysisRecord


def _significant(value: float, digits: int) -> str:
    """Significant digits, without an exponent where a table can hold the number."""
    return cells.number(value, abs(value) / 10 ** (digits - 3))


def _remarks(result: AnalysisRecord) -> Iterator[str]:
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


def anova_tables(result: AnalysisRecord) -> str:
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
            tables.append(f"<div>{heading}<table>{''.join(rows)}</table></div>")
    if not tables:
        return ""
    return f"{markup.grid(tables)}<p>{' '.join(_remarks(result))}</p>"
