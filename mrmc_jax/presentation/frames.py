"""Results as DataFrames. What cannot be estimated is NaN."""

import math
from collections.abc import Sequence

import pandas as pd

from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import KIND_NAMES, ReaderComparison
from mrmc_jax.records.indices import Index
from mrmc_jax.records.levels import LevelCurve
from mrmc_jax.records.plain import Json
from mrmc_jax.records.regression import Regression
from mrmc_jax.records.scale import Scale

_LIMITS = ("mean", "lower", "upper")


def _or_nan(cells: Json) -> dict[str, float]:
    return {name: math.nan if value is None else value for name, value in cells.items()}


def _numbers(record: object, names: tuple[str, ...], prefix: str = "") -> dict[str, float]:
    row: Json = {}
    for name in names:
        low, high = getattr(record, f"{name}_ci", None) or (None, None)
        row |= {name: getattr(record, name, None), f"{name}_ci_low": low, f"{name}_ci_high": high}
    return _or_nan({prefix + name: value for name, value in row.items()})


def comparisons_frame(result: AnalysisRecord) -> pd.DataFrame:
    rows = []
    for comparison in result.comparisons:
        cells: Json = {
            "kind": comparison.kind,
            "comparison": comparison.label,
            "description": KIND_NAMES[comparison.kind],
        }
        cells |= _numbers(comparison, (*_LIMITS, "variance")) | _or_nan({"mean_variance": comparison.mean_variance})
        if result.options.in_ratios:
            cells |= _numbers(comparison.ratio, _LIMITS, "ratio_")
        cells["difference_p"] = getattr(comparison.difference_test, "p_value", math.nan)
        if result.options.margin:
            cells["agreement_p"] = getattr(comparison.agreement_test, "p_value", math.nan)
        facts = ("readers", "cases", "differences", "model_based", "reason", "note")
        cells |= {name: getattr(comparison, name) for name in facts} | _or_nan({"inside": comparison.inside})
        rows.append(cells | ({"clusters": comparison.clusters} if result.study.clusters else {}))
    names = {"reader_names": result.reader_names, "score_columns": result.study.score_columns}
    frame = pd.DataFrame(rows).assign(**{column: "; ".join(labels) for column, labels in names.items()})
    # These come last, for programs that take the columns by position.
    added = ("direction", "direction_guessed")
    return frame.assign(**{name: [getattr(comparison, name) for comparison in result.comparisons] for name in added})


def readers_frame(rows: Sequence[ReaderComparison], options: Options) -> pd.DataFrame:
    def cells(row: ReaderComparison) -> Json:
        numbers = _numbers(row, _LIMITS) | (_numbers(row.ratio, _LIMITS, "ratio_") if options.in_ratios else {})
        if options.margin:
            numbers["agreement_p"] = getattr(row.agreement_test, "p_value", math.nan)
        labels = {"reader": row.reader, "kind": row.kind, "comparison": row.label, "cases": row.cases}
        return labels | numbers | {"direction": row.direction, "reason": row.reason}

    # A study without any differences has no rows, and still has the columns.
    blank = ReaderComparison(reader="", kind="BRWM", modalities=("",), readers=0, cases=0, differences=0)
    return pd.DataFrame(map(cells, rows), columns=list(cells(blank)))


def curve_frame(curve: LevelCurve, scale: Scale) -> pd.DataFrame:
    frame = pd.DataFrame(
        {"level": point.level}
        | _numbers(point, _LIMITS)
        | (_numbers(point.ratio, _LIMITS, "ratio_") if scale.in_ratios else {})
        for point in curve.points
    )
    frame.attrs = {name: getattr(curve, name) for name in ("slope", "slope_ci", "agreement", "levels", "inside")}
    return frame


def _index_rows(indices: Sequence[Index], with_ratios: bool) -> pd.DataFrame:
    return pd.DataFrame(
        {"index": index.index, "kind": index.kind, "comparison": index.comparison}
        | _or_nan({"value": index.value, "ci_low": index.ci[0], "ci_high": index.ci[1]})
        | {"reason": index.reason}
        | (_numbers(index, ("ratio",)) if with_ratios else {})
        for index in indices
    )


def categories_frame(indices: Sequence[Index]) -> pd.DataFrame:
    return _index_rows(indices, with_ratios=False)


def indices_frame(indices: Sequence[Index], scale: Scale) -> pd.DataFrame:
    frame = _index_rows(indices, scale.in_ratios)
    # Released programs count on "sentences" holding those of interchangeability alone.
    names = {"sentences": "interchangeability", "sd_ratio_sentences": "SD ratio"}
    frame.attrs = {
        key: [index.sentence for index in indices if index.sentence and index.index.startswith(name)]
        for key, name in names.items()
    }
    return frame


def regression_frame(line: Regression, scale: Scale) -> pd.DataFrame:
    frame = pd.DataFrame(
        {"term": term.term}
        | _or_nan({"level": term.level, "value": term.value, "ci_low": term.ci[0], "ci_high": term.ci[1]})
        | (_numbers(term, ("ratio",)) if scale.in_ratios else {})
        for term in line.terms
    )
    frame.attrs = {name: getattr(line, name) for name in ("method", "comparison", "cases", "error_ratio", "note")}
    return frame
