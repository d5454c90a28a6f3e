"""Limits of agreement with the mean (Jones et al. 2011; Christensen et al. 2020), on the host."""

import numpy as np

from mrmc_jax.estimation.table import MomentTable
from mrmc_jax.inference.intervals import chi_square_factors


def limits_with_mean(
    table: MomentTable, modality: int, n_replicates: int, multiplier: float, tail: float
) -> tuple[float, tuple[float, float]]:
    """The limit and Christensen's Graybill–Wang interval, from one crossed modality's two-way table.

    The variance is the mean squared distance of a reading from its case's mean: the reader, error and
    replicate sums of squares over the number of readings.
    """
    reader, case = table.row("reader"), table.row("case")
    rows = [reader, table.row("error"), table.replicate_rows.start + modality]
    df, sum_squares = np.asarray(table.df), np.asarray(table.sum_squares)
    n_cells = (df[reader] + 1) * (df[case] + 1)
    terms = sum_squares[rows] / n_cells / [1, 1, n_replicates]
    below, above = (np.linalg.norm(terms * factor) for factor in chi_square_factors(np.maximum(df[rows], 1), tail))
    limit, low, high = multiplier * np.sqrt(terms.sum() + np.array([0, -below, above]))
    return float(limit), (float(low), float(high))
