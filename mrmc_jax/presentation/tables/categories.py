"""The table of agreement on categories."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from mrmc_jax.presentation.cells import percent
from mrmc_jax.presentation.tables.table import Line, Table, kind_heading
from mrmc_jax.presentation.tables.values import value_cell
from mrmc_jax.records.analysis import AnalysisRecord, readings
from mrmc_jax.records.indices import Index
from mrmc_jax.records.scale import Scale

_WEIGHTS = {
    "linear": "Weights are linear: a pair loses credit in proportion to the distance between its categories.",
    "quadratic": "Weights are quadratic: a pair loses credit by the square of the distance between its categories.",
}


def categories_table(result: AnalysisRecord) -> Table:
    sections: dict[str, list[Line]] = defaultdict(list)
    for row in result.category_rows:
        if row.value is not None:
            line = Line(row.index, (value_cell(row.value, *row.ci), _meaning(row)))
            sections[f"{kind_heading(row.kind)}: {row.comparison}"].append(line)
    remarks = [_what_the_categories_are(result), *_absences(result.category_rows)]
    return Table("Categories", (f"Value ({percent(result.options.confidence)} CI)", ""), dict(sections), remarks)


def _meaning(row: Index) -> str:
    """Positive and negative agreement are not the same index between modalities as within one."""
    if row.index not in ("positive agreement", "negative agreement"):
        return ""
    sign = row.index.split()[0]
    return f"given a {sign} reference" if row.kind.endswith("BM") else f"given that one reading is {sign}"


def _what_the_categories_are(result: AnalysisRecord) -> str:
    options = result.options
    unit = f" {options.units}" if options.units else ""
    if options.cutoffs is None:
        scores = readings(result.study, options.modalities, Scale(None))
        names = list(dict.fromkeys(f"{grade:.7g}{unit}" for grade in np.unique(scores[~np.isnan(scores)])))
    else:
        cutoffs = [f"{cutoff:.15g}" for cutoff in options.cutoffs]
        between = [f"{low} to below {high}{unit}" for low, high in pairwise(cutoffs)]
        names = [f"below {cutoffs[0]}{unit}", *between, f"{cutoffs[-1]}{unit} or more"]
    if len(names) == 2:
        return f"Categories: negative is {names[0]}, and positive is {names[1]}."
    credit = _WEIGHTS[options.weights] if options.weights else "Only readings in the same category agree."
    return f"Categories: {'; '.join(names)}. {credit}"


def _absences(rows: tuple[Index, ...]) -> list[str]:
    """Each reason once. A comparison that has no index at all is named as a whole."""
    with_values = {(row.kind, row.comparison) for row in rows if row.value is not None}
    places: dict[tuple[str, str], list[Index]] = defaultdict(list)
    for row in rows:
        if row.reason:
            places["Not estimable" if row.value is None else "No interval", row.reason].append(row)

    def about(lacking: list[Index]) -> str:
        comparisons = dict.fromkeys((row.kind, row.comparison) for row in lacking)
        names = ", ".join(dict.fromkeys(row.index for row in lacking))
        if comparisons.keys() == with_values:
            return names
        where = ", ".join(f"{kind} ({label})" for kind, label in comparisons)
        return where if with_values.isdisjoint(comparisons) else f"{names} of {where}"

    return [f"{what}: {about(lacking)}, because {reason}." for (what, reason), lacking in places.items()]
