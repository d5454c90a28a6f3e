"""What the cases themselves say about the error of V, where normal theory says too little.

V is nearly a mean of one value for each cluster. Those values are skewed, so its bounds are taken on the log scale,
with a Cornish–Fisher term. A bound that is too low nearly always comes from a study that happened to miss the worst
cases, which no statistic of that study can show; so the upper bound also allows for a case that was not seen.
`docs/methods.md` has the formulas. The constants were tuned on other seeds than `docs/validation.md` reports.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mrmc_jax.estimation.estimate import Influence
from mrmc_jax.inference.quantiles import ratio, t_quantile

_MOST_LOG_MARGIN = 30.0  # far past any use, and short of overflow


@dataclass(frozen=True)
class CaseSide:
    weight: np.ndarray  # from 0 to 1: how far these margins stand in for normal theory's
    below: np.ndarray  # as a share of V
    above: np.ndarray
    correlation: np.ndarray  # of the mean and V


def _evidence_among_cases(influence: Influence, dispersion: np.ndarray) -> np.ndarray:
    """``dispersion`` is the variance of V that the cases show, over that of normal theory."""
    count = np.maximum(influence.count, 1)
    return np.clip((dispersion - 1 - _by_chance(influence, 3 / np.sqrt(count) + 20 / count)) / 0.4, 0, 1)


def _evidence_among_readings(influence: Influence) -> np.ndarray:
    return np.clip(influence.heavy_tails - _by_chance(influence, 1.5), 0, 1)


def _by_chance(influence: Influence, allowance: np.ndarray | float) -> np.ndarray:
    """What normal data may show without being widened. Fixed readers, with no other margin, are allowed nothing."""
    return np.where(influence.cases_alone, 0, allowance)


def _skewness_term(influence: Influence, u: float) -> np.ndarray:
    return np.maximum(ratio(influence.cubes, influence.squares**1.5), 0) * (2 * u**2 + 1) / 6


def _unseen_case(df: np.ndarray) -> np.ndarray:
    """Its influence on V, as a share of V."""
    return np.minimum(80 / df, 0.35)


def _unseen_cluster(influence: Influence) -> np.ndarray:
    """The same for a cluster, or a case, that is hard throughout: no number of its readings averages that away."""
    return np.minimum(4 / np.maximum(influence.count, 1), 0.35)


def _least_error(df: np.ndarray) -> np.ndarray:
    """A small study can hold none of a population's rare gross errors, and look normal.

    A sample of readers has margins of its own that absorb most of this. Fixed readers have none, so they get a floor.
    """
    return np.minimum(36 / df, 0.24)


def _correlation(influence: Influence) -> np.ndarray:
    """Less half of the standard error that it has for normal differences."""
    seen = ratio(influence.products, np.sqrt(influence.mean_squares * influence.squares))
    return np.sign(seen) * np.maximum(np.abs(seen) - 0.5 * np.sqrt(3 / np.maximum(influence.count, 1)), 0)


def _lower_margin(error: np.ndarray, u: float) -> np.ndarray:
    return -np.expm1(-u * error)


def case_side(influence: Influence, df: np.ndarray, tail: float) -> CaseSide:
    """``df`` is normal theory's degrees of freedom for V over samples of cases."""
    u, t = -special.ndtri(tail), t_quantile(np.maximum(influence.count - 1, 1).round(4), tail)
    error = np.sqrt(influence.squares * ratio(influence.count, influence.count - 1))
    evidence = np.maximum(_evidence_among_cases(influence, error**2 * df / 2), _evidence_among_readings(influence))
    unseen = np.maximum(_unseen_case(df), _unseen_cluster(influence))
    reach = np.hypot(error * (t + _skewness_term(influence, u)), u * evidence * unseen)
    reach = np.maximum(reach, np.where(influence.cases_alone, u * _least_error(df), 0))
    return CaseSide(
        weight=np.where(influence.cases_alone, 1, evidence),
        below=_lower_margin(error, u),
        above=np.expm1(np.minimum(reach, _MOST_LOG_MARGIN)),
        correlation=_correlation(influence),
    )
