"""The report on several groups, and the notebook's view of them."""

from html import escape

from mrmc_jax.presentation.html import markup
from mrmc_jax.presentation.tables.groups import (
    asked_tables,
    groups_facts,
    groups_finding,
    groups_notes,
    groups_table,
    groups_title,
)
from mrmc_jax.records.groups import GroupsRecord


def groups_summary(result: GroupsRecord) -> str:
    blocks = [
        f"<p><b>{escape(groups_title(result))}</b></p>",
        f"<p>{escape(groups_finding(result))}</p>",
        markup.definitions(groups_facts(result)),
        markup.table_html(groups_table(result)),
        *(
            f"<p><b>{escape(result.naming([group]))}</b></p>{''.join(map(markup.table_html, tables))}"
            for group, tables in asked_tables(result).items()
        ),
        markup.remarks("Note", groups_notes(result)),
        markup.remarks("Warning", result.analysis_warnings),
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
