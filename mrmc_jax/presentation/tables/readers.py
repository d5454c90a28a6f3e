"""The tables of a reading against the panel's mean, and of each reader."""

from collections import defaultdict
from collections.abc import Sequence

from mrmc_jax.presentation.tables.table import Line, Table, kind_heading, limit_cells, limits_header, once_each
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import Comparison, ReaderComparison
from mrmc_jax.wording import listing


def _table(title: str, count: str, sections: dict[str, list[Line]], remarks: list[str], options: Options) -> Table:
    header = (*limits_header(options), count, *(["Agreement"] if options.margin else []))
    return Table(title + (", as ratios" if options.in_ratios else ""), header, sections, remarks)


def _line(label: str, comparison: Comparison, count: str, options: Options) -> Line:
    test = comparison.agreement_test
    verdict = [] if test is None else ["shown" if test.rejected else "not shown"]
    return Line(label, (*limit_cells(comparison, ratio=options.in_ratios), count, *verdict))


def panel_table(result: AnalysisRecord) -> Table:
    comparisons, options = result.panel_comparisons, result.options
    lines = [_line(c.modalities[0], c, f"{c.inside:.1%}", options) for c in comparisons if c.reason is None]
    remarks = once_each(((c.modalities[0], c.note if c.reason is None else None) for c in comparisons), "{}: {}")
    remarks += once_each(((c.modalities[0], c.reason) for c in comparisons), "Not estimable: {}, because {}.")
    sections = {f"One reading minus the mean of the other readers on {options.reference}": lines} if lines else {}
    return _table("Against the panel's mean", "Inside", sections, remarks, options)


def _extremes(rows: Sequence[ReaderComparison]) -> list[Line]:
    """Who stands out. Two readers differ from each other alike, so it takes three."""
    if len(rows) < 3:
        return []
    # Between modalities every reader's mean holds the modalities' own difference, so zero is not the yardstick.
    centre = sum(row.mean or 0 for row in rows) / len(rows)
    sizes = {
        "Mean furthest from the others'": [abs((row.mean or 0) - centre) for row in rows],
        "Widest limits": [row.variance or 0 for row in rows],
    }
    sentences = [
        f"{what}: {listing([row.reader for row, size in zip(rows, values, strict=True) if size == max(values)])}."
        for what, values in sizes.items()
        if max(values) > min(values)
    ]
    return [Line(f"  {' '.join(sentences)}")] if sentences else []


def _heading(row: ReaderComparison) -> str:
    """It says which way round the difference is."""
    if row.kind == "BRWM":
        difference = f"{row.label}, this reader minus another"
    elif row.kind == "BRBM":
        sides = ("this reader", "another") if row.is_first else ("another reader", "this one")
        difference = " minus ".join(f"{who} on {name}" for who, name in zip(sides, row.modalities, strict=True))
    else:
        difference = row.label if row.kind == "WRBM" else f"{row.label}, earlier minus later"
    return f"{kind_heading(row.kind)}: {difference}"


def readers_table(result: AnalysisRecord) -> Table:
    options, by_heading = result.options, defaultdict(list)
    absent: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for row in result.reader_rows:
        if row.reason is None:
            by_heading[_heading(row)].append(row)
        else:
            absent[f"{row.kind} {row.label}"][row.reason].append(row.reader)
    sections = {
        heading: [*(_line(row.reader, row, f"{row.cases:,}", options) for row in rows), *_extremes(rows)]
        for heading, rows in by_heading.items()
    }
    remarks = ["Each interval is for that reader alone. Among many readers, one will stand out by chance."]
    if not result.reader_rows:
        remarks = ["Not estimable, because no case has two readings to compare."]
    remarks += [
        f"Not estimable: {comparison} for {listing(readers)}, because {reason}."
        for comparison, reasons in absent.items()
        for reason, readers in reasons.items()
    ]
    return _table("By reader", "Cases", sections, remarks, options)
