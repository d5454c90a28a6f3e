"""Read a table once, and make a study of each of its groups: the values of a column, or several measures."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from mrmc_jax.axes import role_of
from mrmc_jax.errors import AnalysisWarning, InputError
from mrmc_jax.study.advice import grid_warnings, with_advice
from mrmc_jax.study.labels import encode_labels
from mrmc_jax.study.proposals import Proposal, Proposals, flags_of, propose
from mrmc_jax.study.reading.cells import cell_text, label_text
from mrmc_jax.study.reading.numbers import NotANumber, is_missing
from mrmc_jax.study.reading.request import MEASURE, ColumnRequest, Unsettled, split_names
from mrmc_jax.study.reading.selection import only_rows
from mrmc_jax.study.reading.table import CellTable
from mrmc_jax.study.reading.table_source import Keywords, TableSource
from mrmc_jax.study.reading.wide import choices, column_names, find_name, score_columns
from mrmc_jax.study.study import Study
from mrmc_jax.study.tensor import Tensor, tensor_from_table
from mrmc_jax.study.unused import use_as
from mrmc_jax.wording import counted, listing, option, quoted

BLANK = "(blank)"  # stands for the rows that are in no group
_MOST_GROUPS = 200

# Cuts a group's table out of the whole, when it is needed.
Part: TypeAlias = Callable[[], tuple[CellTable, ColumnRequest]]


@dataclass(frozen=True)
class Groups:
    """Each group's study, or the error that says why it has none."""

    by: str  # the column's name as the table spells it, or "measure"
    studies: dict[str, Study | InputError]
    are_modalities: bool = False  # the groups are the values of the modality column


@dataclass(frozen=True)
class _Split:
    by: str
    parts: dict[str, Part]
    first_alone: Keywords  # with these further options, `read_study` reads the first group; empty if none do
    blank: dict[str, InputError] = field(default_factory=dict)


def _rows_of(
    table: CellTable, request: ColumnRequest, rows: list[int], name: str, label: str
) -> tuple[CellTable, ColumnRequest]:
    part = only_rows(table, rows, f"{quoted(name)} is {quoted(label)}")
    request = replace(request, where=request.where | {name: (label,)})
    if request.named.get("cluster", "").casefold() == name.casefold():
        # One cluster gives no intervals for clusters in general, and what its cases share is the same for all of them.
        request = replace(request, named={role: one for role, one in request.named.items() if role != "cluster"})
        part.notes.append(
            f"Each group is one cluster of {quoted(name)}, so its results hold for that cluster alone, whose cases "
            "were taken as independent of each other."
        )
    return part, request


def _by_column(source: TableSource, by: str, keywords: Keywords) -> _Split:
    table, request = source.table(keywords | {"by": by})
    position = find_name(by, table.names, option("by"))
    if position is None:
        measures = f" Or list the measures in {option('score')}, or put {{measure}} in {option('score_columns')}."
        raise InputError(
            f"There is no column {quoted(by)}, as given by {option('by')}. {choices(table.names)}"
            + (measures if by == MEASURE else "")
        )
    name, column = column_names(table.names)[position], table.columns[position]
    if request.named.get("score", "").casefold() == name.casefold() or (
        role_of(name) == "score" and "score" not in request.named and not request.wide_axes
    ):
        raise InputError(f"{option('by')} names {quoted(name)}, which holds the scores. {choices(table.names)}")
    is_blank = np.array([label_text(cell) in ("", BLANK) for cell in column], bool)
    labelled = np.flatnonzero(~is_blank)
    if not labelled.size:
        cause = (
            f"no row has a value under {quoted(name)}" if column else "the table has column names but no rows of data"
        )
        raise InputError(f"There are no groups: {cause}.")
    groups = encode_labels("group", column, labelled, lambda row: table.place(row, position))
    parts: dict[str, Part] = {
        label: partial(_rows_of, table, request, labelled[groups.codes == code].tolist(), name, label)
        for code, label in enumerate(groups.labels[: _MOST_GROUPS + 1])
    }
    blank_rows = np.flatnonzero(is_blank).tolist()
    lost = [row for row in blank_rows if not all(is_missing(cells[row]) for cells in table.columns)]
    blank = {}
    if lost:
        places = ", ".join(map(table.row, lost[:3])) + (f" and {len(lost) - 3:,} more" if len(lost) > 3 else "")
        blank[BLANK] = InputError(
            f"{counted(len(lost), 'row')} with nothing under {quoted(name)} {'is' if len(lost) == 1 else 'are'} in no "
            f"group: {places}. Fill the column in, with a word such as 'unknown' for a group of their own."
        )
    return _Split(name, parts, {"where": request.where | {name: groups.labels[:1]}}, blank)


