"""Bytes for files, and writing them whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TextIO, TypeAlias

import pandas as pd

from mrmc_jax.errors import InputError
from mrmc_jax.presentation.file_names import Content, misnamed

Target: TypeAlias = str | os.PathLike[str] | TextIO


def _as_text(value: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def csv_text(frame: pd.DataFrame, *, header: bool = True) -> str:
    return frame.map(_as_text).to_csv(index=False, header=header, lineterminator="\n")


def text_bytes(text: str) -> bytes:
    """The mark tells a spreadsheet that the labels are UTF-8; ASCII needs none."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def check_name(target: Target | None, content: Content) -> None:
    """Refuse a path whose extension promises something other than this content."""
    if isinstance(target, str | os.PathLike) and (problem := misnamed(Path(target), content)):
        raise InputError(f"{os.fspath(target)!r} {problem}.")


def write_text(make_text: Callable[[], str], content: Content, target: Target | None) -> str | None:
    """Write a page or a CSV table to a path or an open file; with no target, return it. The name is checked first."""
    check_name(target, content)
    text = make_text()
    if target is None:
        return text
    if isinstance(target, str | os.PathLike):
        write_whole(Path(target).expanduser(), text_bytes(text))
    elif callable(getattr(target, "write", None)):
        target.write(text)
    else:
        raise InputError(f"path must be a path or a file open for text, not {type(target).__name__}.")
    return None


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
