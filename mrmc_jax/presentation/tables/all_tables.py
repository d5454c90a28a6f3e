"""Which tables an analysis shows, in their order."""

from mrmc_jax.presentation.tables.categories import categories_table
from mrmc_jax.presentation.tables.indices import indices_table
from mrmc_jax.presentation.tables.levels import levels_table
from mrmc_jax.presentation.tables.limits import limits_table
from mrmc_jax.presentation.tables.readers import panel_table, readers_table
from mrmc_jax.presentation.tables.regression import regression_table
from mrmc_jax.presentation.tables.table import Table
from mrmc_jax.records.analysis import AnalysisRecord


def tables(result: AnalysisRecord) -> list[Table]:
    """The limits, and then whatever else was asked for."""
    shown = [limits_table(result)]
    if result.options.against_panel:
        shown.append(panel_table(result))
    if result.options.by_reader:
        shown.append(readers_table(result))
    if result.options.regression:
        shown.append(regression_table(result))
    if result.options.categories:
        shown.append(categories_table(result))
    if result.options.by_level:
        shown.append(levels_table(result))
    if result.options.indices:
        shown.append(indices_table(result))
    return shown
