"""Quantiles for many trials at once."""

from collections.abc import Callable

import numpy as np
from scipy import special

Pair = tuple[np.ndarray, np.ndarray]
Ends = tuple[float, float]  # of one study's interval


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    positive = denominator > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1), otherwise)


def _shared(function: Callable[..., np.ndarray], df: np.ndarray, tail: float) -> np.ndarray:
    """Trials share most of their degrees of freedom, and quantiles are slow."""
    if np.size(df) < 32:
        return function(df, tail)
    distinct, index = np.unique(df, return_inverse=True)
    return function(distinct, tail)[index].reshape(np.shape(df))


def t_quantile(df: np.ndarray, tail: float) -> np.ndarray:
    """The point that has the probability ``tail`` above it."""
    return -_shared(special.stdtrit, df, tail)


def chi_square_factors(df: np.ndarray, tail: float) -> Pair:
    """How far below and above a mean square its exact bounds lie, as fractions of it."""
    low, high = 2 * _shared(special.gammaincinv, df / 2, tail), _shared(special.chdtri, df, tail)
    return np.abs(1 - df / high), np.abs(df / low - 1)
