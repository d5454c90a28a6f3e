"""Which columns hold the readers, cases, modalities, replicates and scores."""

import fnmatch
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from mrmc_jax.checks import check_flag
from mrmc_jax.errors import InputError
from mrmc_jax.study.reading.capacity import AXES
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.wording import listing, option, quoted, switch

_LABELS = (*AXES, "cluster")
_ROLES = (*_LABELS, "score")
_USUAL_NAMES = {"score": "score"} | {axis + suffix: axis for axis in AXES for suffix in ("", "id")}


@dataclass(frozen=True)
class ColumnRequest:
    """What the caller said about the columns."""

    named: dict[str, str]
    linked: bool = False
    wide_axis: str | None = None
    wide_columns: str | tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """Positions of the columns. In a wide table, the names of the score columns label `wide_axis`."""

    labels: dict[str, int]
    scores: list[int]
    wide_axis: str | None


def make_request(reader_columns: object, modality_columns: object, linked: object, **names: object) -> ColumnRequest:
    named = {role: cell_text(name) for role, name in names.items() if name is not None}
    request = ColumnRequest(named, check_flag("linked", linked))
    if reader_columns is None and modality_columns is None:
        return request
    if reader_columns is not None and modality_columns is not None:
        raise InputError(f"Give {option('reader_columns')} or {option('modality_columns')}, not both.")
    axis, wanted = ("reader", reader_columns) if modality_columns is None else ("modality", modality_columns)
    wide_option = option(f"{axis}_columns")
    for role in (axis, "score"):
        if role in named:
            raise InputError(
                f"{option(role)} is for a table with one score a row, and {wide_option} for a table with "
                f"one column per {axis}. Give one of them."
            )
    if isinstance(wanted, str):
        return replace(request, wide_axis=axis, wide_columns=cell_text(wanted))
    if isinstance(wanted, Iterable) and (listed := tuple(cell_text(name) for name in wanted)):
        return replace(request, wide_axis=axis, wide_columns=listed)
    raise InputError(f"{wide_option} must be a pattern or a list of column names, not {wanted!r}.")


def count_recognised(names: Sequence[str], request: ColumnRequest) -> int:
    """How many roles a row would fill if it were the header."""
    folded = {name.casefold() for name in names if name}
    usual = {_usual_role(name) for name in names}
    count = sum(request.named[role].casefold() in folded if role in request.named else role in usual for role in _ROLES)
    wanted = request.wide_columns
    if isinstance(wanted, str):
        if any(_pattern_matches(wanted, names)):
            return count + 1
        wanted = _split(wanted)
    return count + any(name.casefold() in folded for name in wanted)


def find_layout(names: Sequence[str], request: ColumnRequest) -> Layout:
    _refuse_duplicates(names)
    found = {role: _position(name, names, option(role)) for role, name in request.named.items()}
    for role, position in found.items():
        if others := [other for other in found if other != role and found[other] == position]:
            raise InputError(f"{option(role)} and {option(others[0])} both name the column {quoted(names[position])}.")
    scores = _wide_positions(names, request, set(found.values())) if request.wide_axis else []
    taken = {*found.values(), *scores}
    for role in _ROLES:
        if role in found or role == request.wide_axis or (role == "score" and scores):
            continue
        matches = [i for i, name in enumerate(names) if _usual_role(name) == role and i not in taken]
        if len(matches) > 1:
            raise InputError(
                f"The columns {listing([names[i] for i in matches])} could each hold the {role}. "
                f"Choose one with {option(role)}."
            )
        if matches:
            found[role] = matches[0]
    # Rows can stand for cases or occasions only where a row holds all the scores that are to be compared.
    rows_are_cases = "case" not in found and "cluster" in found and len(scores) > 1 and "replicate" not in request.named
    if rows_are_cases:
        found.pop("replicate", None)
    elif "case" not in found:
        raise InputError(f"No case column was found. Name it with {option('case')}. {choices(names)}")
    if not scores and "score" not in found:
        raise InputError(
            f"No score column was found. Name it with {option('score')}, or, if each reader or modality has "
            f"its own column, use {option('reader_columns')} or {option('modality_columns')}. " + choices(names)
        )
    if request.linked and "replicate" not in found and (rows_are_cases or len(scores) < 2):
        raise InputError(
            f"{switch('linked')} needs a column that says which readings belong to one occasion, and one for the case. "
            f"Name them with {option('replicate')} and {option('case')}. {choices(names)}"
        )
    labels = {role: found[role] for role in _LABELS if role in found}
    return Layout(labels, scores or [found["score"]], request.wide_axis)


def choices(names: Sequence[str]) -> str:
    return f"The columns are {listing([name for name in names if name], 40) or 'unnamed'}."


def _usual_role(name: str) -> str | None:
    return _USUAL_NAMES.get(re.sub(r"[ _.-]", "", name.casefold()))


def _split(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _refuse_duplicates(names: Sequence[str]) -> None:
    seen: dict[str, int] = {}
    for position, name in enumerate(names):
        if name and seen.setdefault(name, position) != position:
            raise InputError(f"Columns {seen[name] + 1} and {position + 1} are both named {quoted(name)}. Rename one.")


def _position(name: str, names: Sequence[str], given_by: str) -> int:
    if name and name in names:
        return names.index(name)
    matches = [i for i, other in enumerate(names) if other and other.casefold() == name.casefold()]
    if not matches:
        raise InputError(f"There is no column {quoted(name)}, as given by {given_by}. {choices(names)}")
    if len(matches) > 1:
        raise InputError(
            f"{quoted(name)}, as given by {given_by}, could be any of the columns "
            f"{listing([names[i] for i in matches])}. Give it in the exact letter case."
        )
    return matches[0]


def _pattern_matches(pattern: str, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns that the pattern selects as a shell pattern, and as a regular expression."""

    def select(expression: str) -> list[int]:
        try:
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                compiled = re.compile(expression, re.IGNORECASE)
        except (re.error, OverflowError):
            return []
        return [i for i, name in enumerate(names) if name and compiled.fullmatch(name) and not _usual_role(name)]

    return select(fnmatch.translate(pattern)), select(pattern)


def _wide_positions(names: Sequence[str], request: ColumnRequest, taken: set[int]) -> list[int]:
    wanted, given_by = request.wide_columns, option(f"{request.wide_axis}_columns")
    if isinstance(wanted, str):
        shell, regular = ([i for i in found if i not in taken] for found in _pattern_matches(wanted, names))
        if shell and regular and shell != regular:
            disputed = [names[i] for i in sorted(set(shell) ^ set(regular))]
            raise InputError(
                f"Whether {quoted(wanted)}, as given by {given_by}, includes {listing(disputed)} depends on "
                "whether it is a shell pattern or a regular expression. "
                "List the columns instead, separated by commas."
            )
        if shell or regular:
            return shell or regular
        if "," not in wanted and wanted not in names:
            raise InputError(f"No column matches {quoted(wanted)}, as given by {given_by}. {choices(names)}")
        wanted = _split(wanted)
    positions: list[int] = []
    for name in wanted:
        position = _position(name, names, given_by)
        if position in taken or position in positions:
            raise InputError(f"{given_by} names the column {quoted(name)}, which is already in use.")
        positions.append(position)
    return positions
