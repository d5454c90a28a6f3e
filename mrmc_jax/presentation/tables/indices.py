"""The table of indices."""

from collections import defaultdict

from mrmc_jax.presentation.cells import difference_unit, percent
from mrmc_jax.presentation.tables.table import Line, Table, kind_heading
from mrmc_jax.presentation.tables.values import value_cell
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.indices import IN_UNITS_OF_A_DIFFERENCE, Index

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
    "SEM": "standard error of measurement, for agreement",
    "MDC": "minimal detectable change",
    "SD ratio": "the test's standard deviation over the reference's",
    "TDI": "total deviation index",
    "CP": "share within the margin",
    "interchangeability": "added mean squared difference",
}


def _index_line(index: Index, options: Options) -> Line:
    value, ends = (index.value, index.ci) if index.ratio_ci is None else (index.ratio, index.ratio_ci)
    assert value is not None
    meaning = [_INDEX_NAMES[index.index]] if index.index in _INDEX_NAMES else []
    if index.ratio_ci is not None:
        meaning.append("as a ratio")
    elif index.index in IN_UNITS_OF_A_DIFFERENCE and (unit := difference_unit(options)):
        meaning.append(f"in {unit}")
    return Line(index.index, (value_cell(value, *ends), ", ".join(meaning)))


def indices_table(result: AnalysisRecord) -> Table:
    sections: dict[str, list[Line]] = defaultdict(list)
    absent: dict[str, dict[str, None]] = defaultdict(dict)
    with_limits = {(each.kind, each.label) for each in result.comparisons if each.reason is None}
    kinds_with_limits = {kind for kind, _ in with_limits}
    for index in result.index_rows:
        if index.value is not None:
            sections[f"{kind_heading(index.kind)}: {index.comparison}"].append(_index_line(index, result.options))
        # A comparison without limits has its reason under the first table.
        is_ratio = index.index == "SD ratio"
        has_limits = index.kind in kinds_with_limits if is_ratio else (index.kind, index.comparison) in with_limits
        if index.reason and has_limits:
            name = f"SD ratio of {index.kind}" if is_ratio else index.index
            lacking = "the interval" if index.ci == (None, None) else "a bound"
            absent[index.reason][name if index.value is None else f"{lacking} of the {name}"] = None
    remarks = [index.sentence for index in result.index_rows if index.sentence]
    remarks += [f"Not estimable: {', '.join(names)}, because {reason}." for reason, names in absent.items()]
    return Table("Indices", (f"Value ({percent(result.options.confidence)} CI)", ""), dict(sections), remarks)
