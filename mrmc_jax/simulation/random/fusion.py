"""Control over what XLA's CPU compiler fuses. It changes speed, never values."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

T = TypeVar("T")


def once(compute: Callable[[], T]) -> T:
    """Run ``compute`` as a step of its own and keep its result in memory.

    Left alone, XLA copies a cheap-looking hash into each of its users, where it is repeated and often not
    vectorised. The CPU compiler removes optimisation barriers before it fuses, but it does not fuse across a
    conditional, and the barrier hides for long enough that this one is always taken.
    """
    compute = jax.jit(compute)

    def never() -> T:
        # `zeros_like` keeps how a result varies over the devices of a `shard_map`, on which both branches must agree.
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))

    return lax.platform_dependent(cpu=lambda: lax.cond(lax.optimization_barrier(True), compute, never), default=compute)
