"""The individual differences behind a comparison, for plots."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mrmc_jax.records.analysis import AnalysisRecord, readings
from mrmc_jax.records.comparison import Comparison


def by_modality(result: AnalysisRecord, names: tuple[str, ...]) -> np.ndarray:
    """The (modality, reader, case, replicate) scores on the working scale, with NaN for gaps."""
    return np.moveaxis(readings(result.study, names, result.options), 2, 0)


def pairs(result: AnalysisRecord, row: Comparison) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Batches of (the first reading's reader, averages, differences): small enough for any number of pairs.

    A BRWM pair comes in both orders, as neither reader is first.
    """
    scores = by_modality(result, row.modalities)
    sides = [(scores[0], scores[1])] if row.kind.endswith("BM") else [(part, part) for part in scores]
    for (first, second), reader in product(sides, range(len(scores[0]))):
        own = (np.arange(len(second)) == reader) == row.kind.startswith("WR")
        for replicate in range(first.shape[2]):
            cases = ~np.isnan(first[reader, :, replicate])
            partners = second[own, :, replicate + 1 if row.kind == "WRWM" else 0 :][:, cases]
            differences = first[reader, cases, replicate, None] - partners
            known = ~np.isnan(differences)
            if known.any():
                yield reader, (partners + differences / 2)[known], differences[known]
