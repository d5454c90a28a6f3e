"""The words and rounded numbers that the terminal, the notebook and the report all show."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import KIND_NAMES, Comparison, WithMean, in_own_units
from mrmc_jax.wording import counted

WITH_MEAN = "A reader against the panel's mean (limits of agreement with the mean)"


@dataclass(frozen=True)
class Line:
    """A table row with a cell for each column or, when it has none, a remark that spans the table."""

    label: str
    cells: tuple[str, ...] = ()


def number(value: float, scale: float) -> str:
    """A value to the third significant digit of ``scale``."""
    # Two routes to one number differ in their last bits, which must not decide how a final 5 is rounded.
    value = float(f"{value:.12g}")
    if not (0 < scale < math.inf and math.isfinite(value)):
        return f"{value:z.6g}"
    places = 2 - math.floor(math.log10(scale))
    if -6 < places < 8 and abs(value) < 1e10:
        return f"{value:z.{max(places, 0)}f}"
    digits = places + math.floor(math.log10(abs(value))) if value else -1
    return "0" if digits < 0 else f"{value:.{digits if digits < 12 else 2}e}"


def percent(share: float) -> str:
    return f"{100 * share:.{4 if share < 0.9999 else 12}g}%"


def rounded(row: Comparison, name: str, *, ratio: bool) -> tuple[str, ...]:
    """The "mean", "lower" or "upper" of an estimated comparison and the ends of its interval, rounded alike."""
    shown = in_own_units(row if ratio else replace(row, ratio=None))
    values = getattr(shown, name), *getattr(shown, f"{name}_ci")
    return _rounded(values, (shown.upper - shown.lower) / 2, ratio)


def _rounded(values: Iterable[float], half_width: float, ratio: bool) -> tuple[str, ...]:
    """A ratio has three digits of its own, or more where the limits are close together."""
    return tuple(number(value, min(value, 2 * half_width) if ratio else half_width) for value in values)


def _cell(value: str, low: str, high: str) -> str:
    return value if value == low == high else f"{value} ({low} to {high})"


def _cells(row: Comparison, *, ratio: bool) -> tuple[str, ...]:
    return tuple(_cell(*rounded(row, name, ratio=ratio)) for name in ("mean", "lower", "upper"))


def _comparison_lines(row: Comparison) -> list[Line]:
    if row.lower is None or row.upper is None:
        return [Line(f"{row.label}: not estimable, because {row.reason}.")]
    lines = [Line(row.label, (*_cells(row, ratio=False), "" if row.inside is None else f"{row.inside:.1%}"))]
    if row.ratio:
        label = " / ".join(row.modalities) if row.kind.endswith("BM") else "as a ratio"
        lines.append(Line(f"  {label}", (*_cells(row, ratio=True), "")))
    remarks = [row.note, *(test and test.sentence for test in (row.difference_test, row.agreement_test))]
    return lines + [Line(f"  {remark}") for remark in remarks if remark]


def _with_mean_lines(row: WithMean, options: Options) -> list[Line]:
    if row.limit is None or row.limit_ci is None:
        return [Line(f"{row.modality}: not estimable, because {row.reason}.")]
    limit, (low, high) = row.limit, row.limit_ci
    table = np.array([[0, 0, 0], [-limit, -high, -low], [limit, low, high]])

    def line(label: str, values: np.ndarray, ratio: bool) -> Line:
        half_width = (values[2, 0] - values[1, 0]) / 2
        return Line(label, (*(_cell(*_rounded(cell, half_width, ratio)) for cell in values), ""))

    ratios = [line("  as a ratio", options.back(table), True)] if options.transform else []
    return [line(row.modality, table, False), *ratios]


def sections(result: AnalysisRecord) -> dict[str, list[Line]]:
    """The one table of results, by heading."""
    found: dict[str, list[Line]] = {}
    for row in result.comparisons:
        lines = found.setdefault(f"{KIND_NAMES[row.kind]} ({row.kind})", [])
        lines += _comparison_lines(row)
    return found | {WITH_MEAN: [line for row in result.with_mean for line in _with_mean_lines(row, result.options)]}


def header(result: AnalysisRecord) -> tuple[str, ...]:
    level = percent(result.options.confidence)
    return (*(f"{name} ({level} CI)" for name in ("Mean", "Lower limit", "Upper limit")), "Inside")


def title(result: AnalysisRecord) -> str:
    return "Limits of agreement" + (f": {result.study.source}" if result.study.source else "")


def _readers(result: AnalysisRecord) -> str:
    text = counted(result.design.readers, "fixed reader" if result.options.fixed_readers else "reader")
    panels = panel_sizes(result)
    if max(panels.values()) == result.design.readers:
        return text
    if len(set(panels.values())) == 1:
        return f"{text} ({max(panels.values())} in each modality)"
    return f"{text} ({', '.join(f'{size} in {name}' for name, size in panels.items())})"


def panel_sizes(result: AnalysisRecord) -> dict[str, int]:
    """The number of readers in each compared modality."""
    study = result.study
    read = np.sum(study.mask, axis=1).reshape(len(study.readers), len(study.modalities), -1).sum(2) > 0
    return {name: int(read[:, study.modalities.index(name)].sum()) for name in result.options.modalities}


def facts(result: AnalysisRecord) -> dict[str, str]:
    design, options = result.design, result.options
    sizes = [
        _readers(result),
        counted(design.cases, "case") + (f" in {counted(design.clusters, 'cluster')}" if design.clusters else ""),
        counted(design.readings, "reading"),
    ]
    shape = "fully crossed" if design.crossed else f"incomplete, {options.ss} sums of squares"
    found = {"Design": f"{', '.join(sizes)}; {shape}"}
    if design.replicates > 1:
        found["Design"] += f"; up to {design.replicates} replicates"
    if options.reference is None:
        found["Modality"] = options.tests[0]
    else:
        found["Difference"] = f"{', '.join(options.tests)} (test) minus {options.reference} (reference)"
    if options.transform:
        found["Scale"] = f"{options.transform} of the scores; indented rows give ratios"
    found["Limits"] = (
        f"{percent(options.coverage)} of differences between two single readings of a case are expected "
        f"between them (mean +/- {options.multiplier:.3g} SD)"
    )
    found["Inside"] = "the share of this study's own differences that lie between them"
    if options.intervals == "normal":
        found["Intervals"] = "normal theory, which assumes that all cases are alike"
    if result.study.left_out:
        found["Left out"] = "; ".join(f"{reason}: {count:,}" for reason, count in result.study.left_out.items())
    return found
