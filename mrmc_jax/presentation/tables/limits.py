"""The main table: the limits of every comparison."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrmc_jax.presentation.cells import rounded_alike
from mrmc_jax.presentation.tables.table import Line, Table, cell, kind_heading, limit_cells, limits_header, once_each
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import Comparison, WithMean, is_pooled

_WITH_MEAN = "A reader against the panel's mean (limits of agreement with the mean)"


def comparison_lines(comparison: Comparison, *, one_test: bool = True) -> list[Line]:
    verdict = (
        () if comparison.agreement_test is None else ("shown" if comparison.agreement_test.rejected else "not shown",)
    )
    label = "both, pooled" if is_pooled(comparison) and one_test else comparison.label
    lines = [
        Line(
            label,
            (
                *limit_cells(comparison, ratio=False),
                "" if comparison.inside is None else f"{comparison.inside:.1%}",
                *verdict,
            ),
        )
    ]
    if comparison.ratio:
        lines.append(
            Line(
                f"  {' / '.join(comparison.modalities) if comparison.kind.endswith('BM') else 'as a ratio'}",
                limit_cells(comparison, ratio=True),
            )
        )
    return lines


def _with_mean_lines(with_mean: WithMean, options: Options) -> list[Line]:
    assert with_mean.limit is not None and with_mean.limit_ci is not None
    limit, (low, high) = with_mean.limit, with_mean.limit_ci
    table = np.array([[0, 0, 0], [-limit, -high, -low], [limit, low, high]])

    def line(label: str, values: np.ndarray, ratio: bool) -> Line:
        half_width = (values[2, 0] - values[1, 0]) / 2
        return Line(label, tuple(cell(*rounded_alike(numbers, half_width, ratio)) for numbers in values))

    ratios = [line("  as a ratio", options.back(table), True)] if options.in_ratios else []
    return [line(with_mean.modality, table, False), *ratios]


def _shortest_name(comparison: Comparison, comparisons: Sequence[Comparison]) -> str:
    """The kind alone, where all its comparisons have the same to say."""
    alike = all(
        (other.note, other.reason) == (comparison.note, comparison.reason)
        for other in comparisons
        if other.kind == comparison.kind
    )
    return comparison.kind if alike else f"{comparison.kind} {comparison.label}"


def _missing_limits(result: AnalysisRecord) -> list[tuple[str, str | None]]:
    """What has no limits, and why. That which follows from another's reason goes without saying."""
    comparisons = [each for each in result.comparisons if (each.kind, len(each.modalities)) != ("BRWM", 2)]
    if result.design.readers == 1:
        comparisons = [
            replace(each, reason="the study has one reader") if each.kind[0] == "B" else each for each in comparisons
        ]
    panels = {each.label for each in comparisons if each.kind == "BRWM" and each.reason is None}
    return [(_shortest_name(each, comparisons), each.reason) for each in comparisons] + [
        (f"limits with the mean for {record.modality}", record.reason)
        for record in result.with_mean
        if record.modality in panels
    ]


def limits_table(result: AnalysisRecord) -> Table:
    comparisons, options = result.comparisons, result.options
    sections: dict[str, list[Line]] = defaultdict(list)
    for comparison in comparisons:
        if comparison.reason is None:
            sections[kind_heading(comparison.kind)] += comparison_lines(comparison, one_test=len(options.tests) == 1)
    for with_mean in result.with_mean:
        if with_mean.reason is None:
            sections[_WITH_MEAN] += _with_mean_lines(with_mean, options)

    remarks = once_each(
        ((_shortest_name(comparison, comparisons), comparison.note) for comparison in comparisons), "{}: {}"
    )
    remarks += once_each(_missing_limits(result), "Not estimable: {}, because {}.")
    header = (*limits_header(options), "Inside", *(["Agreement"] if options.margin else []))
    return Table("", header, dict(sections), remarks)
