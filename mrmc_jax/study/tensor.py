"""From a table of cells to the padded tensor of scores."""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from mrmc_jax.errors import InputError
from mrmc_jax.study.grouping import find_cases
from mrmc_jax.study.labels import Axis, encode_axis
from mrmc_jax.study.reading.capacity import check_shape
from mrmc_jax.study.reading.columns import ColumnRequest, Layout, choices, find_layout
from mrmc_jax.study.reading.numbers import is_missing, looks_numeric, parse_scores
from mrmc_jax.study.reading.table import CellTable
from mrmc_jax.wording import counted, listing, option, quoted, switch

_ONLY_LABEL = {"reader": "r1", "modality": "A"}


@dataclass(frozen=True)
class Tensor:
    """Scores with NaN where there is no reading, the labels of each axis, and the account of the input."""

    scores: np.ndarray
    labels: list[tuple[str, ...]]
    left_out: dict[str, int]
    notes: list[str]
    clusters: tuple[str, ...] = ()


def tensor_from_table(table: CellTable, request: ColumnRequest, decimal: str | None) -> Tensor:
    layout = find_layout(table.names, request)
    if not len(table.row_names):
        raise InputError("There are no readings: the table has column names but no rows of data.")
    width = len(layout.scores)
    values, score_notes = parse_scores(
        list(itertools.chain.from_iterable(zip(*(table.columns[i] for i in layout.scores), strict=True))),
        lambda position: table.place(position // width, layout.scores[position % width]),
        decimal,
        table.delimiter,
    )
    present = np.flatnonzero(~np.isnan(values))
    if not present.size:
        names = listing([table.names[i] for i in layout.scores])
        raise InputError(f"There are no readings: every score under {names} is missing.")
    rows, columns = np.divmod(present, width)
    labelled = partial(_axis, table=table, layout=layout, rows=rows, columns=columns)
    axes = {"reader": labelled("reader")}
    cases = find_cases(lambda role: labelled(role) if role in layout.labels else None, rows, linked=request.linked)
    axes |= {"case": cases.axis, "modality": labelled("modality")}
    if "replicate" in layout.labels and not request.linked:
        axes["replicate"] = labelled("replicate")
    shape = tuple(len(axis.labels) for axis in axes.values())
    check_shape(shape, from_table=True)
    cells = np.ravel_multi_index([axis.codes for axis in axes.values()], shape)
    _refuse_duplicates(cells, rows, axes, table, layout)
    scores = np.full(shape, np.nan)
    scores.flat[cells] = values[present]

    missing = f"{'cells' if layout.wide_axis else 'rows'} with a missing score"
    # Adding counters drops the zero counts.
    left_out = table.left_out + Counter({missing: values.size - present.size})
    axis_notes = [note for axis in axes.values() for note in axis.notes]
    notes = table.notes + score_notes + axis_notes + _unused_notes(table, layout) + _unused_cluster_notes(table, layout)
    return Tensor(scores, [axis.labels for axis in axes.values()], dict(left_out), notes, cases.clusters)


def _axis(axis: str, table: CellTable, layout: Layout, rows: np.ndarray, columns: np.ndarray) -> Axis:
    if axis == layout.wide_axis:
        names = [table.names[i] for i in layout.scores]
        return encode_axis(axis, names, columns, lambda i: f"the name of column {layout.scores[i] + 1}")
    if axis in layout.labels:
        column = layout.labels[axis]
        advice = (
            "pandas reads a label such as NA as missing unless it is given keep_default_na=False."
            if table.from_frame
            else "Fill it in on every row, merged cells included, or remove the row if it is no reading."
        )
        return encode_axis(axis, table.columns[column], rows, lambda i: table.place(i, column), advice)
    note = f"There is no {axis} column, so all scores were taken as one {axis}, called {_ONLY_LABEL[axis]}."
    if unused := [table.names[i] for i in _unused(table, layout) if table.names[i]]:
        note += f" If it is among {listing(unused, 8)}, name it with {option(axis)}."
    return Axis((_ONLY_LABEL[axis],), np.zeros_like(rows), [note])


def _refuse_duplicates(
    cells: np.ndarray, rows: np.ndarray, axes: dict[str, Axis], table: CellTable, layout: Layout
) -> None:
    order = np.argsort(cells, kind="stable")
    repeats = np.flatnonzero(np.diff(cells[order]) == 0)
    if not repeats.size:
        return
    absent = [axis for axis in _ONLY_LABEL if axis not in layout.labels and axis != layout.wide_axis]
    examples = []
    for repeat in repeats[np.argsort(order[repeats + 1])[:3]]:
        first, second = order[repeat], order[repeat + 1]
        reading = ", ".join(
            f"{name} {quoted(axis.labels[axis.codes[first]])}" for name, axis in axes.items() if name not in absent
        )
        examples.append(f"{reading} is in {table.row(rows[first])} and {table.row(rows[second])}")
    if repeats.size > len(examples):
        examples.append(f"and {repeats.size - len(examples):,} more")
    advice = [f"No {axis} column was found: if there is one, name it with {option(axis)}." for axis in absent]
    if "replicate" in layout.labels:
        advice.append(f"Give each repeat its own label in the column of {option('replicate')}, or remove it.")
    else:
        advice.append(
            "If they are there on purpose, say which of three things they are. (1) Repeats on a thing that does not "
            f"change: number them in a column and name it with {option('replicate')}. (2) Occasions, such as visits, "
            f"between which the true value may change: do the same, and add {switch('linked')}. (3) Different things "
            f"in one subject, such as lesions: name their column with {option('case')} and the subject's with "
            f"{option('cluster')}. Otherwise remove the extra rows."
        )
    raise InputError(
        f"The table has {counted(repeats.size, 'duplicate reading')}: {'; '.join(examples)}. "
        f"{' '.join(advice)} {choices(table.names)}"
    )


def _unused(table: CellTable, layout: Layout) -> list[int]:
    used = {*layout.labels.values(), *layout.scores}
    return [i for i in range(len(table.names)) if i not in used]


def _unused_notes(table: CellTable, layout: Layout) -> list[str]:
    """Name the other columns of numbers: one of them may be a reader that a pattern missed."""
    numeric = []
    for i in _unused(table, layout):
        sample = list(itertools.islice(itertools.filterfalse(is_missing, table.columns[i]), 100))
        if 2 * sum(map(looks_numeric, sample)) > len(sample):
            numeric.append(table.names[i] or f"unnamed column {i + 1}")
    return [f"Columns of numbers that were not used: {listing(numeric)}."] if numeric else []


def _unused_cluster_notes(table: CellTable, layout: Layout) -> list[str]:
    """A cluster column is never guessed, but `Study.to_frame` writes one that is easy to forget."""
    names = [table.names[i] for i in _unused(table, layout) if table.names[i].casefold() in ("cluster", "clusterid")]
    if not names or "cluster" in layout.labels:
        return []
    return [
        f"The column {quoted(names[0])} was not used, so the cases in a cluster were taken as independent, which can "
        f"make intervals far too narrow. Name it with {option('cluster')}."
    ]
