"""One estimate with its interval, as a table's cell."""

import numpy as np

from mrmc_jax.presentation.cells import number
from mrmc_jax.presentation.tables.table import cell


def value_cell(value: float, low: float | None, high: float | None) -> str:
    """Three digits of the value, or enough to show how far a correlation or a share is from 1. None is unknown."""
    known = [each for each in (value, low, high) if each is not None]
    span = float(np.ptp(known))
    scale = min(max(abs(value), span), max(10 * span, 1e-3 * abs(value)))
    shown, *ends = ("unknown" if each is None else number(each, scale) for each in (value, low, high))
    return cell(shown, *ends) if len(known) > 1 else shown
