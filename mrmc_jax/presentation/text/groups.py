"""The analyses of several groups as plain text."""

from mrmc_jax.presentation.tables.groups import (
    asked_tables,
    groups_facts,
    groups_finding,
    groups_notes,
    groups_table,
    groups_title,
)
from mrmc_jax.presentation.text.analysis import table_lines, wrapped
from mrmc_jax.records.groups import GroupsRecord


def groups_text(result: GroupsRecord, *, with_warnings: bool) -> str:
    text = [groups_title(result), "", wrapped(groups_finding(result), f"{'Finding:':<12}"), ""]
    text += [wrapped(fact, f"{name + ':':<12}") for name, fact in groups_facts(result).items()]
    text += ["", *table_lines(groups_table(result))]
    for group, tables in asked_tables(result).items():
        heading = result.naming([group])
        text += [heading, "-" * len(heading), *(line for table in tables for line in table_lines(table))]
    text += [wrapped(note, "Note: ") for note in groups_notes(result)]
    text += [wrapped(warning, "Warning: ") for warning in result.analysis_warnings if with_warnings]
    return "\n".join(text).rstrip()
