"""What a table is made of."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from mrmc_jax.presentation.cells import difference_unit, percent, rounded
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import KIND_NAMES, HasLimits


@dataclass(frozen=True)
class Line:
    """A table row with a cell for each column or, when it has none, a remark that spans the table."""

    label: str
    cells: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    sections: dict[str, list[Line]]  # by heading
    remarks: list[str] = field(default_factory=list)


def cell(value: str, low: str, high: str) -> str:
    return value if value == low == high else f"{value} ({low} to {high})"


def limit_cells(limits: HasLimits, *, ratio: bool) -> tuple[str, ...]:
    return tuple(cell(*rounded(limits, name, ratio=ratio)) for name in ("mean", "lower", "upper"))


def limits_header(options: Options) -> tuple[str, ...]:
    unit = difference_unit(options)
    ending = f"{f', {unit}' if unit else ''} ({percent(options.confidence)} CI)"
    return tuple(name + ending for name in ("Mean", "Lower limit", "Upper limit"))


def kind_heading(kind: str) -> str:
    return f"{KIND_NAMES[kind]} ({kind})"


def once_each(remarks: Iterable[tuple[str, str | None]], form: str) -> list[str]:
    """From (what it is about, text) pairs: each text once, with all that it is about."""
    about: dict[str, dict[str, None]] = defaultdict(dict)
    for name, text in remarks:
        if text:
            about[text][name] = None
    return [form.format(", ".join(names), text) for text, names in about.items()]
