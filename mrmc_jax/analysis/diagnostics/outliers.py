"""Name the readings that lie very far from the others of their case."""

import numpy as np
import pandas as pd

from mrmc_jax.records.analysis import Options
from mrmc_jax.study.study import Study
from mrmc_jax.wording import counted, quoted

# In units of the distance that nine readings in ten stay within, which is 1.6 standard deviations if they are normal.
# A reading past the first is named if it alone adds a tenth to the variance, and one past the second always.
_FAR, _VERY_FAR, _LEAST_EFFECT = 4.5, 10.0, 0.1
_FEWEST_IN_A_GROUP, _MOST_LEVELS, _MOST_NAMED = 25, 5, 5


def _readings(scores: np.ndarray) -> pd.DataFrame:
    """The readings that have company, with their distances from their case's median, by median polish."""
    places = np.nonzero(~np.isnan(scores))
    table = pd.DataFrame(dict(zip(("reader", "case", "modality", "replicate"), places, strict=True)))
    table = table.assign(score=scores[places], slot=table.reader * scores.shape[2] + table.modality)
    table = table[table.groupby("case").score.transform("size") > 1]
    offsets = 0.0
    for _ in range(2):
        level = (table.score - offsets).groupby(table.case).transform("median")
        offsets = (table.score - level).groupby(table.slot).transform("median")
    level = (table.score - offsets).groupby(table.case).transform("median")
    return table.assign(level=level, distance=(table.score - offsets - level).abs())


def _usual_distance(table: pd.DataFrame) -> pd.Series:
    """The largest of the study's, the reader's and that of cases of a like size: each may be the noisy one."""
    levels = table.level.groupby(table.case).first()
    n_groups = np.clip(len(levels) // _FEWEST_IN_A_GROUP, 1, _MOST_LEVELS)
    by_level = table.case.map((levels.rank(method="first") - 1) * n_groups // len(levels))
    # Where nearly all readings tie, the scale's own step is the least that can be usual.
    steps = np.diff(np.unique(table.score))
    usual = pd.Series(max(table.distance.quantile(0.9, "lower"), steps.min() if steps.size else 0), table.index)
    for labels in (table.slot, by_level):
        groups = table.distance.groupby(labels)
        own = groups.quantile(0.9, "lower")[groups.size() >= _FEWEST_IN_A_GROUP]
        usual = np.fmax(usual, labels.map(own).astype(float))
    return np.maximum(usual, 1e-9 * table.score.abs().max())


def outliers(scores: np.ndarray) -> pd.DataFrame:
    """The gross outliers among (reader, case, modality, replicate) scores, the worst first."""
    table = _readings(scores)
    if table.empty:
        return table
    usual = _usual_distance(table)
    far = table.distance > _FAR * usual
    matters = table.distance**2 > _LEAST_EFFECT * np.sum(table.distance[~far] ** 2)
    gross = far & (matters | (table.distance > _VERY_FAR * usual))
    return table[gross].sort_values("distance", ascending=False, kind="stable")


def outlier_warnings(scores: np.ndarray, study: Study, options: Options) -> list[str]:
    found = outliers(scores)
    if found.empty:
        return []
    axes = {"reader": study.readers, "case": study.cases, "modality": options.modalities, "replicate": study.replicates}
    named = []
    for row in found.head(_MOST_NAMED).itertuples():
        others = scores[:, row.case].copy()
        others[row.reader, row.modality, row.replicate] = np.nan
        place = ", ".join(f"{axis} {quoted(labels[getattr(row, axis)])}" for axis, labels in axes.items() if labels)
        named.append(f"{place}: {options.back(row.score):g} against {options.back(np.nanmedian(others)):g}")
    if len(found) > _MOST_NAMED:
        named.append(f"and {len(found) - _MOST_NAMED:,} more")
    return [
        f"{counted(len(found), 'reading')} {'lies' if len(found) == 1 else 'lie'} very far from the other readings of "
        f"the same case ({'; '.join(named)}). Nothing was dropped. Check for typing errors, and for codes that "
        "stand for a missing score."
    ]
