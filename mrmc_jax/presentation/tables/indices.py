"""The table of indices."""

from collections import defaultdict

import numpy as np

from mrmc_jax.presentation.cells import number, percent
from mrmc_jax.presentation.tables.table import Line, Table, cell, kind_heading
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.records.indices import Index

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


def _index_line(index: Index) -> Line:
    values = (index.value, *index.ci) if index.ratio_ci is None else (index.ratio, *index.ratio_ci)
    known = [value for value in values if value is not None]
    # Three digits of the value, or enough to show how far a correlation or a share is from 1.
    scale = min(max(abs(known[0]), np.ptp(known)), max(10 * np.ptp(known), 1e-3 * abs(known[0])))
    value, *ends = ("unknown" if value is None else number(value, scale) for value in values)
    shown = cell(value, *ends) if len(known) > 1 else value
    meaning = [_INDEX_NAMES[index.index]] if index.index in _INDEX_NAMES else []
    if index.ratio_ci is not None:
        meaning.append("as a ratio")
    return Line(index.index, (shown, ", ".join(meaning)))


def indices_table(result: AnalysisRecord) -> Table:
    sections: dict[str, list[Line]] = defaultdict(list)
    absent: dict[str, dict[str, None]] = defaultdict(dict)
    with_limits = {(each.kind, each.label) for each in result.comparisons if each.reason is None}
    for index in result.index_rows:
        if index.value is not None:
            sections[f"{kind_heading(index.kind)}: {index.comparison}"].append(_index_line(index))
        # A comparison without limits has its reason under the first table.
        if index.reason and (index.kind, index.comparison) in with_limits:
            lacking = "the interval" if index.ci == (None, None) else "a bound"
            absent[index.reason][index.index if index.value is None else f"{lacking} of the {index.index}"] = None
    remarks = [index.sentence for index in result.index_rows if index.sentence]
    remarks += [f"Not estimable: {', '.join(names)}, because {reason}." for reason, names in absent.items()]
    return Table("Indices", (f"Value ({percent(result.options.confidence)} CI)", ""), dict(sections), remarks)
