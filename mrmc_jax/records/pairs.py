"""The individual differences behind a comparison, and the level of each case."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np


class Pairs(NamedTuple):
    reader: int  # of the first reading
    cases: np.ndarray
    averages: np.ndarray
    differences: np.ndarray


def pairs(scores: np.ndarray, kind: str) -> Iterator[Pairs]:
    """Batches that are small enough for any number of pairs. A BRWM pair comes in both orders, as neither is first.

    ``scores`` is (reader, case, modality, replicate), with the comparison's modalities and NaN for gaps.
    """
    modalities = list(np.moveaxis(scores, 2, 0))
    sides = [(modalities[0], modalities[1])] if kind.endswith("BM") else [(part, part) for part in modalities]
    for (first, second), reader, replicate in product(sides, range(len(scores)), range(scores.shape[3])):
        own = (np.arange(len(second)) == reader) == kind.startswith("WR")
        cases = np.flatnonzero(~np.isnan(first[reader, :, replicate]))
        partners = second[np.ix_(own, cases)][:, :, replicate + 1 if kind == "WRWM" else 0 :]
        differences = first[reader, cases, replicate, None] - partners
        known = ~np.isnan(differences)
        if known.any():
            yield Pairs(reader, cases[np.nonzero(known)[1]], (partners + differences / 2)[known], differences[known])


def case_levels(scores: np.ndarray) -> np.ndarray:
    """The mean of each case's readings, in which each modality that has any counts equally; NaN if none has."""
    counts = np.sum(~np.isnan(scores), axis=(0, 3))
    means, read = np.nansum(scores, axis=(0, 3)) / np.maximum(counts, 1), np.sum(counts > 0, axis=1)
    return means.sum(1) / np.where(read > 0, read, np.nan)
