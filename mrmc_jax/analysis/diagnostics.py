"""Say so when the bias or the spread changes with the size of the measurement.

Differences that share a case or a reader are not independent, so each check removes the readers' own offsets
and scales and then uses one value for each case. It warns when the rank correlation with the case's level is
both clear and large enough to matter; `benchmarks/diagnostics.py` measures how often that happens by chance.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from mrmc_jax.analysis.options import Options

_LEVEL = 0.005
_FEWEST_CASES = 10
# From the lowest third of the cases to the highest: in SDs of a difference, and as a ratio of spreads.
_LEAST_SHIFT, _LEAST_RATIO = 0.25, 1.2


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is there, keeping the axis; NaN, without a warning, where nothing is."""
    count = np.sum(~np.isnan(values), axis, keepdims=True)
    return np.nansum(values, axis, keepdims=True) / np.where(count > 0, count, np.nan)


def _trend(level: np.ndarray, values: np.ndarray) -> tuple[float, float] | None:
    """The mean of the values in the lowest and the highest third of the levels, if they clearly change."""
    known = ~np.isnan(level + values)
    level, values = level[known], values[known]
    if len(level) < _FEWEST_CASES or np.ptp(level) == 0 or np.ptp(values) <= 1e-9 * np.ptp(level):
        return None
    r = np.corrcoef(pd.Series(level).rank(), pd.Series(values).rank())[0, 1]
    if special.betainc(len(level) / 2 - 1, 0.5, max(1 - r**2, 0)) >= _LEVEL:
        return None
    low, high = np.quantile(level, [1 / 3, 2 / 3])
    return float(values[level <= low].mean()), float(values[level >= high].mean())


def _spread_warning(
    what: str, level: np.ndarray, residuals: np.ndarray, positive: bool, options: Options
) -> Iterator[str]:
    sizes = np.abs(residuals)
    scale = _mean(sizes, 1)
    noisy = scale > 1e-9 * np.nanmax(np.abs(level), initial=0)
    ends = _trend(level, _mean(sizes / np.where(noisy, scale, np.nan), 0)[0])
    if ends is None or max(ends) < _LEAST_RATIO * min(ends):
        return
    grows = ends[1] > ends[0]
    remedy = "Analyse ranges of the measurement separately"
    if grows and not options.transform:
        remedy = "Try a log transform" if positive else f"{remedy} (scores of zero or less rule out a log transform)"
    elif not grows and options.transform:
        remedy = "Try without the log transform"
    yield (
        f"The spread of {what} {'grows' if grows else 'shrinks'} with the size of the measurement, so one pair of "
        f"limits is too narrow for {'large' if grows else 'small'} values and too wide for the others. {remedy}."
    )


def _without_offsets(scores: np.ndarray) -> np.ndarray:
    return scores - _mean(scores - _mean(scores, 0), 1)


def _between_modalities(
    test: np.ndarray, reference: np.ndarray, label: str, positive: bool, options: Options
) -> Iterator[str]:
    means = [_mean(_without_offsets(scores), 0) for scores in (test, reference)]
    level = (means[0] + means[1])[0] / 2
    differences = test - reference
    if np.sum(~np.isnan(differences).all(0)) < _FEWEST_CASES:
        differences = means[0] - means[1]
    differences = differences - _mean(differences, 1)
    by_case = _mean(differences, 0)[0]

    ends = _trend(level, by_case)
    if ends and abs(ends[1] - ends[0]) > _LEAST_SHIFT * np.nanstd(differences):
        remedy = "Try a log transform, or recalibrate" if positive and not options.transform else "Recalibrate"
        yield (
            f"The mean of {label} {'rises' if ends[1] > ends[0] else 'falls'} with the size of the measurement, by "
            f"{abs(ends[1] - ends[0]):.3g} from the lowest third of the cases to the highest, so one mean difference "
            f"does not describe every case. {remedy} one modality against the other."
        )
        known = ~np.isnan(level + by_case)
        differences = differences - np.polynomial.Polynomial.fit(level[known], by_case[known], 1)(level)
    yield from _spread_warning(label, level, differences, positive, options)


def diagnose(scores: np.ndarray, options: Options) -> list[str]:
    """``scores`` is (reader, case, modality, replicate), tests first, with NaN for gaps."""
    cells = _mean(scores, 3)[..., 0]
    positive = bool(np.nanmin(scores) > 0)
    found: list[str] = []
    for index, name in enumerate(options.modalities):
        if options.reference is not None and name != options.reference:
            label = f"{name} minus {options.reference}"
            found += _between_modalities(cells[..., index], cells[..., -1], label, positive, options)
        adjusted = _without_offsets(cells[..., index])
        level, n_readers = _mean(adjusted, 0), np.sum(~np.isnan(adjusted), axis=0)
        residuals = (adjusted - level) * np.sqrt(n_readers / np.where(n_readers > 1, n_readers - 1, np.nan))
        found += _spread_warning(f"differences between readers in {name}", level[0], residuals, positive, options)
    return found
