"""Run the estimators on one study in float64, whatever the caller's JAX settings."""

from contextlib import suppress
from dataclasses import dataclass

import jax
import numpy as np

from mrmc_jax import x64
from mrmc_jax.estimation.incomplete.kinds import StudyEstimates, compare

# A study is analysed once, so compilation is most of its time. These cut that severalfold and do not slow the run.
_QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}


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
    found: StudyEstimates
    components: dict[str, np.ndarray]  # of the tables "each", "wrbm" and "brbm"


def _kernel(scores: jax.Array, mask: jax.Array, ss: str) -> tuple[StudyEstimates, dict[str, jax.Array]]:
    found = compare(scores, mask, ss)
    tables = {"wrbm": found.wrbm_table, "brbm": found.brbm_table}
    components = {name: table.components() for name, table in tables.items() if table is not None}
    return found, components | {"each": jax.vmap(lambda table: table.components())(found.table_each)}


_optimised = jax.jit(_kernel, static_argnames="ss")
_quick = jax.jit(_kernel, static_argnames="ss", compiler_options=_QUICK_COMPILE)


def compute(scores: np.ndarray, ss: str) -> Computed:
    """``scores`` has the axes (reader, case, modality, replicate), one or two modalities, and NaN for gaps."""
    mask = ~np.isnan(scores)
    arguments, rounding = (np.where(mask, scores, 0), mask, ss), Rounding.of(scores[mask])
    with x64.on_host():
        # These options are XLA's to rename; if it refuses them, the usual compiler gives the same numbers.
        with suppress(jax.errors.JaxRuntimeError):
            return Computed(rounding, *jax.device_get(_quick(*arguments)))
        return Computed(rounding, *jax.device_get(_optimised(*arguments)))
