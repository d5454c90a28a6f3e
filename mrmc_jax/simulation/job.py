"""Check a simulation's options, choose its path, and run one trial."""

import numbers
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike, DTypeLike

from mrmc_jax import x64
from mrmc_jax.checks import SUMS_OF_SQUARES, as_scalar, check_choice, check_count, check_number
from mrmc_jax.errors import InputError
from mrmc_jax.estimation.api import estimates, is_crossed
from mrmc_jax.estimation.arguments import HostOrDeviceArray, checked_mask, traced_number
from mrmc_jax.estimation.crossed import crossed_estimates
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.results import Limits
from mrmc_jax.simulation.models.base import Model, Shape, with_dtype
from mrmc_jax.simulation.models.population import NormalGivenReaders, has_normal_cases
from mrmc_jax.simulation.placement import Placement, place
from mrmc_jax.simulation.wishart import draw_scatter, fewest_smooth_cases

METHODS = ("auto", "scores", "wishart")
_MOST_READINGS = 500_000_000


def resolve_dtype(dtype: DTypeLike | None) -> np.dtype:
    try:
        resolved = jnp.result_type(float) if dtype is None else np.dtype(dtype)
    except TypeError:
        resolved = np.dtype(object)
    if resolved not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64; got {dtype!r}")
    if resolved == np.float64 and not x64.is_on():
        raise InputError(
            "float64 is switched off in JAX. Call jax.config.update('jax_enable_x64', True) at start-up, "
            "or ask for dtype='float32'"
        )
    return np.dtype(resolved)


def precision_of(options: Mapping[str, object]) -> AbstractContextManager[None]:
    """Where the table layer runs a job with these options: float64 is its default, whatever JAX's settings."""
    with x64.enable_x64():
        single = resolve_dtype(cast(DTypeLike, options.get("dtype"))) == np.float32
    return x64.enable_x64() if single else x64.on_any_device()


def check_size(shape: Shape) -> Shape:
    if np.prod(shape, dtype=float) > _MOST_READINGS:
        raise InputError(f"one study of shape {shape} has more than {_MOST_READINGS:,} readings to draw")
    return shape


def draw(key: Array, model: Model, shape: Shape, dtype: np.dtype) -> Array:
    scores = model.draw(key, shape, dtype)
    if jnp.shape(scores) != shape:
        raise InputError(
            f"{type(model).__name__}.draw returned shape {jnp.shape(scores)}; it must return the "
            f"(reader, case, modality, replicate) shape that it was given, {shape}"
        )
    return scores.astype(dtype)


@register_dataclass
@dataclass(frozen=True)
class Job:
    """A checked simulation. Only the static fields cause a compilation; on the Wishart path K is not one."""

    model: Model
    n_cases: HostOrDeviceArray
    mask: HostOrDeviceArray | None
    shape: Shape = field(metadata={"static": True})
    method: str = field(metadata={"static": True})
    ss: str = field(metadata={"static": True})
    chunk: int = field(metadata={"static": True})
    placement: Placement = field(metadata={"static": True})

    def trial(self, key: Array) -> Limits[Estimate]:
        if self.method == "wishart":
            assert isinstance(self.model, NormalGivenReaders)
            population = self.model._population(self.shape[2])
            return crossed_estimates(draw_scatter(key, population, self.shape[0], jnp.asarray(self.n_cases)))
        mask = None if self.mask is None else jnp.asarray(self.mask)
        return estimates(draw(key, self.model, self.shape, self.n_cases.dtype), mask, self.ss)


def _wishart_obstacle(model: Model, shape: Shape, mask: HostOrDeviceArray | None) -> str | None:
    if not has_normal_cases(model):
        return "a built-in model with normal case effects"
    if not is_crossed(shape, mask):
        return "a fully crossed design with two or more readers, cases and modalities and no replicates"
    return None


def _whole_cases(n_cases: ArrayLike | None) -> int | None:
    """The number of cases if it is known and whole. Any other has a meaning on the Wishart path alone."""
    number = as_scalar(n_cases)
    if isinstance(number, Tracer):
        return None
    if isinstance(number, numbers.Real) and not isinstance(number, numbers.Integral):
        number = check_number("n_cases", number, 0)
        return int(number) if number.is_integer() else None
    return check_count("n_cases", n_cases)


def make_job(
    model: Model,
    key: Array | None = None,
    *,
    n_readers: int | None = None,
    n_cases: ArrayLike | None = None,
    n_modalities: int | None = None,
    n_replicates: int | None = None,
    mask: ArrayLike | None = None,
    method: str = "auto",
    dtype: DTypeLike | None = None,
    ss: str = "type2",
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
) -> Job:
    """``key`` only tells where the caller wants the trials to run."""
    dtype = resolve_dtype(dtype)
    model = with_dtype(model, dtype)
    check_choice("method", method, METHODS)
    check_choice("ss", ss, SUMS_OF_SQUARES)
    if mask is not None and np.ndim(mask) not in (3, 4):
        raise InputError(
            f"mask must have the axes (reader, case, modality) and perhaps replicate; got {np.shape(mask)}"
        )

    readers, cases, modalities, replicates, *_ = (None, None, 2, 1) if mask is None else (*np.shape(mask), 1)
    n_cases = cases if n_cases is None else n_cases
    j, k = check_count("n_readers", readers if n_readers is None else n_readers), _whole_cases(n_cases)
    i = check_count("n_modalities", modalities if n_modalities is None else n_modalities)
    n = check_count("n_replicates", replicates if n_replicates is None else n_replicates)
    shape = (j, k or cases or 2, i, n)
    read = checked_mask(mask, shape if mask is not None and (np.ndim(mask) == 4 or n > 1) else shape[:3])

    obstacle = _wishart_obstacle(model, shape, read)
    if k is None and (obstacle or method == "scores"):
        needs = obstacle or "method to be 'auto' or 'wishart'"
        raise InputError(f"n_cases can be traced or fractional only on the Wishart path, which needs {needs}")
    if method == "wishart" and obstacle:
        raise InputError(f"method='wishart' needs {obstacle}. Use method='scores' or 'auto'")
    count = traced_number("n_cases", n_cases, dtype) if isinstance(n_cases, Tracer) else np.asarray(n_cases, dtype)
    if k is None and not isinstance(count, Tracer) and count < (fewest := fewest_smooth_cases(j, i)):
        raise InputError(f"n_cases must be a whole number below {fewest} at this size; got {n_cases!r}")
    # A Wishart trial costs about as much as a study with this many cases.
    columns = i * (j + 1) + 8
    if method == "auto":
        method = "wishart" if k is None or (not obstacle and k > columns) else "scores"

    placement = place(devices, (key, model, count, read))
    if method == "wishart":
        shape, load = (j, 0, i, n), j * i * columns * 2
    else:
        load = int(np.prod(shape)) * (1 if is_crossed(check_size(shape), read) else 8)
    chunk = placement.chunk_for(load) if chunk_size is None else check_count("chunk_size", chunk_size)
    return Job(model, count, read, shape, method, ss, chunk, placement)
