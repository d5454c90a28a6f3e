"""A rectangle of cells under a header, and how it is found among the rows of a file."""

import itertools
from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from mrmc_jax.errors import InputError
from mrmc_jax.study.reading.capacity import check_table_size
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.study.reading.columns import count_recognised
from mrmc_jax.study.reading.headers import stacked_header
from mrmc_jax.study.reading.numbers import approximate_number, is_missing, is_row_of_units, looks_numeric
from mrmc_jax.study.reading.request import ColumnRequest, Unsettled
from mrmc_jax.wording import counted, listing, option, quoted

HEADER_SEARCH_ROWS = 100

# A row's number as the user sees it, and its cells.
Record = tuple[int, list[Any]]


class Order(NamedTuple):
    """Labels from the first to the last, and what says so."""

    labels: tuple[str, ...]
    basis: str
    guessed: bool = False


@dataclass
class CellTable:
    """Cells as they were stored, by column, with None for an absent value."""

    names: list[str]
    columns: list[list[object]]
    row_names: Sequence[object]
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    from_frame: bool = False
    frame_positions: Sequence[int] = ()  # of the rows, if some of a frame's were left out
    warnings: list[str] = field(default_factory=list)
    stacked: dict[int, dict[str, str]] = field(default_factory=dict)  # the labels that a header of several rows gives
    titles: list[str] = field(default_factory=list)  # if there are several tables one under another, that of each row
    other_measures: frozenset[int] = frozenset()  # the columns that hold their scores
    hidden_columns: set[str] = field(default_factory=set)  # their names
    # Orders of a column's labels: those declared as such, and those that only show in how the source is arranged.
    categories: dict[int | None, Order] = field(default_factory=dict)  # under None, that of the header's replicates
    arranged: dict[int, Order] = field(default_factory=dict)

    def row(self, position: int) -> str:
        if not self.from_frame:
            return f"row {self.row_names[position]}"
        index = self.row_names[position]
        position = self.frame_positions[position] if self.frame_positions else position
        return f"row {position}" if str(index) == str(position) else f"row {position} (index {index})"

    def place(self, position: int, column: int) -> str:
        return f"{self.row(position)}, column {quoted(self.names[column])}"


def rank_header(cells: Sequence[object], request: ColumnRequest) -> tuple[int, int, int, int]:
    """The header is the row that names most roles; among equals, that with most words, and then the fullest."""
    names = [cell_text(cell) for cell in cells]
    n_filled = sum(map(bool, names))
    # A row that was split at the wrong delimiter is one cell, or has the right one inside its cells.
    words = [name for name in names if approximate_number(name) is None and not (is_missing(name) or ";" in name)]
    return *count_recognised(names, request), len(words) if n_filled > 1 else 0, n_filled


def _single_header(top: list[Record], request: ColumnRequest) -> tuple[slice, list[str]]:
    ranks = [rank_header(cells, request) for _, cells in top]
    start = ranks.index(max(ranks))
    (header_row, header), (_, recognised, _, width) = top[start], ranks[start]
    names = [cell_text(cell) for cell in header]
    while not names[-1]:
        names.pop()
    for (number, cells), (*_, n_filled) in zip(top[:start], ranks, strict=False):
        if recognised and (n_filled >= max(width - 1, 3) or n_filled == width) and any(map(looks_numeric, cells[1:])):
            raise Unsettled(
                f"Row {number} looks like data, but it is above the header in row {header_row}. "
                "Move it below the header, or remove it."
            )
    return slice(start, start + 1), names


def table_under_header(records: Iterator[Record], request: ColumnRequest, delimiter: str | None) -> CellTable:
    """Find the header and collect the rows below it. `delimiter` is None for a worksheet."""
    left_out: Counter[str] = Counter()
    top = list(itertools.islice(_not_empty(records, left_out), HEADER_SEARCH_ROWS))
    if not top:
        raise InputError("The file is empty: it has no header and no readings.")
    rows, stacked = [cells for _, cells in top], dict[int, dict[str, str]]()
    if request.header_rows:
        header, names, stacked = stacked_header(rows, request)
    else:
        header, names = _single_header(top, request)
    left_out["title rows above the header"] += header.start
    titles = {top[header.start][0]: _title(rows[header.start - 1]) if header.start else ""}
    units = next((row for row in rows[header.stop : header.stop + 1] if is_row_of_units(row)), ())
    body = _without_titles(itertools.chain(top[header.stop + bool(units) :], records), names, titles, left_out)
    table = collect_rows(body, names, delimiter, left_out, len(rows[header.stop - 1]))
    if units:
        table.left_out["rows of units"] += 1
        named = (f"{name}: {cell_text(unit)}" for name, unit in zip(names, units, strict=False) if cell_text(unit))
        table.notes.append(f"The units under the header are {', '.join(named)}. No score was converted.")
    if len(titles) > 1 and all(titles.values()):
        starts = list(titles)
        table.titles = [titles[starts[bisect(starts, int(str(row))) - 1]] for row in table.row_names]
    return replace(table, stacked=stacked)


