"""What to say of the columns that a study did not use."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mrmc_jax.axes import AXES, role_of
from mrmc_jax.errors import InputError
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.study.reading.columns import ColumnRoles
from mrmc_jax.study.reading.numbers import approximate_number, holds_numbers, holds_only_words, is_missing
from mrmc_jax.study.reading.request import ColumnRequest, Unsettled
from mrmc_jax.study.reading.sheets import SKIP_HIDDEN
from mrmc_jax.study.reading.summary_names import says_only_summary
from mrmc_jax.study.reading.table import CellTable
from mrmc_jax.study.reading.wide import choices, column_names, find_name
from mrmc_jax.study.vocabulary import names_a_covariate, names_a_subject, names_labels
from mrmc_jax.wording import listing, option, quoted

NOT_USED = "not used"
_MOST_COMPARED = 20  # score columns


def _labels(table: CellTable, column: int) -> list[str]:
    return list(filter(None, map(cell_text, table.columns[column])))


def _idle(table: CellTable, layout: ColumnRoles, request: ColumnRequest) -> list[int]:
    """The columns that have no role, and pick no rows."""
    picking = {find_name(name, table.names, option("where")) for name in request.where}
    return [i for i in layout.unused(len(table.names)) if i not in picking]


def use_as(role: str) -> str:
    return f"the {role}"


def column_uses(table: CellTable, layout: ColumnRoles, request: ColumnRequest) -> dict[str, str]:
    """What each column is taken for, in words."""
    uses = dict.fromkeys(range(len(table.names)), "picks the rows") | dict.fromkeys(
        _idle(table, layout, request), NOT_USED
    )
    uses |= {i: use_as(role) for role, i in layout.labels.items()}
    for position, i in enumerate(layout.scores):
        labels = ", ".join(f"{axis} {layout.wide[axis][position]}" for axis in AXES if axis in layout.wide)
        uses[i] = f"the scores of {labels}" if labels else "the scores"
    names = column_names(table.names)
    return {names[i]: use for i, use in uses.items() if table.names[i] or any(map(cell_text, table.columns[i]))}


def column_notes(table: CellTable, layout: ColumnRoles, request: ColumnRequest) -> list[str]:
    unused, texts = _idle(table, layout, request), []
    # One of these may be a reader that a pattern missed.
    names = column_names(table.names)
    if numeric := [names[i] for i in unused if i not in table.other_measures and holds_numbers(table.columns[i])]:
        texts.append(f"Columns of numbers that were not used: {listing(numeric)}.")
    # A cluster column is never guessed, but `Study.to_frame` writes one that is easy to forget.
    clusters = [table.names[i] for i in unused if table.names[i].casefold() in ("cluster", "clusterid")]
    if clusters and "cluster" not in layout.labels:
        texts.append(
            f"The column {quoted(clusters[0])} was not used, so the cases in a cluster were taken as independent, "
            f"which can make intervals far too narrow. Name it with {option('cluster')}."
        )
    if table.titles:
        texts.append(
            f"The tables that stand one under another were read as one: {listing(list(dict.fromkeys(table.titles)))}."
        )
    return texts


def hidden_column_warnings(table: CellTable, layout: ColumnRoles) -> list[str]:
    hidden = sorted(table.hidden_columns & {table.names[i] for i in (*layout.labels.values(), *layout.scores)})
    return [f"Hidden columns were read like the others: {listing(hidden)}. {SKIP_HIDDEN}"] if hidden else []


def role_warnings(table: CellTable, layout: ColumnRoles) -> list[str]:
    """A column such as rater is used only where the table cannot be read without it, and may have been meant."""
    roles = {i: role_of(table.names[i], loosely=True) for i in layout.unused(len(table.names))}
    return [
        f"The column {quoted(table.names[i])} was not used, so all scores were taken as one {role}'s. If it holds the "
        f"{role}, name it with {option(role)}."
        for i, role in roles.items()
        if role in ("reader", "modality")
        and role not in {*layout.labels, *layout.wide}
        and len(set(_labels(table, i))) > 1
    ]


def check_header(table: CellTable) -> None:
    """Refuse a first row that is one of data. Readers may be numbered, but then under a name such as "case"."""
    if (
        table.stacked
        or table.from_frame
        or any(role_of(name, loosely=True) or names_labels(name) for name in table.names)
    ):
        return
    names = [name for name, column in zip(table.names, table.columns, strict=True) if holds_numbers(column)]
    numbers = [number for number in map(approximate_number, names) if number is not None]
    is_numbering = sorted(numbers) == list(range(1, len(numbers) + 1)) and len(numbers) < len(table.names)
    if numbers and len(numbers) == sum(not is_missing(name) for name in names) and not is_numbering:
        raise InputError(
            f"The header is missing: the first row ({listing(table.names, 8)}) holds numbers where the names of the "
            "scores should be. Add a header above it, with a name for each column."
        )


def check_first_row(table: CellTable, layout: ColumnRoles, request: ColumnRequest) -> None:
    """Refuse a second row of the header, which has a word above every column of numbers."""
    columns = [table.columns[i] for i in layout.scores]
    if len(columns) > 1 and all(
        holds_only_words(column[:1], request.missing) and holds_numbers(column) for column in columns
    ):
        words = listing([cell_text(column[0]) for column in columns], 6)
        raise Unsettled(
            f"The scores in {table.row(0)} are words ({words}). If the header has several rows, say what each holds "
            f"with {option('header_rows')}. If they are codes for a missing score, give them in {option('missing')}."
        )


def _groups_rows(name: str, labels: Sequence[str]) -> bool:
    """Whether a column with repeated values says which rows belong together, as a patient's number does.

    An age or a width repeats by chance, and a sex or a remark has one value in many rows.
    """
    counts = Counter(labels)
    if names_a_subject(name):
        return True
    if names_a_covariate(name) or any(re.fullmatch(r".*\d[.,]\d+", label) for label in counts):
        return False
    if all(label.isdigit() for label in counts):
        numbers = sorted(map(float, counts))
        if numbers[0] <= 1 and numbers[-1] - numbers[0] + 1 == len(numbers) > 2:
            return True
    elif len(counts) > 2 and len({re.sub(r"\d+", "#", label) for label in counts}) == 1:
        return True
    n_repeated = sum(count for count in counts.values() if count > 1)
    return (
        4 * n_repeated >= 3 * len(labels)
        and 4 * max(counts.values()) <= len(labels)
        and not any(" " in label for label in counts)
    )


def _footer_labels(labels: Sequence[str]) -> list[str]:
    """The names of summaries among identifiers, which never repeat and mostly have a number."""
    distinct = set(labels)
    if len(distinct) < len(labels) or 2 * sum(bool(re.search(r"\d", label)) for label in labels) <= len(labels):
        return []
    quartiles = {"Q1", "Q3"} if distinct & {"Q1", "Q2", "Q3"} == {"Q1", "Q3"} else set()
    return sorted(quartiles.union(filter(says_only_summary, labels)))


def check_rows_are_cases(table: CellTable, layout: ColumnRoles) -> None:
    """A table without labels has a case in each row, unless another column says that some rows belong together."""
    if layout.labels or "case" in layout.wide:
        return
    scored = [not all(map(is_missing, row)) for row in zip(*(table.columns[i] for i in layout.scores), strict=True)]
    for i in sorted(set(layout.unused(len(table.names))) - table.other_measures):
        labels = _labels(table, i)
        if footers := _footer_labels(list(filter(None, map(cell_text, itertools.compress(table.columns[i], scored))))):
            raise Unsettled(
                f"No case column was found, and not every row seems to be a case, since {quoted(table.names[i])} has "
                f"{listing(footers, 3)}. Name the case column with {option('case')}. {choices(table.names)}"
            )
        if len(set(labels)) < len(labels) > 0.9 * len(table.row_names) and _groups_rows(table.names[i], labels):
            raise Unsettled(
                f"No case column was found, and the rows may not be separate cases, since {quoted(table.names[i])} "
                f"repeats its values. Name the case column with {option('case')}, or the one that groups the rows with "
                f"{option('cluster')}; or remove that column. {choices(table.names)}"
            )


def _identifiers(column: Sequence[object]) -> dict[str, int]:
    """The row of each label, if no label repeats and none is a measurement."""
    rows: dict[str, int] = {}
    for row, label in enumerate(map(cell_text, column)):
        if label and (rows.setdefault(label, row) != row or re.fullmatch(r"-?\d*[.,]\d+", label)):
            return {}
    return rows


def _pairs_better(values: np.ndarray, rows: Sequence[int], partners: Sequence[int]) -> bool:
    """Whether some two score columns differ by under half as much when one of them is taken from the partner rows."""
    values = values[:, :_MOST_COMPARED]
    in_row, moved = (np.abs(values[list(taken), :, None] - values[list(rows), None, :]) for taken in (rows, partners))
    known = ~np.isnan(in_row + moved)
    return bool(np.any(2 * np.sum(moved, axis=0, where=known) < np.sum(in_row, axis=0, where=known)))


def check_second_identifier(table: CellTable, layout: ColumnRoles, values: np.ndarray) -> list[str]:
    """Refuse two tables that stand side by side in different orders, or warn where the scores cannot show it.

    ``values`` are the scores, as (row, score column).
    """
    unused = layout.unused(len(table.names))
    if len(layout.scores) < 2 or not unused:
        return []
    labelling = [layout.labels["case"]] if "case" in layout.labels else []
    names, cautions = column_names(table.names), []
    identifiers = {i: _identifiers(table.columns[i]) for i in (*labelling, *sorted(unused, key=names.__getitem__))}
    for (first, rows), (second, other_rows) in itertools.combinations(identifiers.items(), 2):
        shared = rows.keys() & other_rows.keys()
        moved = sorted((other_rows[label], rows[label], label) for label in shared if rows[label] != other_rows[label])
        if not moved or 2 * len(shared) < max(len(rows), len(other_rows)):
            continue
        here, there, labels = zip(*moved, strict=True)
        mismatch = (
            f"{quoted(names[second])} has the labels of {quoted(names[first])} in other rows: {quoted(labels[0])} is "
            f"in {table.row(here[0])} of the one and {table.row(there[0])} of the other"
        )
        if _pairs_better(values, here, there):
            raise InputError(
                f"Two tables seem to stand side by side, sorted differently. {mismatch}, and the scores agree better "
                "by label than by row. Arrange them so that each row is one case."
            )
        if not labels[0].isdigit() or (names_a_subject(names[first]) and names_a_subject(names[second])):
            cautions.append(f"{mismatch}. The scores in a row were taken as one case's. Check that they are.")
    return cautions
