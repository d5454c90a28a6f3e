"""Bytes for files, and writing them whole or not at all."""

import io
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from mrmc_jax.errors import InputError


def _as_text(value: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def csv_text(frame: pd.DataFrame, *, header: bool = True) -> str:
    return frame.map(_as_text).to_csv(index=False, header=header, lineterminator="\n")


def figure_bytes(figure: Any, form: str, *, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def write_whole(path: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a reader finds the old file or the new one, never a part."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"Cannot write {str(path)!r}: it is a folder or a device, not a file.")
    partial = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(partial, "xb") as file:
            with suppress(OSError):  # a private file stays private
                shutil.copymode(target, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()
