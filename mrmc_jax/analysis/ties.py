"""Scores that are equal but for floating-point error."""

import numpy as np


def with_exact_ties(values: np.ndarray, rounding: float) -> np.ndarray:
    """Values that differ by rounding error alone, as 0.1 + 0.2 does from 0.3, are made equal."""
    distinct, index = np.unique(values, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > rounding
    return distinct[starts][np.cumsum(starts) - 1][index]
