"""Which rows of a table make one case, and which cases make one cluster."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrmc_jax.study.labels import Axis, natural_key


@dataclass(frozen=True)
class Cases:
    axis: Axis
    clusters: tuple[str, ...]  # one for each case, or none


def _nested(outer: Axis, inner: Axis, *, always: bool) -> Axis:
    """An axis of the pairs that occur. The inner labels serve alone if they tell the pairs apart, unless ``always``."""
    pairs, codes = np.unique(outer.codes * len(inner.labels) + inner.codes, return_inverse=True)
    names = [(outer.labels[a], inner.labels[b]) for a, b in zip(*np.divmod(pairs, len(inner.labels)), strict=True)]
    forms = ["{0}/{1}", "{0!r}/{1!r}"] if always else ["{1}", "{0}/{1}", "{0!r}/{1!r}"]
    labels = next(labels for form in forms if len(set(labels := [form.format(*pair) for pair in names])) == len(names))
    order = sorted(range(len(labels)), key=lambda index: natural_key(labels[index]))
    return Axis(tuple(labels[index] for index in order), np.argsort(order)[codes], inner.notes)


def _rows_within(outer: Axis, rows: np.ndarray, note: str) -> Axis:
    """Number the rows of each outer label from 1, in the table's order."""
    _, first, row_of_reading = np.unique(rows, return_index=True, return_inverse=True)
    groups = outer.codes[first]
    order = np.argsort(groups, kind="stable")
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return Axis(tuple(str(number + 1) for number in range(numbers.max() + 1)), numbers[row_of_reading], [note])


def find_cases(column: Callable[[str], Axis | None], rows: np.ndarray, *, linked: bool) -> Cases:
    """``column`` gives the readings' labels in a role, if the table has it, and ``rows`` the row of each reading."""
    case, cluster = column("case"), column("cluster")
    notes = [note for axis in (cluster, case) if axis for note in axis.notes]
    if cluster is not None:
        if case is None:
            case = _rows_within(cluster, rows, "There is no case column, so each row was taken as a case of its own.")
            notes += case.notes
            case = _nested(cluster, case, always=True)
        else:
            case = _nested(cluster, case, always=False)
    assert case is not None
    if linked:
        occasion = column("replicate") or _rows_within(
            case, rows, "There is no replicate column, so each row of a case was taken as one occasion."
        )
        notes += [*occasion.notes, "Replicates are linked: each occasion counts as a case, in its subject's cluster."]
        cluster, case = cluster or case, _nested(case, occasion, always=True)
    axis = Axis(case.labels, case.codes, notes)
    if cluster is None:
        return Cases(axis, ())
    _, first = np.unique(case.codes, return_index=True)
    return Cases(axis, tuple(cluster.labels[code] for code in cluster.codes[first]))
