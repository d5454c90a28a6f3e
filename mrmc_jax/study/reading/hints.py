"""The flags that would read a table, for the message of one that could not be read as it was asked."""

import itertools
import re
import shlex
from collections import Counter
from collections.abc import Sequence

from mrmc_jax.axes import role_of
from mrmc_jax.study.reading.numbers import holds_numbers
from mrmc_jax.study.reading.request import ColumnRequest
from mrmc_jax.study.reading.summary_names import summary_word
from mrmc_jax.study.reading.table import CellTable
from mrmc_jax.study.reading.wide import in_a_grid, template_matches

_JOINTS, _MOST_OTHERS = ("_", " ", ".", "-", "/", ""), 3
_SAMPLE, _FAR_MORE = 2000, 5


def grid_template(names: Sequence[str]) -> str | None:
    """The template under which all these names are pairs of labels, with two or more of each that recur."""
    for joint in _JOINTS:
        found = template_matches(f"{{reader}}{joint}{{modality}}", names, range(len(names)))[0]
        first, second = (Counter(labels[axis] for labels in found.values()) for axis in ("reader", "modality"))
        if len(in_a_grid(found)) < len(names) or not all(
            len(part) > 1 < max(part.values()) for part in (first, second)
        ):
            continue
        if all(label.isdigit() for label in second):
            return f"{{modality}}{joint}{{replicate}}"
        numbered = [(all(re.search(r"\d", label) for label in part), len(part)) for part in (first, second)]
        return f"{{reader}}{joint}{{modality}}" if numbered[0] >= numbered[1] else f"{{modality}}{joint}{{reader}}"
    return None


def _flag(name: str, names: Sequence[str]) -> str:
    return f"--{name} {shlex.quote(','.join(names))}"


def _wide_flags(names: list[str], roles: set[str | None]) -> str:
    # Numbers that are no scores, such as a lesion's or an age, usually stand first or last.
    for first, last in sorted(itertools.product(range(_MOST_OTHERS + 1), repeat=2), key=sum):
        if len(names) > 2 * (first + last) and (template := grid_template(names[first : len(names) - last])):
            return _flag("score-columns", [template])
    stem, count = Counter(re.sub(r"\d+", "#", name) for name in names).most_common(1)[0]
    panel, others = (
        [name for name in names if (re.sub(r"\d+", "#", name) == stem) == alike] for alike in (True, False)
    )
    if "reader" in roles or (count == 1 and "modality" not in roles and len(names) == 2):
        return _flag("modality-columns", names)
    if count == 1 or not others:
        return _flag("reader-columns", names)
    flags = _flag("reader-columns", panel)
    return flags if "modality" in roles else f"{flags} {_flag('modality-columns', others)}"


def _lone_score(table: CellTable, names: list[str]) -> str | None:
    """The one column of numbers that has far more values than any other, as a score has beside a visit's number."""
    counts = sorted((len(set(map(str, table.columns[table.names.index(name)][:_SAMPLE]))), name) for name in names)
    if not counts or any(count * _FAR_MORE > counts[-1][0] for count, _ in counts[:-1]):
        return None
    return counts[-1][1]


def wide_flags(table: CellTable, request: ColumnRequest, also: str | None = None) -> str | None:
    """For a table with no score column, from its columns of numbers. ``also`` is a role that is filled otherwise."""
    named = {name.casefold() for name in request.named.values()}
    roles = {role_of(name, loosely=True) for name in table.names} | set(request.named) | {also}
    if "score" in roles or request.wide_axes:
        return None
    free = [
        i
        for i, name in enumerate(table.names)
        if name and not role_of(name, loosely=True) and name.casefold() not in named
    ]
    flags = []
    if "case" not in roles and free[:1] == [0] and len(free) > 2:
        first = [str(cell) for cell in itertools.islice(table.columns[0], 100)]
        if not holds_numbers(table.columns[0]) or (all(map(str.isdigit, first)) and first == sorted(first, key=int)):
            flags.append(_flag("case", [table.names[free.pop(0)]]))
    names = [table.names[i] for i in free if holds_numbers(table.columns[i])]
    names = [name for name in names if not summary_word(name)] or names
    if lone := _lone_score(table, names):
        return " ".join([*flags, _flag("score", [lone])])
    if not len(set(names)) == len(names) > 1 or {"reader", "modality"} <= roles:
        return None
    return " ".join([*flags, _wide_flags(names, roles)])
