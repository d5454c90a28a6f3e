"""Where a command's results go: files are checked before the work starts and written whole after it."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mrmc_jax.cli.interrupts import held_back
from mrmc_jax.errors import InputError
from mrmc_jax.presentation.file_names import Content, misnamed
from mrmc_jax.presentation.output import write_whole
from mrmc_jax.records.plain import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Input = str | list[str] | None

_PLOT_FORMS = ("png", "pdf", "svg")
_CONTENTS: dict[str, Content] = {"report": "HTML", "csv": "CSV", "data": "CSV", "out": "CSV"}


def say(text: str) -> None:
    print(text, file=sys.stderr)


def _is_input(path: Path, source: Input) -> bool:
    if not isinstance(source, str):
        return any(_is_input(path, one) for one in source or ())
    with suppress(OSError, ValueError):
        # Standard input may be a file too, after `< scores.csv`.
        return os.path.samestat(path.stat(), os.stat(sys.stdin.fileno() if source == "-" else source))
    return False


def _holds_a_sweep(path: Path) -> bool:
    if not path.exists():
        return False
    with open(path, "rb") as file:
        return file.readline(100).startswith(b"format,sweep,")


def _problem(flag: str, path: Path, source: Input) -> str | None:
    if _is_input(path, source):
        return "is the input, which is never written over"
    if path.exists() and not path.is_file():
        return "is a folder or a device, not a file"
    if not path.resolve().parent.is_dir():
        return "is in a folder that does not exist"
    if not os.access(path.resolve().parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "cannot be written: permission is denied"
    if flag.startswith("plot"):
        endings = ", ".join(f".{form}" for form in _PLOT_FORMS)
        return None if path.suffix[1:].lower() in _PLOT_FORMS else f"must end in one of {endings}"
    # A sweep that is under way keeps its name, since refusing it would cost the user the finished settings.
    return None if flag == "out" and _holds_a_sweep(path) else misnamed(path, _CONTENTS[flag])


def check_paths(names: Mapping[str, str | None], source: Input = None) -> dict[str, Path]:
    """The paths that were given, by flag."""
    paths: dict[str, Path] = {}
    for flag, name in names.items():
        if name is None:
            continue
        try:
            problem = "is not a file name" if name in ("", "-") else _problem(flag, Path(name), source)
        except (OSError, RuntimeError) as error:
            problem = f"cannot be used: {getattr(error, 'strerror', error)}"
        if problem:
            raise InputError(f"--{flag} {name!r} {problem}.")
        for other, taken in paths.items():
            if taken.resolve() == Path(name).resolve():
                raise InputError(f"--{other} and --{flag} both name {name!r}.")
        paths[flag] = Path(name)
    return paths


def make_folder(flag: str, name: str) -> Path:
    folder = Path(name)
    try:
        if not folder.exists() and (problem := misnamed(folder, "a folder")):
            raise InputError(f"--{flag} {name!r} {problem}.")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {name!r}: {error.strerror}.") from error
    return folder


def picture(draw: Callable[[], "Figure | Axes"], path: Path) -> bytes:
    from mrmc_jax.presentation.plots.page import drawn_off_screen

    return drawn_off_screen(draw, path.suffix[1:].lower())


def write(contents: Mapping[Path, bytes]) -> None:
    for path, content in contents.items():
        verb = "Replaced" if path.exists() else "Wrote"
        with held_back():
            write_whole(path, content)
        say(f"{verb} {path}")


def show(text: str, record: Json | None, warnings: Iterable[str] = ()) -> None:
    """The record as JSON if there is one, and otherwise the text."""
    try:
        print(text if record is None else json.dumps(record, indent=2, allow_nan=False), flush=True)
    except OSError as error:
        # Without this, Python tries the same again as it exits, and complains.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from error
    for warning in warnings:
        say(f"Warning: {warning}")
