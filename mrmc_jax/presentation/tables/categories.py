"""The table of agreement on categories."""

from collections import defaultdict

from mrmc_jax.presentation.cells import percent
from mrmc_jax.presentation.tables.table import Line, Table, kind_heading, once_each
from mrmc_jax.presentation.tables.values import value_cell
from mrmc_jax.records.analysis import AnalysisRecord


def categories_table(result: AnalysisRecord) -> Table:
    sections: dict[str, list[Line]] = defaultdict(list)
    for row in result.category_rows:
        if row.value is not None:
            line = Line(row.index, (value_cell(row.value, *row.ci),))
            sections[f"{kind_heading(row.kind)}: {row.comparison}"].append(line)
    remarks = once_each(((row.index, row.reason) for row in result.category_rows), "Not estimable: {}, because {}.")
    return Table("Categories", (f"Value ({percent(result.options.confidence)} CI)",), dict(sections), remarks)
