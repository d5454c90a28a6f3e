"""Run the estimators on one study in float64, whatever the caller's JAX settings."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np

from mrmc_jax import x64
from mrmc_jax.estimation.estimate import Numbers
from mrmc_jax.estimation.incomplete.kinds import StudyEstimates, compare
from mrmc_jax.estimation.real_cases import RowEstimates, rows_for_real_cases
from mrmc_jax.kernels import kernel
from mrmc_jax.records.analysis import Options

T = TypeVar("T")

_SMALL_STUDY = 300_000  # cells
# A study is analysed once, so compilation is most of its time. These cut that severalfold and do not slow the run.
_QUICK_COMPILE: dict[str, object] = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}


@dataclass(frozen=True)
class Rounding:
    """What float64 cannot tell from zero in this study."""

    difference: float
    variance: float  # between readers, whose tables also hold the variance of the cases

    @classmethod
    def of(cls, readings: np.ndarray) -> "Rounding":
        eps = float(np.finfo(np.float64).eps)
        difference = 4 * eps * float(np.abs(readings).max())
        return cls(difference, difference**2 + 256 * eps * float(readings.var()))


@dataclass(frozen=True)
class Computed:
    rounding: Rounding
    found: StudyEstimates  # with cases taken as independent and readers as a sample
    components: dict[str, np.ndarray]  # of the tables "each", "wrbm" and "brbm"
    rows: RowEstimates


def _tables(scores: jax.Array, mask: jax.Array, ss: str) -> tuple[StudyEstimates, dict[str, Numbers]]:
    found = compare(scores, mask, ss)
    tables = {"wrbm": found.wrbm_table, "brbm": found.brbm_table}
    components = {name: table.components() for name, table in tables.items() if table is not None}
    return found, components | {"each": jax.vmap(lambda table: table.components())(found.table_each)}


def _compiled(function: Callable[..., T], *static: str) -> Callable[..., T]:
    quick, usual = (kernel(*static, options=how)(function) for how in (_QUICK_COMPILE, None))

    def run(*arguments: object) -> T:
        # These options are XLA's to rename; if it refuses them, the usual compiler gives the same numbers.
        with suppress(jax.errors.JaxRuntimeError):
            return jax.device_get(quick(*arguments))
        return jax.device_get(usual(*arguments))

    return run


# Two kernels, so that the first and larger is not compiled again for clusters or fixed readers.
_find_tables, _find_rows = _compiled(_tables, "ss"), _compiled(rows_for_real_cases, "fixed_readers", "ss")


def _rounded_up(size: int, least: int, steps: int) -> int:
    """The next size on a scale that starts at ``least`` and has so many steps each time that it doubles."""
    step = max(1 << (max(size - 1, 1).bit_length() - 1), steps) // steps
    return max(-(-size // step) * step, least)


def padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """One of a few shapes, so that a neighbouring study compiles nothing. Gaps change no result.

    Padding costs a small study nothing that can be noticed, and a large one memory, so a large one gets less.
    """
    n_readers, n_cases, n_modalities, n_replicates = shape
    replicates = n_replicates if n_replicates <= 2 else _rounded_up(n_replicates, 4, 1)
    coarse = (_rounded_up(n_readers, 8, 1), _rounded_up(n_cases, 128, 1), n_modalities, replicates)
    if math.prod(coarse) <= _SMALL_STUDY:
        return coarse
    return n_readers, _rounded_up(n_cases, 1, 8), n_modalities, n_replicates


def compute(scores: np.ndarray, clusters: np.ndarray | None, options: Options) -> Computed:
    """``scores`` has the axes (reader, case, modality, replicate), one or two modalities, and NaN for gaps."""
    room = [(0, padded - size) for size, padded in zip(scores.shape, padded_shape(scores.shape), strict=True)]
    mask, filled = np.pad(~np.isnan(scores), room), np.pad(np.nan_to_num(scores), room)
    clusters = None if clusters is None else np.pad(clusters, room[1])
    with x64.on_host():
        found, components = _find_tables(filled, mask, options.ss)
        rows = _find_rows(found, filled, mask, clusters, options.fixed_readers, options.ss)
    return Computed(Rounding.of(scores[~np.isnan(scores)]), found, components, rows)
