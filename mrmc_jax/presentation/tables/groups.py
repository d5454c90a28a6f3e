"""One table of the limits of several groups, and the facts that they share."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.tables.all_tables import tables
from mrmc_jax.presentation.tables.table import Line, Table, kind_heading, limit_cells, limits_header
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import Comparison, is_pooled
from mrmc_jax.records.groups import GroupsRecord
from mrmc_jax.study.reading.selection import NOT_PICKED
from mrmc_jax.wording import counted, listing

_EACH_ALONE = (
    "Each group was analysed on its own. Its intervals and tests make no allowance for the number of groups, and none "
    "is a test of whether groups differ."
)
_SCALES: dict[str | None, str] = {
    "ratio": "a row marked (ratio) was analysed in logarithms, and gives one reading over the other",
    "%": "a row marked (%) gives a difference in percent of the mean of its two readings",
}


def groups_title(result: GroupsRecord) -> str:
    source = result.first.study.source
    return f"Limits of agreement by {result.by}" + (f": {source}" if source else "")


def unit_of(options: Options) -> str | None:
    """That of a difference, as a user reads it."""
    return "ratio" if options.in_ratios else cells.difference_unit(options)


def _margin(options: Options) -> str:
    return "" if options.margin is None else f"{options.margin[0]:.4g} to {options.margin[1]:.4g}"


def _has_several_margins(result: GroupsRecord) -> bool:
    margins = {(options.margin, unit_of(options)) for options in result.all_options}
    return len(margins) > 1 and any(options.margin for options in result.all_options)


def _has_one_plain_unit(result: GroupsRecord) -> bool:
    """The header can then name it. Otherwise each row names its own."""
    return {(options.units, options.transform) for options in result.all_options} == {
        (result.first.options.units, None)
    }


def groups_facts(result: GroupsRecord) -> dict[str, str]:
    """Those of a single analysis that hold for every group."""
    groups = f"{len(result.analyses):,} analysed"
    if result.reasons:
        groups += f"; not analysed: {listing(list(result.reasons))}"
    first, *others = map(cells.facts, result.analyses.values())
    shared = {name: fact for name, fact in first.items() if all(other.get(name) == fact for other in others)}
    if scales := [_SCALES[unit_of(options)] for options in result.all_options if options.transform]:
        shared["Scale"] = "; ".join(dict.fromkeys(scales))
    if _has_several_margins(result):
        shared["Agreement"] = "shown where the intervals of both limits lie within the group's margin"
    if "Design" in shared and others:
        shared["Design"] = f"in each group, {shared['Design']}"
    if result.first.options.fixed_readers and "Design" not in shared:
        shared["Design"] = "fixed readers"
    return {"Groups": groups} | {name: fact for name, fact in shared.items() if name not in ("Left out", "Inside")}


def _line(result: GroupsRecord, group: str, comparison: Comparison) -> Line:
    options = result.analyses[group].options
    label = f"{group} ({unit_of(options)})" if unit_of(options) and not _has_one_plain_unit(result) else group
    sizes = f"{comparison.readers:,}", f"{comparison.cases:,}"
    if comparison.reason:
        return Line(label, (*sizes, "not estimable"))
    test = comparison.agreement_test
    verdict = () if test is None else ("shown" if test.rejected else "not shown",)
    margin = (_margin(options),) if _has_several_margins(result) else ()
    return Line(label, (*sizes, *limit_cells(comparison, ratio=options.in_ratios), *margin, *verdict))


def _sections(result: GroupsRecord) -> Iterator[tuple[str, Mapping[str, Comparison]]]:
    for (kind, label), by_group in result.by_comparison().items():
        heading = f"{kind_heading(kind)}: {label}"
        yield heading, by_group
        alone = {
            group: comparison
            for group, analysis in result.analyses.items()
            for comparison in analysis.these_readers
            if (comparison.kind, comparison.label) == (kind, label)
        }
        if alone:
            yield f"{heading}, for these readers alone", alone


def _remarks(result: GroupsRecord) -> Iterator[tuple[str, str]]:
    for (kind, label), by_group in result.by_comparison().items():
        for group, comparison in by_group.items():
            if comparison.reason:
                yield group, f"{kind} {label} is not estimable, because {comparison.reason}."
            elif comparison.note:
                yield group, f"{kind} {label}: {comparison.note}"


def groups_table(result: GroupsRecord, *, with_reasons: bool = True) -> Table:
    """A section for each comparison, with a line for each group. Under a log transform the numbers are ratios."""
    sections = {
        heading: [_line(result, group, comparison) for group, comparison in by_group.items()]
        for heading, by_group in _sections(result)
    }
    if result.reasons:
        next(iter(sections.values())).extend(Line(group, ("", "", "not analysed")) for group in result.reasons)
    options = result.first.options
    unnamed = replace(options, units=None, transform=None)
    header = ["Readers", "Cases", *limits_header(options if _has_one_plain_unit(result) else unnamed)]
    header += ["Margin"] if _has_several_margins(result) else []
    header += ["Agreement"] if any(one.margin for one in result.all_options) else []
    reasons = result.reason_sentences if with_reasons else []
    return Table("", tuple(header), sections, reasons + result.with_groups(_remarks(result)))


def asked_tables(result: GroupsRecord) -> dict[str, list[Table]]:
    """Each group's tables beyond its limits, if any were asked for."""
    return {group: further for group, analysis in result.analyses.items() if (further := tables(analysis)[1:])}


def groups_notes(result: GroupsRecord) -> list[str]:
    """What each group left out of its rows is among them, since the table has no place for it."""
    notes = []
    for group, analysis in result.analyses.items():
        own_rows = f" is {group!r} were read."
        notes += [(group, note) for note in analysis.notes if not note.endswith(own_rows)]
        left_out = [(reason, n) for reason, n in analysis.study.left_out.items() if reason != NOT_PICKED]
        if left_out:
            notes.append((group, f"Left out are {'; '.join(f'{reason}: {n:,}' for reason, n in left_out)}."))
    return [*result.with_groups(notes), _EACH_ALONE]


def groups_finding(result: GroupsRecord) -> str:
    """Of the first kind that has limits: how many groups have them, and which show agreement."""
    sentences = []
    for (kind, label), by_group in result.by_comparison().items():
        with_limits = {group: each for group, each in by_group.items() if each.reason is None}
        if kind != result.main_kind or is_pooled(next(iter(with_limits.values()))):
            continue
        tests = {group: each.agreement_test for group, each in with_limits.items() if each.agreement_test}
        verdicts = [
            f"{words} for {result.naming(groups)}"
            for words, shown in (("shown", True), ("not shown", False))
            if (groups := [group for group, test in tests.items() if test.rejected == shown])
        ]
        count = f"{len(with_limits)} of {counted(len(result.groups), 'group')}"
        text = f"{kind_heading(kind)}, {label}: limits were estimated for {count}."
        sentences.append(f"{text} Agreement within the margin was {', and '.join(verdicts)}." if verdicts else text)
    return " ".join(sentences)
