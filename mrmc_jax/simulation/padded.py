"""Simulate crossed two-modality studies whose numbers of readers and cases are traced.

A study is the corner of a larger one, so that a whole range of sizes compiles once.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mrmc_jax import x64
from mrmc_jax.estimation.crossed import Scatter, crossed_estimates
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.real_cases import for_real_cases
from mrmc_jax.inference.intervals import on_host
from mrmc_jax.kernels import kernel
from mrmc_jax.simulation.models.base import Model, with_dtype
from mrmc_jax.simulation.models.population import NormalGivenReaders, has_normal_cases
from mrmc_jax.simulation.models.real_cases import Clustered
from mrmc_jax.simulation.paths import draw
from mrmc_jax.simulation.placement import Placement, place
from mrmc_jax.simulation.trials import over_trials
from mrmc_jax.simulation.wishart import draw_scatters

_PADDED_CASES = (128, 512, 2048)
# A smaller size is worth its compilation for the long runs that confirm what the Wishart path found.
_SMALLEST_TO_CONFIRM = 48
MOST_DRAWN_CASES, _MOST_WISHART_CASES = _PADDED_CASES[-1], 1_000_000


def most_cases(model: Model) -> int:
    return _MOST_WISHART_CASES if has_normal_cases(model) else MOST_DRAWN_CASES


def _first(count: Array, length: int) -> Array:
    """1 for the first ``count`` of ``length`` places, and 0 for the padding."""
    return (jnp.arange(length, dtype=count.dtype) < count).astype(count.dtype)


@kernel("kinds", "padded", "n_trials", "placement")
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
    readers = _first(n_readers, j)

    def from_scatter(keys: Array) -> list[Estimate]:
        assert isinstance(model, NormalGivenReaders)
        found = crossed_estimates(replace(draw_scatters(keys, model._population(2), j, n_cases), present=readers))
        return [getattr(found, kind) for kind in kinds]

    def from_scores(key: Array) -> list[Estimate]:
        scores, cases = draw(key, model, (j, k, 2, 1), sizes.dtype), _first(n_cases, k)[None]
        parts = [scores[:, :, i, 0] for i in range(2)]
        means = [jnp.sum(part * cases, axis=1) / n_cases for part in parts]
        deviations = [(part - mean[:, None]) * cases for part, mean in zip(parts, means, strict=True)]
        found = crossed_estimates(Scatter(means, deviations, n_cases, readers))

        present = jnp.broadcast_to(readers[:, None] * cases, (1, 2, j, k))
        readings, clusters = (
            present * jnp.stack(parts)[None],
            model.clusters(k) if isinstance(model, Clustered) else None,
        )
        return [for_real_cases(getattr(found, kind), kind, readings, present, clusters=clusters) for kind in kinds]

    chunk = placement.chunk_for(2 * j * (4 * k or 16 * j + 80), trials_last=not k)
    return over_trials(jax.vmap(from_scores) if k else from_scatter, key, n_trials, chunk, placement)


def padded_estimates(
    key: Array,
    model: Model,
    kinds: tuple[str, ...],
    n_readers: int,
    n_cases: int,
    *,
    most_readers: int,
    n_trials: int,
    draw_scores: bool = False,
) -> list[Estimate]:
    """Each kind's estimates, on the host and in float64, with a leading trial axis.

    Robust intervals need ``draw_scores``. Without it, a model that has a Wishart path takes that.
    """
    padded = (_SMALLEST_TO_CONFIRM, *_PADDED_CASES) if has_normal_cases(model) else _PADDED_CASES
    k = next(size for size in padded if size >= n_cases) if draw_scores or not has_normal_cases(model) else 0
    sizes = np.array([n_readers, n_cases], np.float64)
    with x64.on_any_device():
        found = _estimates(key, with_dtype(model, np.float64), sizes, kinds, (most_readers, k), n_trials, place())
        return list(map(on_host, found))
