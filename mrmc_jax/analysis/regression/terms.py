"""A line's terms with their bounds, over samples of both cases and readers. All is on the working scale."""

from dataclasses import dataclass

import numpy as np

from mrmc_jax.analysis.regression.case_means import CaseMeans
from mrmc_jax.analysis.regression.deming import deming_line
from mrmc_jax.analysis.regression.line import FEWEST_POINTS, Bounds, ByTerm
from mrmc_jax.analysis.regression.passing_bablok import passing_bablok_line, published_bounds
from mrmc_jax.analysis.regression.readers import reader_distances


@dataclass(frozen=True)
class Terms:
    """The slope, the intercept, and the bias at each level. A bound that the study cannot give is infinite."""

    values: ByTerm
    bounds: Bounds
    bounds_at_zero: np.ndarray  # of the bias. They are the intercept's, unless it has Passing and Bablok's own.


def line_terms(means: CaseMeans, method: str, levels: np.ndarray, error_ratio: float, tail: float) -> Terms | None:
    """The distances for the two samples add in quadrature, as in MOVER (Zou 2013). None if there is no such line."""
    levels = np.append(0.0, levels)
    is_deming = method == "deming"
    line = deming_line(means, levels, error_ratio, tail) if is_deming else passing_bablok_line(means, levels, tail)
    if line is None:
        return None
    distances = line.distances
    if means.n_clusters < FEWEST_POINTS:
        distances = np.full_like(distances, np.inf)
    elif any(means.sampled):
        distances = np.hypot(distances, reader_distances(means, line, levels, tail))
    values = _without_rounding(line.values, means, levels)
    full_bounds = _without_rounding(line.values + distances * [[-1], [1]], means, levels)
    bounds = full_bounds.copy()
    if not is_deming and means.are_independent:
        bounds[:, 0], intercept_bounds = published_bounds(means, tail)
        share = _share_of_published(means, line.slope)
        if share == 1:
            bounds[:, 1] = intercept_bounds
        elif share > 0:
            bounds[:, 1] = share * np.array(intercept_bounds) + (1 - share) * bounds[:, 1]
    return Terms(values, _without_rounding(bounds, means, levels), full_bounds[:, 1])


def _share_of_published(means: CaseMeans, slope: float) -> float:
    """The published interval of the intercept is not for readings below zero: with both signs, it shrinks to nothing.

    It gives way to that of the bias at zero as the lowest reading falls from zero by the size of a typical residual, so
    that noise about zero makes no jump. This step is this package's own.
    """
    residuals = means.y - slope * means.x
    typical = max(float(np.abs(residuals - np.median(residuals)).mean()), means.rounding)
    return float(np.clip(1 + means.x.min() / typical, 0, 1))


def _without_rounding(terms: np.ndarray, means: CaseMeans, levels: np.ndarray) -> np.ndarray:
    """What is within rounding error of the line of identity is put on it, so that the last bits show no bias."""
    identity = np.append(1.0, np.zeros_like(levels))
    errors = means.rounding / means.x.std() * np.append(1.0, means.x.std() + np.abs(levels - means.x.mean()))
    return np.where(np.abs(terms - identity) <= errors, identity, terms)