def _columns_of(
    table: CellTable, request: ColumnRequest, own: Mapping[int, dict[str, str]], all_scores: Iterable[int]
) -> tuple[CellTable, ColumnRequest]:
    """``own`` holds the measure's columns, each with the labels that its name gives."""
    table = replace(table, other_measures=frozenset(all_scores).difference(own))
    if request.wide_axes:
        return replace(table, stacked=dict(own)), request
    (position,) = own
    named = request.named | {"score": column_names(table.names)[position]}
    return table, replace(request, template=None, named=named)


def _by_listed_scores(source: TableSource, keywords: Keywords) -> _Split:
    given = keywords["score"]
    entries = list(map(cell_text, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))
    if not entries or not all(entries):
        raise InputError(f"{option('score')} must list the columns of the measures; got {given!r}.")
    # The name helps to find the header.
    table, request = source.table(keywords | {"by": MEASURE, "score": split_names(entries[0])[0]})
    names, positions = column_names(table.names), list[int]()
    for entry in entries:
        for name in split_names(entry) if find_name(entry, names, option("score")) is None else [entry]:
            position = find_name(name, names, option("score"))
            if position is None:
                raise InputError(
                    f"There is no column {quoted(name)}, as given by {option('score')}. {choices(table.names)}"
                )
            if position in positions:
                raise InputError(f"{option('score')} names {quoted(name)} twice. List each measure once.")
            positions.append(position)
    parts: dict[str, Part] = {names[i]: partial(_columns_of, table, request, {i: {}}, positions) for i in positions}
    return _Split(MEASURE, parts, {"score": names[positions[0]]})


def _by_template(source: TableSource, keywords: Keywords) -> _Split:
    table, request = source.table(keywords | {"by": MEASURE})
    taken = {find_name(name, table.names, option(role)) for role, name in request.named.items()}
    taken |= {find_name(name, table.names, option("where")) for name in request.where}
    free = [i for i, name in enumerate(table.names) if not role_of(name, loosely=True) and i not in taken]
    matched = score_columns(table.names, request, set(), free)
    table = replace(table, warnings=[*table.warnings, *matched.warnings])
    positions = list(matched.labels)
    measures = encode_labels(
        MEASURE,
        [labels[MEASURE] for labels in matched.labels.values()],
        np.arange(len(positions)),
        lambda i: f"the name of column {positions[i] + 1}",
    )
    columns: dict[str, dict[int, dict[str, str]]] = {}
    for i, code in zip(positions, measures.codes, strict=True):
        labels = {axis: label for axis, label in matched.labels[i].items() if axis != MEASURE}
        columns.setdefault(measures.labels[code], {})[i] = labels
    parts: dict[str, Part] = {name: partial(_columns_of, table, request, columns[name], positions) for name in columns}
    return _Split(MEASURE, parts, {})


def _split(source: TableSource, by: str, keywords: Keywords) -> _Split:
    """A long table may have a column called "measure", and then one column of scores."""
    if by.casefold() != MEASURE:
        return _by_column(source, by, keywords)
    if f"{{{MEASURE}}}" in str(keywords.get("score_columns")):
        return _by_template(source, keywords)
    if "score" not in keywords:
        return _by_column(source, MEASURE, keywords)
    split = _by_listed_scores(source, keywords)
    if len(split.parts) == 1 and MEASURE not in map(str.casefold, split.parts):
        table, _ = next(iter(split.parts.values()))()
        if MEASURE in map(str.casefold, table.names):
            return _by_column(source, MEASURE, keywords | split.first_alone)
    return split


