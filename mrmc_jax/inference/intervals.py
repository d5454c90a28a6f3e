"""Confidence intervals from an `Estimate`, on the host, for any leading trial axes.

V gets Graybill and Wang's bounds on a sum of mean squares. Those assume equally precise readers, so the noise
terms' bounds are widened, where that is wider, to a log-scale t interval over the readers' own noise variances.
The mean gets a t interval. MOVER (Zou 2013) joins the two for each limit. `docs/methods.md` has the formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from scipy import special

from mrmc_jax.estimation.estimate import Estimate

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Intervals:
    mean: Pair
    variance: Pair
    lower: Pair
    upper: Pair


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    positive = denominator > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1), otherwise)


def _quantiles(function: Callable[..., np.ndarray], df: np.ndarray, tail: float) -> np.ndarray:
    """Trials share most of their degrees of freedom, and quantiles are slow."""
    distinct, index = np.unique(df, return_inverse=True)
    return function(distinct, tail)[index].reshape(df.shape)


def chi_square_factors(df: np.ndarray, tail: float) -> Pair:
    """How far below and above a mean square its exact bounds lie, as fractions of it."""
    low, high = 2 * _quantiles(special.gammaincinv, df / 2, tail), _quantiles(special.chdtri, df, tail)
    return np.abs(1 - df / high), np.abs(df / low - 1)


def on_host(estimate: Estimate) -> Estimate:
    return jax.tree.map(lambda leaf: np.asarray(leaf, bool if leaf.dtype == bool else np.float64), estimate)


def mean_error(estimate: Estimate) -> Pair:
    """The mean's standard error and degrees of freedom."""
    terms, df = np.asarray(estimate.mean_terms), np.asarray(estimate.df)
    variance = np.maximum(terms.sum(-1), estimate.mean_floor)
    # Satterthwaite's value collapses when terms cancel; no sum has fewer than its poorest positive term.
    fewest = np.where(terms > 1e-9 * variance[..., None], df, np.inf).min(-1)
    freedom = np.maximum(ratio(variance**2, ratio(terms**2, df).sum(-1), np.inf), fewest)
    return np.sqrt(variance), np.clip(freedom, 1, 1e9)


def panel_error(estimate: Estimate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The noise part of V, its relative standard error over panels of readers, and that error's freedom."""
    share, influence = np.asarray(estimate.spread.share), np.asarray(estimate.spread.influence)
    noise = share.sum(-1)
    error = ratio(np.sqrt((influence**2).sum(-1)), noise)
    return noise, error, np.maximum(ratio(noise**2, (share**2).sum(-1)) - 1, 1)


def _variance_margins(estimate: Estimate, tail: float) -> Pair:
    terms, df = np.asarray(estimate.terms), np.maximum(estimate.df, 1)
    shrink, grow = chi_square_factors(df, tail)

    noise, error, panel_df = panel_error(estimate)
    log_margin = -_quantiles(special.stdtrit, panel_df.round(4), tail) * error
    # A small panel usually lacks the rare very noisy reader. This is the Cornish–Fisher term, on the log
    # scale, for a skewness of four times the CV, which is the inverse gamma's.
    skew = (5 * special.ndtri(tail) ** 2 + 4) / 6 * error**2
    # Downwards, a spread that equal readers would show by chance is left to the chi-square bound.
    by_chance = np.where(estimate.is_noise, 2 * terms**2 / df, 0).sum(-1)
    evident = np.clip(ratio((noise * error) ** 2, by_chance) - 1.5, 0, 1)

    def margin(positive: np.ndarray, negative: np.ndarray, log_change: np.ndarray) -> np.ndarray:
        squares = (terms * np.where(terms > 0, positive, negative)) ** 2
        over_readers = noise * np.expm1(np.minimum(log_change, 100))  # far past any use, short of overflow
        of_noise = np.maximum(np.where(estimate.is_noise, squares, 0).sum(-1), over_readers**2)
        return np.sqrt(np.where(estimate.is_noise, 0, squares).sum(-1) + of_noise)

    return margin(shrink, grow, -evident * log_margin), margin(grow, shrink, log_margin + skew)


def intervals(estimate: Estimate, multiplier: float, tail: float) -> Intervals:
    """Bounds that each leave the probability ``tail`` outside. ``estimate`` comes from `on_host`."""
    mean, variance = np.asarray(estimate.mean), np.asarray(estimate.terms).sum(-1)
    error, df = mean_error(estimate)
    of_mean = -special.stdtrit(df, tail) * error
    below, above = _variance_margins(estimate, tail)
    bounds = np.maximum(variance - below, 0), np.maximum(variance + above, 0)

    with np.errstate(invalid="ignore"):
        half = multiplier * np.sqrt(variance)
    # The t quantile allows for variances above their estimates, and the inner bound supposes that they are below.
    inward = np.hypot(special.ndtri(tail) * error, half - multiplier * np.sqrt(bounds[0]))
    outward = np.hypot(of_mean, multiplier * np.sqrt(bounds[1]) - half)
    return Intervals(
        mean=(mean - of_mean, mean + of_mean),
        variance=bounds,
        lower=(mean - half - outward, mean - half + inward),
        upper=(mean + half - inward, mean + half + outward),
    )
