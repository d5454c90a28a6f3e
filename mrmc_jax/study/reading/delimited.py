"""From text to a table: CSV, TSV and iMRMC's own format."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator

from mrmc_jax.errors import InputError
from mrmc_jax.study.reading.cells import tidy
from mrmc_jax.study.reading.columns import ColumnRequest
from mrmc_jax.study.reading.decoding import line_number
from mrmc_jax.study.reading.table import (
    HEADER_SEARCH_ROWS,
    CellTable,
    Record,
    collect_rows,
    rank_header,
    table_under_header,
)
from mrmc_jax.wording import option

_DELIMITERS = (",", ";", "\t", "|")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SAMPLE_CHARACTERS = 200_000
# Excel reads a first line such as sep=; as the delimiter.
_DECLARED = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)
_BEGIN_DATA = re.compile(
    r'(?<![^\r\n])[^\S\r\n]*+"?BEGIN[^\S\r\n]+DATA[^\S\r\n]*:(?:[",;]|[^\S\r\n])*(?:\r\n?|\n|\Z)',
    re.IGNORECASE,
)
_IMRMC_COLUMNS = ["readerID", "caseID", "modalityID", "score"]


def table_from_text(text: str, request: ColumnRequest, delimiter: str | None, *, named_imrmc: bool) -> CellTable:
    if delimiter is not None:
        delimiter = _checked(delimiter)
    if marker := _BEGIN_DATA.search(text):
        return _imrmc_table(text[marker.end() :], line_number(text, marker.start()), delimiter)
    if named_imrmc and text.strip():
        raise InputError(
            "An .imrmc file needs a line 'BEGIN DATA:' above its readings, and this one has none. "
            "If it is a table with a header, name it .csv."
        )
    skipped = 0
    if declared := _DECLARED.match(text):
        text, delimiter, skipped = text[declared.end() :], delimiter or declared[1], 1
    delimiter = delimiter or _detect(text, lambda cells: rank_header(cells, request))
    return table_under_header(_records(text, delimiter, skipped), request, delimiter)


def _checked(delimiter: str) -> str:
    character = _SPELLED.get(str(delimiter).lower(), str(delimiter))
    if len(character) != 1 or character.isalnum() or character in '"\r\n.+-':
        raise InputError(
            f"{option('delimiter')} must be one character that is no part of a number, such as ',' or ';', "
            f"or the word 'tab' or 'space', not {delimiter!r}."
        )
    return character


def _detect(text: str, rank: Callable[[list[str]], tuple[int, int]]) -> str:
    """The delimiter that gives the best row near the top. Counting marks is misled by decimal commas."""

    def best(delimiter: str) -> tuple[int, int]:
        ranks = [(0, 0)]
        rows = csv.reader(_lines(text[:_SAMPLE_CHARACTERS]), delimiter=delimiter, skipinitialspace=True)
        # The full reading reports a malformed row, with its number.
        with contextlib.suppress(csv.Error):
            ranks.extend(map(rank, itertools.islice(filter(any, rows), HEADER_SEARCH_ROWS)))
        return max(ranks)

    return max(_DELIMITERS, key=best)


def _lines(text: str) -> Iterator[str]:
    # StringIO would hold four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")


def _records(text: str, delimiter: str, skipped: int) -> Iterator[Record]:
    # Only strict parsing notices a quote that is never closed, but it also refuses spaces after a quote.
    text = re.sub(rf'"[ \xa0]+(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    rows = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = skipped + 1
    try:
        for cells in rows:
            last = skipped + rows.line_num
            if last > number:
                _refuse_swallowed_rows(cells, delimiter, number, last)
            yield number, cells
            number = last + 1
    except csv.Error as error:
        raise InputError(
            f"Row {number} cannot be split into cells at {delimiter!r} ({error}). "
            'Look for a quote (") that is not closed, or for text after a closing quote.'
        ) from error


def _refuse_swallowed_rows(cells: list[str], delimiter: str, first: int, last: int) -> None:
    """Two stray quotes, such as ditto marks, make valid CSV that hides the rows between them in one cell."""
    for cell in cells:
        n_breaks = len(re.findall(r"[\r\n]+", cell))
        if n_breaks and cell.count(delimiter) >= n_breaks * max(len(cells) - 1, 2):
            raise InputError(
                f'A quote (") opens in row {first} and closes in row {last}, so that rows of data fall '
                "inside one cell. Remove the stray quotes, or the line breaks in that cell."
            )


def _imrmc_table(body: str, marker_row: int, delimiter: str | None) -> CellTable:
    width = len(_IMRMC_COLUMNS)
    delimiter = delimiter or _detect(body, lambda cells: (len(cells) >= width, 0))
    left_out = Counter({"rows of free text above BEGIN DATA": marker_row - 1})

    def readings() -> Iterator[Record]:
        for number, cells in _records(body, delimiter, marker_row):
            if cells and tidy(cells[0]).casefold() in ("truth", "-1"):
                left_out["truth rows"] += 1
            else:
                yield number, cells

    return collect_rows(readings(), list(_IMRMC_COLUMNS), delimiter, left_out)