def _tensor(part: Part, named: Mapping[str, str]) -> Tensor | InputError:
    table, request = part()
    try:
        return tensor_from_table(table, replace(request, named={**named, **request.named}))
    except InputError as error:
        return error


def _columns_by_role(tensors: Iterable[Tensor | InputError]) -> dict[str, str]:
    uses = {use: name for one in tensors if isinstance(one, Tensor) for name, use in one.column_uses.items()}
    return {role: uses[use_as(role)] for role in ("reader", "modality") if use_as(role) in uses}


def _tensors(parts: Mapping[str, Part]) -> dict[str, Tensor | InputError]:
    """A column such as "method" is used only where it is needed. If one group needs it, all use it."""
    tensors = {label: _tensor(part, {}) for label, part in parts.items()}
    named = _columns_by_role(tensors.values())
    for label, tensor in tensors.items():
        if isinstance(tensor, Tensor) and _columns_by_role([tensor]) != named:
            tensors[label] = _tensor(parts[label], named)
    return tensors


def _for_all_groups(proposal: Proposal, split: _Split, keywords: Keywords) -> Proposal:
    """From a way to read the first group alone."""
    options = {name: value for name, value in proposal.options.items() if name not in split.first_alone}
    options |= {"by": split.by} | {name: keywords[name] for name in split.first_alone if name in keywords}
    design = f"In {quoted(next(iter(split.parts)))}, {proposal.design}"
    return replace(proposal, options=options, flags=flags_of(options), design=design)


def _advised(error: InputError, source: TableSource, split: _Split, keywords: Keywords) -> InputError:
    """No group can be read, so the options are at fault. Others are tried on the first group."""
    proposals = Proposals()
    if split.first_alone and isinstance(error, Unsettled | NotANumber):
        with suppress(InputError):
            proposals = propose(source, keywords | split.first_alone, is_unsettled=isinstance(error, Unsettled))
    offered = tuple(
        _for_all_groups(proposal, split, keywords)
        for proposal in proposals.offered
        if all(proposal.options.get(name) == value for name, value in split.first_alone.items())
    )
    return with_advice(error, replace(proposals, offered=offered), source)


def none_analysed(by: str, reasons: Mapping[str, str]) -> str:
    """The reasons of the first few groups; or the reason alone, if it is the same for all."""
    if len(set(reasons.values())) == 1 < len(reasons):
        return next(iter(reasons.values()))
    shown = [f"In {quoted(label)}: {reason}" for label, reason in reasons.items()]
    more = [f"And {counted(len(shown) - 3, 'more group')}."] if len(shown) > 3 else []
    return "\n".join([f"No group of {quoted(by)} can be analysed.", *shown[:3], *more])


def read_groups(source: TableSource, by: object, keywords: Keywords) -> Groups:
    """The studies' warnings are left for the caller to issue. It is an error if no group can be read."""
    if isinstance(by, bool) or not isinstance(by, str | int) or not cell_text(by):
        raise InputError(f"{option('by')} must be the name of one column, or 'measure'; got {by!r}.")
    split = _split(source, cell_text(by), keywords)
    labels: Sequence[str] = list(split.parts)
    if len(labels) > _MOST_GROUPS:
        raise InputError(
            f"{quoted(split.by)} makes more than {_MOST_GROUPS} groups ({listing(labels[:5])} and so on), which is the "
            f"limit. Check {option('by')}, or pick some with {option('where')}."
        )
    tensors = _tensors(split.parts)
    errors = {label: error for label, error in tensors.items() if isinstance(error, InputError)}
    if len(errors) == len(tensors):
        text = none_analysed(split.by, {label: str(error) for label, error in errors.items()})
        raise _advised(type(errors[labels[0]])(text), source, split, keywords)

    studies: dict[str, Study | InputError] = {}
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        for label, tensor in tensors.items():
            if isinstance(tensor, InputError):
                studies[label] = tensor
                continue
            alone = keywords | {"where": split.parts[label]()[1].where} if "reader_columns" in keywords else {}
            tensor = replace(tensor, warnings=tensor.warnings + grid_warnings(tensor, source, alone))
            studies[label] = Study._from_tensor(tensor, source.name, source.checksum)
    return Groups(split.by, studies | split.blank, _columns_by_role(tensors.values()).get("modality") == split.by)
