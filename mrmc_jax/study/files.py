"""Read a study from a file."""

import hashlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

from mrmc_jax.errors import InputError
from mrmc_jax.study.reading import capacity
from mrmc_jax.study.reading.columns import ColumnRequest, make_request
from mrmc_jax.study.reading.decoding import clean_text, decode
from mrmc_jax.study.reading.delimited import table_from_text
from mrmc_jax.study.reading.table import CellTable
from mrmc_jax.study.reading.workbook import table_from_workbook
from mrmc_jax.study.study import Study
from mrmc_jax.study.tensor import tensor_from_table
from mrmc_jax.wording import option

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

_CHUNK = 1 << 20


def read_study(
    source: Source,
    *,
    reader: str | None = None,
    case: str | None = None,
    modality: str | None = None,
    score: str | None = None,
    replicate: str | None = None,
    cluster: str | None = None,
    linked: bool = False,
    reader_columns: str | Sequence[str] | None = None,
    modality_columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> Study:
    """Read a study from CSV, TSV, .xlsx or .imrmc, as its content shows it to be.

    Args:
        source: A path, "-" for standard input, or a file open for reading, which is left open.
        reader, case, modality, score, replicate: Names of columns. Those called so, or `readerID` and the
            like, are found in any letter case without being named.
        cluster: The column that says which cases belong together, such as a patient's lesions. Case labels need
            then be unique only within a cluster. A wide table with no case column has a case in each row.
        linked: A replicate is one occasion for all readers and modalities, and the true value may change between
            occasions. Each occasion becomes a case, and each case a cluster.
        reader_columns, modality_columns: The score columns of a wide table: a list of names, or a shell
            pattern or regular expression that matches their whole names.
        decimal: "." or ",", where the scores leave it open.
        sheet: The name of the sheet, in a workbook with several.
        encoding: The encoding of a text file that has no byte-order mark and is not UTF-8.
        delimiter: One character, or "tab" or "space". Commas, semicolons, tabs and bars are detected.

    Returns:
        The `Study`, with the file's name and checksum.

    Raises:
        InputError: The file cannot be read in exactly one way. The message gives the cause and the row.
    """
    request = make_request(
        reader_columns,
        modality_columns,
        linked,
        reader=reader,
        case=case,
        modality=modality,
        score=score,
        replicate=replicate,
        cluster=cluster,
    )
    content, name = _load(source)
    table = _table(content, name, request, sheet, encoding, delimiter)
    checksum = hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()
    return Study._from_tensor(tensor_from_table(table, request, decimal), name, checksum)


def _table(
    content: bytes | str,
    name: str | None,
    request: ColumnRequest,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
) -> CellTable:
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        if encoding is not None or delimiter is not None:
            given = option("delimiter" if encoding is None else "encoding")
            raise InputError(f"{given} is for text files, and this is a workbook. Leave it out.")
        return table_from_workbook(content, request, sheet)
    if isinstance(content, str) and encoding is not None:
        raise InputError("encoding= cannot apply to a file that is open as text. Open it with mode 'rb'.")
    text, notes = (clean_text(content), []) if isinstance(content, str) else decode(content, encoding)
    if sheet is not None:
        raise InputError(f"{option('sheet')} is for .xlsx workbooks, and this is a text file. Leave it out.")
    table = table_from_text(text, request, delimiter, named_imrmc=(name or "").lower().endswith(".imrmc"))
    table.notes[:0] = notes
    return table


def _load(source: Source) -> tuple[bytes | str, str | None]:
    """The content, and the file's name without its folder, which has no place in a report."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise InputError("Standard input is closed. Give the path of a file.")
        return _read(getattr(sys.stdin, "buffer", sys.stdin)), None
    if isinstance(source, str | os.PathLike):
        return _read_path(os.fsdecode(source)), Path(os.fsdecode(source)).name
    if not callable(getattr(source, "read", None)):
        raise InputError(
            f"Expected a path, '-' or an open file, not {type(source).__name__}. "
            "Use Study.from_frame for a DataFrame, and io.BytesIO for bytes."
        )
    name = getattr(source, "name", None)
    return _read(source), Path(name).name if isinstance(name, str) and not name.startswith("<") else None


def _read_path(path: str) -> bytes | str:
    try:
        expanded = os.path.expanduser(path)
        if os.path.isdir(expanded):
            raise InputError(f"{path!r} is a directory. Give the path of the file of scores.")
        capacity.check_file_size(os.path.getsize(expanded))
        with open(expanded, "rb") as file:
            return _read(file)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open {path!r}: {getattr(error, 'strerror', None) or error}.") from error


def _read(file: IO[Any]) -> bytes | str:
    # In pieces, since a pipe has no size to check beforehand and may return less than is asked for.
    chunks, size = [], 0
    try:
        while size <= capacity.MAX_FILE_BYTES and (chunk := file.read(_CHUNK)):
            chunks.append(chunk)
            size += len(chunk)
    except UnicodeError as error:
        raise InputError(
            f"The file is not in the encoding that it was opened with ({error}). "
            "Pass its path, or open it with mode 'rb'."
        ) from error
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the input: {error}.") from error
    capacity.check_file_size(size)
    return "".join(chunks) if chunks and isinstance(chunks[0], str) else b"".join(chunks)
