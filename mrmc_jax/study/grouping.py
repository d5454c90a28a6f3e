"""Which rows of a table make one case, and which cases make one cluster."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrmc_jax.errors import InputError
from mrmc_jax.study.labels import LabelCodes, natural_key
from mrmc_jax.wording import counted, listing, option, quoted


@dataclass(frozen=True)
class CaseLabels:
    axis: LabelCodes
    clusters: tuple[str, ...]  # one for each case, or none


def _nested(outer: LabelCodes, inner: LabelCodes, *, always: bool) -> LabelCodes:
    """An axis of the pairs that occur. The inner labels serve alone if they tell the pairs apart, unless ``always``."""
    pairs, codes = np.unique(outer.codes * len(inner.labels) + inner.codes, return_inverse=True)
    names = [(outer.labels[a], inner.labels[b]) for a, b in zip(*np.divmod(pairs, len(inner.labels)), strict=True)]
    forms = ["{0}/{1}", "{0!r}/{1!r}"] if always else ["{1}", "{0}/{1}", "{0!r}/{1!r}"]
    labels = next(labels for form in forms if len(set(labels := [form.format(*pair) for pair in names])) == len(names))
    order = sorted(range(len(labels)), key=lambda index: natural_key(labels[index]))
    return LabelCodes(tuple(labels[index] for index in order), np.argsort(order)[codes], inner.notes)


def _rows_within(outer: LabelCodes, rows: np.ndarray, note: str) -> LabelCodes:
    """Number the rows of each outer label from 1, in the table's order."""
    _, first, row_of_reading = np.unique(rows, return_index=True, return_inverse=True)
    groups = outer.codes[first]
    order = np.argsort(groups, kind="stable")
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return LabelCodes(tuple(str(number + 1) for number in range(numbers.max() + 1)), numbers[row_of_reading], [note])


def _split_notes(cluster: LabelCodes, case: LabelCodes, nested: LabelCodes) -> list[str]:
    """Labels that start again in each cluster are usual, but a mistyped cluster splits a case in the same way."""
    if len(nested.labels) == len(case.labels):
        return []
    _, first = np.unique(nested.codes, return_index=True)
    label = np.argmax(np.bincount(case.codes[first]) > 1)
    clusters = [cluster.labels[code] for code in np.unique(cluster.codes[case.codes == label])]
    return [
        f"The same case label was taken for a different case in each cluster: {quoted(case.labels[label])}, for "
        f"example, is in {listing(clusters, 3)}. So {counted(len(case.labels), 'label')} made "
        f"{counted(len(nested.labels), 'case')}."
    ]


def _rows_as(role: str, outer: LabelCodes, column: Callable[[str], LabelCodes | None], rows: np.ndarray) -> LabelCodes:
    """A row can stand for a case or an occasion only if no other row holds more of its readings."""
    for name in ("reader", "modality"):
        other = column(name)
        if other and len(np.unique(outer.codes * len(other.labels) + other.codes)) > len(outer.labels):
            raise InputError(
                f"No {role} column was found, and the rows of different {name} labels cannot be matched without "
                f"one. Name it with {option(role)}."
            )
    what = "a case of its own" if role == "case" else "one occasion"
    return _rows_within(outer, rows, f"There is no {role} column, so each row was taken as {what}.")


def find_cases(column: Callable[[str], LabelCodes | None], rows: np.ndarray, *, linked: bool) -> CaseLabels:
    """``column`` gives the readings' labels in a role, if the table has it, and ``rows`` the row of each reading."""
    labelled, cluster = column("case"), column("cluster")
    if cluster is None:
        case = labelled or _rows_as("case", LabelCodes(("",), np.zeros_like(rows), []), column, rows)
        notes = list(case.notes)
    else:
        case = _nested(cluster, labelled or _rows_as("case", cluster, column, rows), always=labelled is None)
        notes = cluster.notes + case.notes + (_split_notes(cluster, labelled, case) if labelled else [])
    if linked:
        occasion = column("replicate") or _rows_as("replicate", case, column, rows)
        notes += [*occasion.notes, "Replicates are linked: each occasion counts as a case, in its subject's cluster."]
        cluster, case = cluster or case, _nested(case, occasion, always=True)
    axis = LabelCodes(case.labels, case.codes, notes)
    if cluster is None:
        return CaseLabels(axis, ())
    _, first = np.unique(case.codes, return_index=True)
    return CaseLabels(axis, tuple(cluster.labels[code] for code in cluster.codes[first]))