def _title(cells: Sequence[object]) -> str:
    """The text of a row that holds just one, and no number."""
    texts = list(itertools.islice(filter(None, map(cell_text, cells)), 2))
    return texts[0] if len(texts) == 1 and not looks_numeric(texts[0]) else ""


def _without_titles(
    records: Iterable[Record], names: list[str], titles: dict[int, str], left_out: Counter[str]
) -> Iterator[Record]:
    """Take out the title above each repeat of the header, and add it to ``titles`` under the repeat's row number."""
    header, first = [name.casefold() for name in names], next(i for i, name in enumerate(names) if name)
    held: list[Record] = []  # the row before, and any empty ones since
    for record in records:
        number, cells = record
        text = cell_text(cells[first]).casefold() if first < len(cells) else ""
        if text == header[first] and [cell_text(cell).casefold() for cell in cells[: len(header)]] == header:
            titles[number] = _title(held[0][1]) if held else ""
            if titles[number]:
                left_out["title rows above the header"] += 1
                del held[0]
        if text or any(map(cell_text, cells)):
            yield from held
            held.clear()
        held.append(record)
    yield from held


def collect_rows(
    records: Iterable[Record], names: list[str], delimiter: str | None, left_out: Counter[str], header_length: int = 0
) -> CellTable:
    """``header_length`` counts the header's empty cells at its end too, under which a row may have remarks."""
    width = len(names)
    header = [name.casefold() for name in names]
    flat: list[object] = []
    numbers: list[int] = []
    beside: list[int] = []
    for number, cells in records:
        first = cell_text(cells[0]).casefold() if cells else ""
        if len(cells) != width or not first or first == header[0]:
            texts = [cell_text(cell).casefold() for cell in cells]
            if not any(texts):
                left_out["empty rows"] += 1
                continue
            overflows = any(texts[width:])
            if texts[:width] == header and not overflows:
                left_out["repeats of the header"] += 1
                continue
            if delimiter and first.startswith("#") and not any(texts[1:]):
                left_out["comment rows"] += 1
                continue
            # In text, a cell too many or too few shifts its neighbours; in a worksheet it cannot.
            has_remarks = len(cells) == header_length and not any(map(looks_numeric, cells[width:]))
            if delimiter and ((overflows and not has_remarks) or len(cells) < width):
                raise _ragged(number, cells, names, delimiter)
            if overflows:
                beside.append(number)
            cells = cells[:width] + [None] * (width - len(cells))
        flat += cells
        numbers.append(number)
        check_table_size(len(flat))
    table = CellTable(names, [flat[i::width] for i in range(width)], numbers, left_out, delimiter=delimiter)
    if beside:
        table.notes.append(
            f"Cells to the right of the last named column were not used, in {counted(len(beside), 'row')} "
            f"from row {beside[0]}."
        )
    return table


def _not_empty(records: Iterator[Record], left_out: Counter[str]) -> Iterator[Record]:
    for record in records:
        if any(map(cell_text, record[1])):
            yield record
        else:
            left_out["empty rows"] += 1


def _ragged(number: int, cells: list[object], names: list[str], delimiter: str) -> InputError:
    if len(cells) < len(names):
        advice = "Give it a cell for each column, empty or NA for a missing score, or remove it."
    elif delimiter == ",":
        advice = 'Name every column, and put quotes around any value with a comma in it, such as "1,5".'
    else:
        advice = "Name every column, and put quotes around any value with the delimiter in it."
    return Unsettled(
        f"Row {number} has {counted(len(cells), 'cell')} ({listing(cells, 8)}), but the table has "
        f"{counted(len(names), 'column')} ({listing(names, 8)}). {advice} "
        f"If cells are not separated by {delimiter!r}, set {option('delimiter')}."
    )
