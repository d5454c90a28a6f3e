"""The tables of an analysis, as the terminal, the notebook and the report all show them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mrmc_jax.presentation.cells import number, percent, rounded, rounded_alike
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import KIND_NAMES, Comparison, HasLimits, WithMean, main_rows
from mrmc_jax.records.indices import Index
from mrmc_jax.records.levels import LevelCurve

_WITH_MEAN = "A reader against the panel's mean (limits of agreement with the mean)"
_INDEX_NAMES = {
    "ICC(1)": "one-way",
    "ICC(A,1)": "absolute agreement",
    "ICC(C,1)": "consistency",
    "ICC(k)": "one-way, of the panel's mean",
    "ICC(A,k)": "absolute agreement of the panel's mean",
    "ICC(C,k)": "consistency of the panel's mean",
    "CCC": "concordance correlation",
    "RC": "repeatability coefficient",
    "RDC": "reproducibility coefficient",
    "wCV": "within-subject coefficient of variation",
    "TDI": "total deviation index",
    "CP": "share within the margin",
    "interchangeability": "added mean squared difference",
}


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


def _cell(value: str, low: str, high: str) -> str:
    return value if value == low == high else f"{value} ({low} to {high})"


def _limits(row: HasLimits, *, ratio: bool) -> tuple[str, ...]:
    return tuple(_cell(*rounded(row, name, ratio=ratio)) for name in ("mean", "lower", "upper"))


def _limits_header(options: Options) -> tuple[str, ...]:
    return tuple(f"{name} ({percent(options.confidence)} CI)" for name in ("Mean", "Lower limit", "Upper limit"))


def _heading(kind: str) -> str:
    return f"{KIND_NAMES[kind]} ({kind})"


def _once_each(remarks: Iterable[tuple[str, str | None]], form: str) -> list[str]:
    """From (what it is about, text) pairs: each text once, with all that it is about."""
    about: dict[str, dict[str, None]] = defaultdict(dict)
    for name, text in remarks:
        if text:
            about[text][name] = None
    return [form.format(", ".join(names), text) for text, names in about.items()]


def _comparison_lines(row: Comparison) -> list[Line]:
    verdict = () if row.agreement_test is None else ("shown" if row.agreement_test.rejected else "not shown",)
    label = "both, pooled" if row.kind.endswith("WM") and len(row.modalities) == 2 else row.label
    lines = [Line(label, (*_limits(row, ratio=False), "" if row.inside is None else f"{row.inside:.1%}", *verdict))]
    if row.ratio:
        lines.append(
            Line(
                f"  {' / '.join(row.modalities) if row.kind.endswith('BM') else 'as a ratio'}", _limits(row, ratio=True)
            )
        )
    return lines


def _with_mean_lines(row: WithMean, options: Options) -> list[Line]:
    assert row.limit is not None and row.limit_ci is not None
    limit, (low, high) = row.limit, row.limit_ci
    table = np.array([[0, 0, 0], [-limit, -high, -low], [limit, low, high]])

    def line(label: str, values: np.ndarray, ratio: bool) -> Line:
        half_width = (values[2, 0] - values[1, 0]) / 2
        return Line(label, tuple(_cell(*rounded_alike(cell, half_width, ratio)) for cell in values))

    ratios = [line("  as a ratio", options.back(table), True)] if options.in_ratios else []
    return [line(row.modality, table, False), *ratios]


def _finding(row: Comparison, lead: str = "") -> str | None:
    sentences = [lead, *(test.sentence for test in (row.agreement_test, row.difference_test) if test)]
    return f"{row.kind}, {row.label}. {' '.join(filter(None, sentences))}" if any(sentences) else None


def _limits_in_words(row: Comparison, options: Options) -> str:
    _, lower, upper = _limits(row, ratio=options.in_ratios)
    return f"The limits{' of the ratio' if options.in_ratios else ''} are {lower} and {upper}."


def main_findings(result: AnalysisRecord) -> list[str]:
    """The tests of the first kind that has limits, in words. A small panel gets two, each with its question."""
    findings, fixed = [], {row.label: row for row in result.these_readers}
    for row in main_rows(result.comparisons):
        if row.label not in fixed:
            findings.append(_finding(row))
            continue
        questions = {
            "What holds for readers in general, of whom these are a sample?": row,
            "What holds for these readers alone, on new cases?": fixed[row.label],
        }
        findings += [
            _finding(one, f"{text} {_limits_in_words(one, result.options)}") for text, one in questions.items()
        ]
    return list(filter(None, findings))


def _name(row: Comparison, rows: Sequence[Comparison]) -> str:
    """The kind alone, where all its rows have the same to say."""
    alike = all((other.note, other.reason) == (row.note, row.reason) for other in rows if other.kind == row.kind)
    return row.kind if alike else f"{row.kind} {row.label}"


def _absent(result: AnalysisRecord) -> list[tuple[str, str | None]]:
    """What has no limits, and why. That which follows from another row's reason goes without saying."""
    rows = [row for row in result.comparisons if (row.kind, len(row.modalities)) != ("BRWM", 2)]
    if result.design.readers == 1:
        rows = [replace(row, reason="the study has one reader") if row.kind[0] == "B" else row for row in rows]
    panels = {row.label for row in rows if row.kind == "BRWM" and row.reason is None}
    return [(_name(row, rows), row.reason) for row in rows] + [
        (f"limits with the mean for {row.modality}", row.reason) for row in result.with_mean if row.modality in panels
    ]


