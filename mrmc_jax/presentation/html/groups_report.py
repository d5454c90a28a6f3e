"""The report on several groups: one table and one forest plot, and then each group's own report."""

import base64
from html import escape

from mrmc_jax.presentation.html import markup
from mrmc_jax.presentation.html.page import page
from mrmc_jax.presentation.html.report import report_body
from mrmc_jax.presentation.plots.forest import forest
from mrmc_jax.presentation.plots.style import Figure, figure_bytes, with_fonts
from mrmc_jax.presentation.tables.groups import groups_facts, groups_notes, groups_table, groups_title
from mrmc_jax.records.groups import GroupsRecord


def _forest_plot(result: GroupsRecord) -> str:
    figure = with_fonts(forest(result, result.main_kind, None, Figure(layout="constrained")))
    data = base64.b64encode(figure_bytes(figure, "png")).decode()
    return f'<img alt="Forest plot" src="data:image/png;base64,{data}">'


def groups_report(result: GroupsRecord) -> str:
    blocks = [
        markup.definitions(groups_facts(result)),
        markup.table_html(groups_table(result)),
        _forest_plot(result),
        markup.remarks("Warning", result.analysis_warnings),
        markup.remarks("Note", groups_notes(result)),
        *(
            f"<details><summary>{escape(result.naming([group]))}</summary>{report_body(analysis)}</details>"
            for group, analysis in result.analyses.items()
        ),
    ]
    return page(groups_title(result), "\n".join(blocks))
