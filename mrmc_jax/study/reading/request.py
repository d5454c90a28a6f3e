"""What the caller said about a table's layout, and the names that are understood without being said."""

import csv
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field

from mrmc_jax.checks import check_choice, check_flag
from mrmc_jax.errors import InputError
from mrmc_jax.study.reading.cells import cell_text, normalise_text
from mrmc_jax.wording import option, quoted

WIDE_AXES = ("reader", "modality", "replicate", "case")
FILE_AXES = WIDE_AXES[:3]  # what a whole file or sheet can stand for
LABELS = ("reader", "case", "modality", "replicate", "cluster")
ROLES = (*LABELS, "score")
MEASURE = "measure"  # what `analyze_by` groups by, where each group has score columns of its own
FIELD = re.compile(r"\{(.*?)\}")
_BY_MEASURE = "To analyse each, use analyze_by with by='measure' (analyze --by measure)."


class Unsettled(InputError):
    """The options do not fit the table's layout, and others may: it lacks a column, say, or has duplicate readings."""


@dataclass(frozen=True)
class ColumnRequest:
    named: dict[str, str]
    linked: bool = False
    wide: dict[str, str | tuple[str, ...]] = field(default_factory=dict)  # by axis: a pattern, or names
    template: str | None = None
    header_rows: tuple[str, ...] = ()
    replicate_order: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    where: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by column, the values of the rows to keep
    skip_hidden: bool = False
    decimal: str | None = None
    by: str | None = None  # the table holds several studies, which are yet to be parted by this

    @property
    def wide_axes(self) -> tuple[str, ...]:
        """Those whose labels stand in the header."""
        return (
            *self.wide,
            *(axis for axis in FIELD.findall(self.template or "") if axis != MEASURE),
            *(role for role in self.header_rows if role != "score"),
        )


def split_names(text: str) -> tuple[str, ...]:
    """At commas. As in a CSV file, double quotes protect a name that has one."""
    return tuple(name.strip() for name in next(csv.reader([normalise_text(text)], skipinitialspace=True)))


def join_names(names: Iterable[str]) -> str:
    """The inverse of `split_names`."""
    return ",".join('"' + name.replace('"', '""') + '"' if "," in name or name[:1] == '"' else name for name in names)


def _pattern_or_names(axis: str, wanted: object) -> str | tuple[str, ...]:
    if isinstance(wanted, str):
        return cell_text(wanted)
    if isinstance(wanted, Iterable) and (listed := tuple(cell_text(name) for name in wanted)):
        return listed
    raise InputError(f"{option(f'{axis}_columns')} must be a pattern or a list of column names, not {wanted!r}.")


def _template(text: object, by: str | None) -> str:
    fields = FIELD.findall(text) if isinstance(text, str) else []
    if MEASURE in fields and by != MEASURE:
        raise InputError(f"{option('score_columns')} has {{measure}}, and a study has one measure. {_BY_MEASURE}")
    if not fields or len(set(fields)) < len(fields) or not set(fields) <= {*WIDE_AXES, MEASURE}:
        raise InputError(
            f"{option('score_columns')} must be a template such as '{{reader}}_{{modality}}', with {{reader}}, "
            f"{{modality}}, {{replicate}} and {{case}} at most once each, not {text!r}."
        )
    return cell_text(text)


def _header_rows(given: object) -> tuple[str, ...]:
    roles = split_names(given) if isinstance(given, str) else tuple(given) if isinstance(given, Iterable) else (given,)
    checked = tuple(check_choice(f"each of {option('header_rows')}", role, (*WIDE_AXES, "score")) for role in roles)
    if len(set(checked)) < len(checked) or not set(checked) - {"score"}:
        raise InputError(f"{option('header_rows')} must name what each row of the header holds, once; got {given!r}.")
    return checked


def _listed_replicates(given: object) -> tuple[str, ...]:
    names = split_names(given) if isinstance(given, str) else given
    ordered = isinstance(names, Iterable) and not isinstance(names, Set | Mapping | bytes)
    labels = tuple(map(cell_text, names)) if isinstance(names, Iterable) and ordered else ()
    if not labels or not all(labels):
        raise InputError(
            f"{option('replicate_order')} must list the labels of the replicates, earliest first, such as "
            f"test,retest; got {given!r}."
        )
    folded = [label.casefold() for label in labels]
    if twice := [label for label in labels if folded.count(label.casefold()) > 1]:
        raise InputError(f"{option('replicate_order')} names {quoted(twice[0])} twice. List each replicate once.")
    return labels


def _one_or_several(given: object) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return tuple(map(cell_text, given)) if isinstance(given, Iterable) and several else (cell_text(given),)


def _missing_codes(given: object) -> tuple[str, ...]:
    codes = split_names(given) if isinstance(given, str) else _one_or_several(given)
    if isinstance(given, Mapping | bool) or not all(codes):
        raise InputError(f"{option('missing')} must list codes for a missing score, such as 999,ND; got {given!r}.")
    return codes


def _conditions(given: object) -> dict[str, tuple[str, ...]]:
    if not isinstance(given, Mapping) or not all(map(_one_or_several, given.values())):
        raise InputError(
            f"{option('where')} must give each column a value or a list of them, as {{'Site': 'A'}} does; "
            f"got {given!r}."
        )
    return {cell_text(name): _one_or_several(values) for name, values in given.items()}


def make_request(
    *,
    linked: object = False,
    reader_columns: object = None,
    modality_columns: object = None,
    case_columns: object = None,
    score_columns: object = None,
    header_rows: object = None,
    replicate_order: object = None,
    missing: object = None,
    where: object = None,
    hidden: object = "read",
    decimal: str | None = None,
    by: str | None = None,
    **names: object,
) -> ColumnRequest:
    if isinstance(names.get("score"), list):
        raise InputError(f"{option('score')} names one column here, and takes no list. {_BY_MEASURE}")
    wide = {"reader": reader_columns, "modality": modality_columns, "case": case_columns}
    request = ColumnRequest(
        named={role: cell_text(name) for role, name in names.items() if name is not None},
        linked=check_flag("linked", linked),
        wide={axis: _pattern_or_names(axis, wanted) for axis, wanted in wide.items() if wanted is not None},
        template=None if score_columns is None else _template(score_columns, by),
        header_rows=() if header_rows is None else _header_rows(header_rows),
        replicate_order=() if replicate_order is None else _listed_replicates(replicate_order),
        missing=() if missing is None else _missing_codes(missing),
        where={} if where is None else _conditions(where),
        skip_hidden=check_choice("hidden", hidden, ("read", "skip")) == "skip",
        decimal=decimal,
        by=by,
    )
    # The columns of readers and of modalities go together, as a panel and its devices.
    ways = [f"{axis}_columns" for axis in request.wide if axis != "modality" or "reader" not in request.wide]
    ways += [
        name for name, given in {"score_columns": request.template, "header_rows": request.header_rows}.items() if given
    ]
    if len(ways) > 1:
        raise InputError(f"Give {option(ways[0])} or {option(ways[1])}, not both.")
    for role in (*request.wide_axes, "score") if ways else ():
        if role in request.named:
            raise InputError(
                f"{option(role)} is for a table with a {role} column, and {option(ways[0])} for one that has several "
                "score columns in its place. Give one of them."
            )
    return request
