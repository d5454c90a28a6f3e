"""From an .xlsx workbook to a table."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, TypeAlias

from mrmc_jax.errors import InputError
from mrmc_jax.study.reading.capacity import MAX_UNPACKED_BYTES, check_table_size
from mrmc_jax.study.reading.cells import Unreadable, cell_text
from mrmc_jax.study.reading.columns import ColumnRequest
from mrmc_jax.study.reading.table import CellTable, table_under_header
from mrmc_jax.wording import listing, option, quoted

_NOT_CALCULATED = Unreadable(
    "is a formula with no saved value. Open the workbook in a spreadsheet program and save it again."
)

# openpyxl's read-only classes, which it gives no types.
Workbook: TypeAlias = Any
Sheet: TypeAlias = Any
Cell: TypeAlias = Any


def table_from_workbook(data: bytes, request: ColumnRequest, sheet: str | None) -> CellTable:
    try:
        _check_archive(data)
        # openpyxl warns of styles and extensions that it skips, none of which holds a value.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            rows, notes = _read_sheet(data, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Damage surfaces as whatever the zip, XML or openpyxl code happens to raise.
        raise InputError(
            f"The file cannot be read as an .xlsx workbook ({error}). Save it again as .xlsx or as CSV."
        ) from error
    table = table_under_header(enumerate(rows, start=1), request, None)
    table.notes[:0] = notes
    return table


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                "The file is a zip archive or an OpenDocument file, not an .xlsx workbook. "
                "Unpack it, or save the table as .xlsx or CSV."
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"The workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
                "Save the sheet of scores as CSV."
            )


def _open(data: bytes, *, saved_values: bool) -> contextlib.closing[Workbook]:
    # Imported here, so that reading a text file does not wait for it.
    import openpyxl

    return contextlib.closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values))


def _rows(worksheet: Sheet) -> Iterator[tuple[Cell, ...]]:
    # Some programs declare too small a range, and openpyxl would stop at its edge.
    worksheet.reset_dimensions()
    n_cells = 0
    for row in worksheet.iter_rows():
        n_cells += len(row) or 1
        check_table_size(n_cells)
        yield row


def _choose(book: Workbook, sheet: str | None) -> str:
    titles = [worksheet.title for worksheet in book.worksheets]
    if sheet is not None:
        for title in titles:
            if cell_text(title).casefold() == cell_text(sheet).casefold() and (title == sheet or sheet not in titles):
                return str(title)
        raise InputError(
            f"There is no sheet named {quoted(sheet)}, as given by {option('sheet')}. The sheets are {listing(titles)}."
        )
    filled = [t for t in titles if any(cell_text(cell.value) for row in _rows(book[t]) for cell in row)]
    if not filled:
        raise InputError("The workbook is empty: no sheet has a value in it.")
    if len(filled) > 1:
        raise InputError(f"The workbook has several sheets: {listing(filled)}. Choose with {option('sheet')}.")
    return str(filled[0])


def _read_sheet(data: bytes, sheet: str | None) -> tuple[list[list[object]], list[str]]:
    notes: dict[str, None] = {}
    rows: list[list[object]] = []
    formulas: dict[int, list[int]] = {}
    with _open(data, saved_values=False) as book:
        title = _choose(book, sheet)
        if len(book.worksheets) > 1:
            notes[f"The scores are from the sheet {quoted(title)}."] = None
        for i, row in enumerate(_rows(book[title])):
            rows.append([_value(cell, notes) for cell in row])
            if columns := [j for j, cell in enumerate(row) if cell.data_type == "f"]:
                formulas[i] = columns
    # openpyxl gives a formula or its saved value, never both, and an unsaved value looks like an empty cell.
    if formulas:
        with _open(data, saved_values=True) as book:
            for i, row in enumerate(_rows(book[title])):
                for j in formulas.get(i, ()):
                    is_saved = row[j].value is not None or row[j].data_type == "str"
                    rows[i][j] = _value(row[j], notes) if is_saved else _NOT_CALCULATED
    return rows, list(notes)


def _value(cell: Cell, notes: dict[str, None]) -> object:
    value = cell.value
    if cell.data_type == "e" and value != "#N/A":
        return Unreadable(f"is the spreadsheet error {value}. Correct it, or leave the cell empty.")
    if cell.data_type == "n" and value is not None:
        shown_as = cell.number_format
        if "%" in shown_as and '"%' not in shown_as and "\\%" not in shown_as:
            notes["Cells formatted as percentages were read as they are stored: 45% is 0.45."] = None
        # The format 000 shows 7 as 007, and that is the identifier that the user knows.
        elif len(shown_as) > 1 and set(shown_as) == {"0"} and value >= 0 and value == int(value):
            return str(int(value)).zfill(len(shown_as))
    return value
