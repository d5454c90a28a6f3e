"""Simulate crossed two-modality studies whose numbers of readers and cases are traced.

A study is the corner of a larger one, so that a whole range of sizes compiles once.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mrmc_jax import x64
from mrmc_jax.estimation.crossed import Scatter, crossed_estimates
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.inference.intervals import on_host
from mrmc_jax.simulation.job import draw
from mrmc_jax.simulation.models.base import Model, with_dtype
from mrmc_jax.simulation.models.population import NormalGivenReaders, has_normal_cases
from mrmc_jax.simulation.placement import Placement, place
from mrmc_jax.simulation.trials import over_trials
from mrmc_jax.simulation.wishart import draw_scatter

_PADDED_CASES = (128, 512, 2048)
_MOST_WISHART_CASES = 1_000_000


def most_cases(model: Model) -> int:
    return _MOST_WISHART_CASES if has_normal_cases(model) else _PADDED_CASES[-1]


def _first(count: Array, length: int) -> Array:
    """1 for the first ``count`` of ``length`` places, and 0 for the padding."""
    return (jnp.arange(length, dtype=count.dtype) < count).astype(count.dtype)


@partial(jax.jit, static_argnames=("kinds", "padded", "n_trials", "placement"))
def _estimates(
    key: Array,
    model: Model,
    sizes: Array,
    kinds: tuple[str, ...],
    padded: tuple[int, int],
    n_trials: int,
    placement: Placement,
) -> list[Estimate]:
    """``padded`` is the readers and cases to draw; no cases means the Wishart path."""
    (n_readers, n_cases), (j, k) = sizes, padded

    def from_scores(key: Array) -> Scatter:
        scores, used = draw(key, model, (j, k, 2, 1), sizes.dtype), _first(n_cases, k)[None]
        parts = [scores[:, :, i, 0] for i in range(2)]
        means = [jnp.sum(part * used, axis=1) / n_cases for part in parts]
        return Scatter(means, [(part - mean[:, None]) * used for part, mean in zip(parts, means, strict=True)], n_cases)

    def trial(key: Array) -> list[Estimate]:
        if k:
            scatter = from_scores(key)
        else:
            assert isinstance(model, NormalGivenReaders)
            scatter = draw_scatter(key, model._population(2), j, n_cases)
        found = crossed_estimates(replace(scatter, present=_first(n_readers, j)))
        return [getattr(found, kind) for kind in kinds]

    return over_trials(trial, key, n_trials, placement.chunk_for(2 * j * (k or 4 * j + 20)), placement)


def padded_estimates(
    key: Array, model: Model, kinds: tuple[str, ...], n_readers: int, n_cases: int, *, most_readers: int, n_trials: int
) -> list[Estimate]:
    """Each kind's estimates, on the host and in float64, with a leading trial axis."""
    k = 0 if has_normal_cases(model) else next(size for size in _PADDED_CASES if size >= n_cases)
    sizes = np.array([n_readers, n_cases], np.float64)
    with x64.on_any_device():
        found = _estimates(key, with_dtype(model, np.float64), sizes, kinds, (most_readers, k), n_trials, place())
        return list(map(on_host, found))
