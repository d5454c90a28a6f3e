"""Check a simulation's options, choose its path, and run one trial."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.tree_util import register_dataclass

from mrmc_jax.checks import SUMS_OF_SQUARES, check_choice, check_count
from mrmc_jax.errors import InputError
from mrmc_jax.estimation.api import checked_mask, estimates, is_crossed
from mrmc_jax.estimation.crossed import crossed_estimates
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.results import Limits
from mrmc_jax.simulation.model import Model, Shape, with_dtype
from mrmc_jax.simulation.normal import NormalGivenReaders
from mrmc_jax.simulation.trials import chunk_for
from mrmc_jax.simulation.wishart import draw_scatter

METHODS = ("auto", "scores", "wishart")
_MOST_READINGS = 500_000_000


def resolve_dtype(dtype: Any) -> np.dtype:
    try:
        resolved = jnp.result_type(float) if dtype is None else np.dtype(dtype)
    except TypeError:
        resolved = np.dtype(object)
    if resolved not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64; got {dtype!r}")
    if resolved == np.float64 and not jax.enable_x64.value:
        raise InputError(
            "float64 is switched off in JAX. Call jax.config.update('jax_enable_x64', True) at start-up, "
            "or ask for dtype='float32'"
        )
    return np.dtype(resolved)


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


def has_normal_cases(model: Model) -> bool:
    """Whether the model's own draws are the ones that the Wishart path reproduces."""
    if not isinstance(model, NormalGivenReaders) or type(model).draw is not NormalGivenReaders.draw:
        return False
    return all(getattr(model, name, None) is None for name in ("case_beta", "modality_case_beta"))


@register_dataclass
@dataclass(frozen=True)
class Plan:
    """A checked simulation. Only the static fields cause a compilation; on the Wishart path K is not one."""

    model: Any
    n_cases: Any
    mask: Any
    shape: Shape = field(metadata={"static": True})
    method: str = field(metadata={"static": True})
    ss: str = field(metadata={"static": True})
    chunk: int = field(metadata={"static": True})
    devices: tuple[Any, ...] = field(metadata={"static": True})

    def trial(self, key: Array) -> Limits[Estimate]:
        if self.method == "wishart":
            population = self.model._population(self.shape[2])
            return crossed_estimates(draw_scatter(key, population, self.shape[0], self.n_cases))
        return estimates(draw(key, self.model, self.shape, self.n_cases.dtype), self.mask, self.ss)


def _wishart_obstacle(model: Model, shape: Shape, mask: Any, traced: bool) -> str | None:
    j, k, i, _ = shape
    if not has_normal_cases(model):
        return "a built-in model with normal case effects"
    if not is_crossed((j, 2, *shape[2:]), mask):
        return "a fully crossed design with two or more readers and modalities and no replicates"
    if not traced and k - 1 < i * j:
        return f"n_cases − 1 to be at least readers × modalities, {i * j}; n_cases is {k}"
    return None


def make_plan(
    model: Model,
    *,
    n_readers: int | None = None,
    n_cases: Any = None,
    n_modalities: int | None = None,
    n_replicates: int | None = None,
    mask: Any = None,
    method: str = "auto",
    dtype: Any = None,
    ss: str = "type2",
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Plan:
    dtype = resolve_dtype(dtype)
    model = with_dtype(model, dtype)
    check_choice("method", method, METHODS)
    check_choice("ss", ss, SUMS_OF_SQUARES)
    if mask is not None and np.ndim(mask) not in (3, 4):
        raise InputError(
            f"mask must have the axes (reader, case, modality) and perhaps replicate; got {np.shape(mask)}"
        )

    traced = isinstance(n_cases, Tracer)
    defaults = (None, None, 2, 1) if mask is None else (*np.shape(mask), 1)
    given = {"n_readers": n_readers, "n_cases": 2 if traced else n_cases}
    given |= {"n_modalities": n_modalities, "n_replicates": n_replicates}
    j, k, i, n = (
        check_count(name, default if value is None else value)
        for (name, value), default in zip(given.items(), defaults, strict=False)
    )
    shape = (j, k, i, n)
    mask = checked_mask(mask, shape if np.ndim(mask) == 4 or n > 1 else shape[:3])

    obstacle = _wishart_obstacle(model, shape, mask, traced)
    if traced and (obstacle or method == "scores"):
        raise InputError(f"n_cases can be traced only on the Wishart path, which needs {obstacle or 'to be allowed'}")
    if method == "wishart" and obstacle:
        raise InputError(f"method='wishart' needs {obstacle}. Use method='scores' or 'auto'")
    # A Wishart trial costs about as much as a study with this many cases.
    columns = i * (j + 1) + 8
    if method == "auto":
        method = "wishart" if traced or (not obstacle and k > columns) else "scores"

    devices = tuple(jax.devices() if devices is None else devices)
    if not devices or not all(isinstance(device, jax.Device) for device in devices):
        raise InputError(f"devices must be a list of JAX devices, such as jax.devices()[:2]; got {devices!r}")
    if method == "wishart":
        shape, load = (j, 0, i, n), j * i * columns * 2
    else:
        load = j * k * i * n * (1 if is_crossed(check_size(shape), mask) else 8)
    chunk = chunk_for(load, devices) if chunk_size is None else check_count("chunk_size", chunk_size)
    n_cases = n_cases.astype(dtype) if traced else np.asarray(k, dtype)
    return Plan(model, n_cases, mask, shape, method, ss, chunk, devices)
