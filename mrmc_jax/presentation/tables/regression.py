"""The table of the test's line on the reference."""

from mrmc_jax.presentation.cells import percent
from mrmc_jax.presentation.tables.table import Line, Table, once_each
from mrmc_jax.presentation.tables.values import value_cell
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.records.regression import METHOD_NAMES, RegressionTerm


def _line(term: RegressionTerm) -> Line:
    return Line(term.term if term.level is None else f"bias at {term.level:g}", (value_cell(term.value, *term.ci),))


def regression_table(result: AnalysisRecord) -> Table:
    lines = result.regressions
    remarks = once_each(((line.comparison, line.note) for line in lines), "{}: {}")
    remarks += once_each(((line.comparison, line.reason) for line in lines), "Not estimable: {}, because {}.")
    return Table(
        f"{METHOD_NAMES[lines[0].method]} regression",
        (f"Value ({percent(result.options.confidence)} CI)",),
        {line.comparison: list(map(_line, line.terms)) for line in lines if line.terms},
        remarks,
    )
