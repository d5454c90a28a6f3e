"""Confidence intervals from an `Estimate`, on the host, for any leading trial axes.

V gets Graybill and Wang's bounds on a sum of mean squares. Those assume equally precise readers, so the noise
terms' bounds are widened, where that is wider, to a log-scale t interval over the readers' own noise variances.
Robust intervals add whatever the cases' own spread shows beyond that. The mean gets a t interval.
MOVER (Zou 2013) joins the two for each limit. `docs/methods.md` has the formulas.
"""

from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import jax
import numpy as np
from scipy import special

from mrmc_jax.estimation.estimate import Estimate, Source
from mrmc_jax.inference.quantiles import Pair, chi_square_factors, ratio, t_quantile
from mrmc_jax.inference.robust import case_side

T = TypeVar("T")


@dataclass(frozen=True)
class Intervals:
    mean: Pair
    variance: Pair
    lower: Pair
    upper: Pair


def on_host(estimate: T) -> T:
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64 if leaf.dtype.kind == "f" else None), estimate)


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


def _over_readers(estimate: Estimate, df: np.ndarray, tail: float) -> Pair:
    """The margins of the noise part of V, below and above, as a mean of the readers' own variances."""
    noise, error, panel_df = panel_error(estimate)
    log_margin = t_quantile(panel_df.round(4), tail) * error
    # A small panel usually lacks the rare very noisy reader. This is the Cornish–Fisher term, on the log
    # scale, for a skewness of four times the CV, which is the inverse gamma's.
    skew = (5 * special.ndtri(tail) ** 2 + 4) / 6 * error**2
    # Downwards, a spread that equal readers would show by chance is left to the chi-square bound.
    by_chance = np.where(estimate.is_noise, 2 * estimate.terms**2 / df, 0).sum(-1)
    evident = np.clip(ratio((noise * error) ** 2, by_chance) - 1.5, 0, 1)
    most = 100  # far past any use, short of overflow
    return -noise * np.expm1(-evident * log_margin), noise * np.expm1(np.minimum(log_margin + skew, most))


@dataclass(frozen=True)
class _Margin:
    """The square of the distance from V to one of its bounds, and the part of that which comes from the cases."""

    whole: np.ndarray
    of_cases: np.ndarray

    def widened(self, of_cases: np.ndarray, weight: np.ndarray) -> "_Margin":
        excess = weight * np.maximum(of_cases**2 - self.of_cases, 0)
        return _Margin(self.whole + excess, self.of_cases + excess)


def _normal_margins(estimate: Estimate, tail: float) -> tuple[_Margin, _Margin, np.ndarray]:
    """The margins below and above V, and the variance of V over samples of cases."""
    terms, df, constants = np.asarray(estimate.terms), np.maximum(estimate.df, 1), estimate.systematic
    of_cases, (shrink, grow) = estimate.source != Source.READER, chi_square_factors(df, tail)
    variance, of_constants = np.where(of_cases, 2 * terms**2 / df, 0).sum(-1), 0
    if constants is not None:
        variance = variance + constants.variance
        of_constants = t_quantile(np.maximum(constants.df, 1), tail) ** 2 * constants.variance

    def margin(positive: np.ndarray, negative: np.ndarray, over_readers: np.ndarray) -> _Margin:
        squares = (terms * np.where(terms > 0, positive, negative)) ** 2
        of_noise = np.maximum(np.where(estimate.is_noise, squares, 0).sum(-1), over_readers**2)
        whole = np.where(estimate.is_noise, 0, squares).sum(-1) + of_noise
        return _Margin(whole + of_constants, np.where(of_cases, squares, 0).sum(-1) + of_constants)

    below, above = _over_readers(estimate, df, tail)
    return margin(shrink, grow, below), margin(grow, shrink, above), variance


def intervals(estimate: Estimate, multiplier: float, tail: float, method: str) -> Intervals:
    """Bounds that each leave the probability ``tail`` outside. ``estimate`` comes from `on_host`.

    ``method`` is "normal" or "robust". A robust interval always holds the normal one.
    """
    mean, variance = np.asarray(estimate.mean), np.asarray(estimate.variance)
    (error, df), u = mean_error(estimate), -special.ndtri(tail)
    of_mean = t_quantile(df, tail) * error
    below, above, over_cases = _normal_margins(estimate, tail)
    with np.errstate(invalid="ignore"):
        half = multiplier * np.sqrt(variance)

    together = np.zeros_like(mean)
    if method == "robust":
        assert estimate.influence is not None, "robust intervals need the readings"
        cases = case_side(estimate.influence, np.clip(ratio(2 * variance**2, over_cases, np.inf), 1, 1e12), tail)
        below, above = (
            below.widened(variance * cases.below, cases.weight),
            above.widened(variance * cases.above, cases.weight),
        )
        # Where the differences are skewed, the mean and V err together, and move one limit the same way.
        mean_over_cases = np.minimum(u * np.sqrt(np.abs(variance) * estimate.influence.mean_squares), of_mean)
        together = 2 * cases.weight * cases.correlation * mean_over_cases

    def bound(squared_margin: np.ndarray, side: int) -> np.ndarray:
        return np.maximum(variance + side * np.sqrt(squared_margin), 0)

    def reach(from_mean: np.ndarray, margin: _Margin, side: int, limit: int) -> np.ndarray:
        """MOVER, towards one ``side`` of V, for the lower (−1) or the upper (1) limit."""
        whole, of_cases = (
            np.abs(multiplier * np.sqrt(bound(part, side)) - half) for part in (margin.whole, margin.of_cases)
        )
        return np.sqrt(from_mean**2 + whole**2 + np.maximum(limit * together, 0) * of_cases)

    # The t quantile allows for variances above their estimates, and the inner bound supposes that they are below.
    inward, outward = partial(reach, u * error, below, -1), partial(reach, of_mean, above, 1)
    return Intervals(
        mean=(mean - of_mean, mean + of_mean),
        variance=(bound(below.whole, -1), bound(above.whole, 1)),
        lower=(mean - half - outward(-1), mean - half + inward(-1)),
        upper=(mean + half - inward(1), mean + half + outward(1)),
    )