def limits_table(result: AnalysisRecord) -> Table:
    rows, options = result.comparisons, result.options
    sections: dict[str, list[Line]] = defaultdict(list)
    for row in rows:
        if row.reason is None:
            sections[_heading(row.kind)] += _comparison_lines(row)
    for with_mean in result.with_mean:
        if with_mean.reason is None:
            sections[_WITH_MEAN] += _with_mean_lines(with_mean, options)

    remarks = _once_each(((_name(row, rows), row.note) for row in rows), "{}: {}")
    remarks += _once_each(_absent(result), "Not estimable: {}, because {}.")
    header = (*_limits_header(options), "Inside", *(["Agreement"] if options.margin else []))
    return Table("", header, dict(sections), remarks)


def _curve_lines(curve: LevelCurve, options: Options) -> list[Line]:
    assert curve.levels is not None
    lines = [Line(f"at {point.level:.6g}", _limits(point, ratio=options.in_ratios)) for point in curve.points]
    facts = [f"Levels run from {curve.levels[0]:.4g} to {curve.levels[1]:.4g}."]
    if curve.slope is not None and curve.slope_ci is not None:
        slope = _cell(*rounded_alike([curve.slope, *curve.slope_ci], 5 * float(np.ptp(curve.slope_ci)), False))
        scale = f" on the {options.logarithm} scale" if options.transform else ""
        facts.append(f"The mean's slope{scale} is {slope}.")
    if curve.inside is not None:
        facts.append(f"{curve.inside:.1%} of the differences lie inside.")
    if curve.agreement == (curve.levels,):
        facts.append("Agreement is shown at all these levels.")
    elif curve.agreement is not None:
        ranges = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in curve.agreement)
        facts.append(f"Agreement is shown {ranges or 'at no level'}.")
    if curve.note:
        facts.append(curve.note)
    return [*lines, Line(f"  {' '.join(facts)}")]


def levels_table(result: AnalysisRecord) -> Table:
    curves, options = result.level_curves, result.options
    return Table(
        "Limits by level" + (", as ratios" if options.in_ratios else ""),
        _limits_header(options),
        {f"{_heading(c.kind)}: {c.label}": _curve_lines(c, options) for c in curves if c.reason is None},
        _once_each(((f"{c.kind} {c.label}", c.reason) for c in curves), "Not estimable: {}, because {}."),
    )


def _index_line(row: Index) -> Line:
    values = (row.value, *row.ci) if row.ratio_ci is None else (row.ratio, *row.ratio_ci)
    known = [value for value in values if value is not None]
    # Three digits of the value, or enough to show how far a correlation or a share is from 1.
    scale = min(max(abs(known[0]), np.ptp(known)), max(10 * np.ptp(known), 1e-3 * abs(known[0])))
    value, *ends = ("unknown" if value is None else number(value, scale) for value in values)
    cell = _cell(value, *ends) if len(known) > 1 else value
    meaning = [*filter(None, [_INDEX_NAMES.get(row.index), row.ratio_ci and "as a ratio"])]
    return Line(row.index, (cell, ", ".join(map(str, meaning))))


def indices_table(result: AnalysisRecord) -> Table:
    sections: dict[str, list[Line]] = defaultdict(list)
    absent: dict[str, dict[str, None]] = defaultdict(dict)
    with_limits = {(row.kind, row.label) for row in result.comparisons if row.reason is None}
    for row in result.index_rows:
        if row.value is not None:
            sections[f"{_heading(row.kind)}: {row.comparison}"].append(_index_line(row))
        # A comparison without limits has its reason under the first table.
        if row.reason and (row.kind, row.comparison) in with_limits:
            lacking = "the interval" if row.ci == (None, None) else "a bound"
            absent[row.reason][row.index if row.value is None else f"{lacking} of the {row.index}"] = None
    remarks = [row.sentence for row in result.index_rows if row.sentence]
    remarks += [f"Not estimable: {', '.join(names)}, because {reason}." for reason, names in absent.items()]
    return Table("Indices", (f"Value ({percent(result.options.confidence)} CI)", ""), dict(sections), remarks)


def tables(result: AnalysisRecord) -> list[Table]:
    """The limits, and then whatever else was asked for."""
    asked = {levels_table: result.options.by_level, indices_table: result.options.indices}
    return [limits_table(result), *(make(result) for make, wanted in asked.items() if wanted)]
