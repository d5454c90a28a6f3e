"""Fit the mean by least squares and the variance by a gamma regression, both over the cases."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from mrmc_jax.analysis.levels.basis import Axis, SpreadBasis
from mrmc_jax.analysis.tally import Tally
from mrmc_jax.inference.quantiles import ratio
from mrmc_jax.inference.sandwich import Errors, regression

# A term of the spread is left out up to the first number of standard errors, and counts in full from the second.
# A bend needs less evidence in a spread that is seen to change, and more in one that is otherwise flat.
_TREND, _BEND_IN_A_TREND, _BEND_ALONE = (2.0, 3.5), (1.0, 2.5), (3.0, 4.5)
# The mean bends only on clear evidence, since a straight line is what readers of a Bland-Altman plot expect.
_FOR_A_BENT_MEAN, _FEWEST_FOR_A_BENT_MEAN = 3.5, 30
# Where all readers agree, as at a level of zero, a few cases would otherwise decide the whole line.
_LEAST_RELATIVE_VARIANCE = 0.1
# This keeps the logarithm of the variance finite where a whole range of levels has no disagreement.
_RIDGE = 1e-4


@dataclass(frozen=True)
class Curve:
    basis: Callable[[np.ndarray], np.ndarray]
    coefficients: np.ndarray
    errors: Errors

    def at(self, levels: np.ndarray) -> np.ndarray:
        return self.basis(levels) @ self.coefficients

    def evidence(self) -> np.ndarray:
        """Each coefficient in standard errors."""
        return ratio(np.abs(self.coefficients), np.sqrt(self.errors.variances(np.eye(len(self.coefficients)))))


@dataclass(frozen=True)
class LevelFit:
    axis: Axis
    mean: Curve | None  # None where it is zero by definition
    line: Curve | None  # the mean as a straight line
    log_variance: Curve  # with every term, for the bands
    shrunk: np.ndarray  # its coefficients less the terms that chance explains, for the limits

    def mean_at(self, levels: np.ndarray) -> np.ndarray:
        return np.zeros_like(levels) if self.mean is None else self.mean.at(levels)

    def variance_at(self, levels: np.ndarray) -> np.ndarray:
        return np.exp(self.log_variance.basis(levels) @ self.shrunk)


def _gamma_regression(basis: np.ndarray, weights: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The coefficients of log E[squares]. The quasi-likelihood is concave, and takes squares of zero."""
    weights, first = weights / weights.sum(), np.eye(basis.shape[1])[0]
    scale, ridge = weights @ squares, _RIDGE * (1 - first)

    def relative(coefficients: np.ndarray) -> np.ndarray:
        return weights * squares / scale * np.exp(-np.clip(basis @ coefficients, -200, 200))

    found = scipy.optimize.minimize(
        lambda c: relative(c).sum() + weights @ basis @ c + ridge @ c**2 / 2,
        0 * first,
        jac=lambda c: (weights - relative(c)) @ basis + ridge * c,
        hess=lambda c: basis.T @ (basis * relative(c)[:, None]) + np.diag(ridge),
        method="trust-exact",
        options={"gtol": 1e-10},
    )
    return found.x + np.log(scale) * first


def _mean(tally: Tally, levels: np.ndarray, axis: Axis, weights: np.ndarray, *, bent: bool) -> Curve:
    def basis(at: np.ndarray) -> np.ndarray:
        columns = [np.ones_like(at), (at - axis.low) / (axis.high - axis.low), axis.forward(at) ** 2]
        return np.column_stack(columns[: 3 if bent else 2])

    return Curve(basis, *regression(tally.cells, basis(levels), weights, tally.shares, tally.mean))


def _kept(evidence: np.ndarray) -> np.ndarray:
    """The share of each coefficient that the limits keep."""
    trend, in_a_trend, alone = (np.interp(evidence, ends, (0, 1)) for ends in (_TREND, _BEND_IN_A_TREND, _BEND_ALONE))
    kept = np.maximum(trend[1] * in_a_trend, alone)
    return np.array([1, max(trend[1], kept[2:].max(initial=0) * in_a_trend[1]), *kept[2:]])


def _variance(tally: Tally, levels: np.ndarray, terms: SpreadBasis, mean: Curve | None) -> tuple[Curve, np.ndarray]:
    basis, weights = terms.at(levels), tally.weights
    squares = tally.about(np.zeros_like(levels) if mean is None else mean.at(levels))
    of_cases = tally.of_cases(squares)
    if mean is not None:
        # The differences lie closer to the fitted mean than to the true one, by that mean's variance.
        of_cases = of_cases + mean.errors.variances(mean.basis(levels))
    coefficients = _gamma_regression(basis, weights, of_cases)
    relative = squares / np.exp(basis @ coefficients)[tally.cells.case]
    curve = Curve(terms.at, coefficients, regression(tally.cells, basis, weights, tally.shares, relative)[1])
    shrunk = coefficients * _kept(curve.evidence())
    shrunk[0] = np.log(np.average(of_cases / np.exp(basis[:, 1:] @ shrunk[1:]), weights=weights))
    return curve, shrunk


def fit_levels(tally: Tally, levels: np.ndarray, *, has_mean: bool, sizes: bool) -> LevelFit:
    """``levels`` has one for each case. Those of cases without differences may be anything finite."""
    weights = tally.weights
    used = weights > 0
    axis = Axis.of(levels[used], sizes=sizes)
    terms = SpreadBasis.of(axis, levels[used], weights[used])
    if not has_mean:
        return LevelFit(axis, None, None, *_variance(tally, levels, terms, None))

    _, shrunk = _variance(tally, levels, terms, _mean(tally, levels, axis, weights, bent=False))
    variances = np.exp(terms.at(levels) @ shrunk)
    weights = weights / np.maximum(variances / np.average(variances, weights=weights), _LEAST_RELATIVE_VARIANCE)
    mean = line = _mean(tally, levels, axis, weights, bent=False)
    if used.sum() >= _FEWEST_FOR_A_BENT_MEAN and len(terms.mixing) > 2:
        bent = _mean(tally, levels, axis, weights, bent=True)
        mean = bent if bent.evidence()[2] > _FOR_A_BENT_MEAN else line
    return LevelFit(axis, mean, line, *_variance(tally, levels, terms, mean))
