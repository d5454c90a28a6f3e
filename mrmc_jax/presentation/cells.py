"""The words and rounded numbers that the terminal, the notebook and the report all show."""

import math
from dataclasses import dataclass
from typing import Any

from mrmc_jax.analysis.records import KIND_NAMES, Comparison, WithMean
from mrmc_jax.analysis.result import Analysis
from mrmc_jax.study.wording import counted

WITH_MEAN = "A reader against the panel's mean (limits of agreement with the mean)"


@dataclass(frozen=True)
class Line:
    """A table row with three cells or, when it has none, a remark that spans the table."""

    label: str
    cells: tuple[str, ...] = ()


def number(value: float, scale: float) -> str:
    """A value to the third significant digit of ``scale``."""
    if not 1e-5 <= scale < 1e7 or not abs(value) < 1e3 * scale:
        return f"{value:.3g}"
    return f"{value:z.{max(0, 2 - math.floor(math.log10(scale)))}f}"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def _cell(value: float, ends: Any, scale: float) -> str:
    if ends[0] == ends[1] == value:
        return number(value, scale)
    return f"{number(value, scale)} ({number(ends[0], scale)} to {number(ends[1], scale)})"


def _cells(values: Any, scale: float) -> tuple[str, ...]:
    return tuple(
        _cell(getattr(values, name), getattr(values, f"{name}_ci"), scale) for name in ("mean", "lower", "upper")
    )


def _comparison_lines(row: Comparison) -> list[Line]:
    if row.lower is None or row.upper is None:
        return [Line(f"{row.label}: not estimable, because {row.reason}.")]
    lines = [Line(row.label, _cells(row, (row.upper - row.lower) / 2))]
    if row.ratio:
        label = " / ".join(row.modalities) if row.kind.endswith("BM") else "as a ratio"
        lines.append(
            Line(
                f"  {label}",
                _cells(row.ratio, max(min(row.ratio.lower, row.ratio.upper - row.ratio.lower), 1e-5)),
            )
        )
    remarks = [row.note, *(test and test.sentence for test in (row.difference_test, row.agreement_test))]
    return lines + [Line(f"  {remark}") for remark in remarks if remark]


def _with_mean_line(row: WithMean) -> Line:
    if row.limit is None or row.limit_ci is None:
        return Line(f"{row.modality}: not estimable, because {row.reason}.")
    lower = _cell(-row.limit, (-row.limit_ci[1], -row.limit_ci[0]), row.limit)
    return Line(row.modality, (number(0, row.limit), lower, _cell(row.limit, row.limit_ci, row.limit)))


def sections(result: Analysis) -> dict[str, list[Line]]:
    """The one table of results, by heading."""
    found: dict[str, list[Line]] = {}
    for row in result.comparisons:
        lines = found.setdefault(f"{KIND_NAMES[row.kind]} ({row.kind})", [])
        lines += _comparison_lines(row)
    return found | {WITH_MEAN: [_with_mean_line(row) for row in result.with_mean]}


def header(result: Analysis) -> tuple[str, ...]:
    return tuple(f"{name} ({percent(result.options.confidence)} CI)" for name in ("Mean", "Lower limit", "Upper limit"))


def title(result: Analysis) -> str:
    return "Limits of agreement" + (f": {result.study.source}" if result.study.source else "")


def facts(result: Analysis) -> dict[str, str]:
    design, options = result.design, result.options
    sizes = [
        counted(design.readers, "reader"),
        counted(design.cases, "case"),
        counted(design.readings, "reading"),
    ]
    shape = "fully crossed" if design.crossed else f"incomplete, {options.ss} sums of squares"
    found = {
        "Design": f"{', '.join(sizes)}; {shape}" + f"; up to {design.replicates} replicates" * (design.replicates > 1)
    }
    if options.reference is None:
        found["Modality"] = options.tests[0]
    else:
        found["Difference"] = f"{', '.join(options.tests)} (test) minus {options.reference} (reference)"
    if options.transform:
        found["Scale"] = f"{options.transform} of the scores; indented rows give the ratio of two readings"
    found["Limits"] = (
        f"{percent(options.coverage)} of differences between two single readings of a case are expected "
        f"between them (mean +/- {options.multiplier:.3g} SD)"
    )
    if result.study.left_out:
        found["Left out"] = "; ".join(f"{reason}: {count:,}" for reason, count in result.study.left_out.items())
    return found
