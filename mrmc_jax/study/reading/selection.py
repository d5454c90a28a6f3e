"""The rows that `where` picks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from mrmc_jax.errors import InputError
from mrmc_jax.study.reading.cells import Coded, cell_text, label_text
from mrmc_jax.study.reading.request import ColumnRequest
from mrmc_jax.study.reading.table import CellTable
from mrmc_jax.study.reading.wide import choices, find_name
from mrmc_jax.wording import listing, option, quoted

NOT_PICKED = "rows that were not picked"


def _spellings(cell: object) -> set[str]:
    """A value with a label can be picked by either."""
    return {
        label_text(cell).casefold(),
        cell_text(cell.value if isinstance(cell, Coded) else label_text(cell)).casefold(),
    }


def selected_rows(table: CellTable, request: ColumnRequest) -> CellTable:
    """Those that have, in each column of ``where``, one of its values, in any letter case."""
    if not request.where:
        return table
    kept, conditions = set(range(len(table.row_names))), []
    for name, values in request.where.items():
        position = find_name(name, table.names, option("where"))
        if position is None:
            raise InputError(
                f"There is no column {quoted(name)}, as given by {option('where')}. {choices(table.names)}"
            )
        spellings = list(map(_spellings, table.columns[position]))
        known, wanted = set().union(*spellings), {value.casefold() for value in values}
        if absent := [value for value in values if value.casefold() not in known]:
            raise InputError(
                f"No row has {listing(absent)} under {quoted(name)}, as given by {option('where')}. "
                f"Its values are {listing(sorted(set(map(label_text, table.columns[position]))))}."
            )
        kept &= {row for row, spelled in enumerate(spellings) if spelled & wanted}
        conditions.append(f"{quoted(name)} is {' or '.join(map(quoted, values))}")
    if not kept:
        raise InputError(f"There is no row where {' and '.join(conditions)}, as given by {option('where')}.")
    return only_rows(table, sorted(kept), " and ".join(conditions))


def only_rows(table: CellTable, rows: Sequence[int], condition: str) -> CellTable:
    """They keep their numbers. ``condition`` says which they are, in words."""
    return replace(
        table,
        columns=[[column[row] for row in rows] for column in table.columns],
        row_names=[table.row_names[row] for row in rows],
        frame_positions=[table.frame_positions[row] for row in rows] if table.frame_positions else rows,
        titles=[table.titles[row] for row in rows if table.titles],
        left_out=table.left_out + Counter({NOT_PICKED: len(table.row_names) - len(rows)}),
        notes=[*table.notes, f"Only the rows where {condition} were read."],
    )
