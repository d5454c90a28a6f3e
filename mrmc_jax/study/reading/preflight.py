"""Refuse a large table that is past a limit, in seconds and before its cells are held as Python objects.

Every count here is at most what the full reading would find, so nothing that it would accept is refused.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from mrmc_jax.axes import AXES
from mrmc_jax.errors import InputError
from mrmc_jax.study.reading import capacity
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.study.reading.columns import ColumnRoles, find_column_roles
from mrmc_jax.study.reading.request import ColumnRequest

LEAST_CELLS, CELLS_A_CHUNK = 500_000, 1_000_000


def probable_column_roles(
    names: Sequence[str], request: ColumnRequest, stacked: Mapping[int, dict[str, str]]
) -> ColumnRoles | None:
    """None if they are unknown, or if the request leaves out rows or scores that would be counted here."""
    if request.where or request.by or request.missing or request.skip_hidden:
        return None
    for loosely in (False, True):
        with contextlib.suppress(InputError):
            return find_column_roles(names, request, stacked, loosely=loosely)
    return None


def _has_number(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.notna().to_numpy()
    values = column.to_numpy()
    start = np.ascontiguousarray(values if values.dtype.kind == "S" else values.astype("U4"))
    codes: np.ndarray = start.view(np.uint8 if start.dtype.kind == "S" else np.uint32).reshape(len(start), -1)
    return np.any((codes >= ord("0")) & (codes <= ord("9")), axis=1)


def check_chunks(chunks: Iterable[pd.DataFrame], width: int, layout: ColumnRoles | None, linked: bool) -> None:
    """The chunks' columns are named by their positions. Without a layout, only the cells are counted."""
    labels: dict[str, set[str]] = {axis: set() for axis in AXES}
    n_rows = n_readings = 0
    for chunk in chunks:
        if layout is None:
            n_rows += int(chunk.iloc[:, 0].notna().sum())
        else:
            scored = np.column_stack([_has_number(chunk[i]) for i in layout.scores])
            rows = scored.any(1)
            n_rows, n_readings = n_rows + int((rows | chunk.iloc[:, 0].notna()).sum()), n_readings + int(scored.sum())
            for axis, seen in labels.items():
                if axis in layout.wide:
                    seen.update(np.array(layout.wide[axis])[scored.any(0)])
                # The cases matter only in a product that their number alone would pass.
                elif axis in layout.labels and len(seen) <= CELLS_A_CHUNK:
                    seen.update(map(cell_text, chunk[layout.labels[axis]][rows].dropna().unique().tolist()))
        capacity.check_table_size(n_rows * width)
        # An iMRMC table's truth rows, one for each case, are no readings.
        truths = len(labels["case"]) if "truth" in labels["reader"] else 0
        shape = [max(len(seen - {"truth"}), 1) for seen in labels.values()]
        capacity.check_shape(shape[:3] if linked else shape, from_table=True)
        capacity.check_readings(n_readings - truths)
