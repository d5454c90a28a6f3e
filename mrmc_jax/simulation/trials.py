"""Map a trial over keys: vmapped within a chunk, looped over chunks, sharded over devices.

Trial t always gets the key `fold_in(key, t)`, so neither the chunks nor the devices change its numbers.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mrmc_jax.simulation.bits import fold_in

T = TypeVar("T")

# Trials are numbered in 32 bits, with room for the last chunk's padding.
MOST_TRIALS = 4_000_000_000


def chunk_for(load: int, devices: tuple[Any, ...]) -> int:
    """Trials at a time, when each holds ``load`` numbers: a CPU wants them in cache, an accelerator wants many."""
    budget = 1 << (19 if devices[0].platform == "cpu" else 25)
    return max(1, budget // max(load, 64))


def split_evenly(n_trials: int, chunk: int, n_devices: int) -> tuple[int, int]:
    """The number and size of chunks that cover the trials with the least padding, equally on each device."""
    n_chunks = n_devices * math.ceil(n_trials / (chunk * n_devices))
    return n_chunks, math.ceil(n_trials / n_chunks)


def over_chunks(
    run: Callable[[Array, Array], T],
    key: Array,
    first: Any,
    layout: tuple[int, int],
    devices: tuple[Any, ...],
) -> T:
    """Stack ``run(keys, trial numbers)`` over the chunks of ``layout``, starting at trial ``first``."""
    n_chunks, chunk = layout

    # Recomputing a chunk in the backward pass keeps a gradient's memory bounded too.
    @jax.checkpoint
    def one(start: Array) -> T:
        numbers = start + jnp.arange(chunk, dtype=np.uint32)
        return run(jax.vmap(lambda number: fold_in(key, number))(numbers), numbers)

    starts = first + jnp.arange(n_chunks, dtype=np.uint32) * np.uint32(chunk)
    if len(devices) == 1 and list(devices) == jax.devices():
        return lax.map(one, starts)
    mesh, spec = Mesh(np.array(devices), ("trials",)), PartitionSpec("trials")
    sharded = jax.shard_map(lambda part: lax.map(one, part), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    results = sharded(starts)
    if jax.process_count() > 1:
        # Every host gets the whole result, so each can read it like a local array.
        results = lax.with_sharding_constraint(results, NamedSharding(mesh, PartitionSpec()))
    return results


def over_trials(trial: Callable[[Array], T], key: Array, n_trials: int, chunk: int, devices: tuple[Any, ...]) -> T:
    """Stack ``trial(key)`` over trials 0 to ``n_trials`` − 1."""
    layout = split_evenly(n_trials, chunk, len(devices))
    chunks = over_chunks(lambda keys, _: jax.vmap(trial)(keys), key, np.uint32(0), layout, devices)
    return jax.tree.map(lambda leaf: leaf.reshape(math.prod(layout), *leaf.shape[2:])[:n_trials], chunks)
