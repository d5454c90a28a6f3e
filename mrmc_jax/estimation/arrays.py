"""Code that runs in `jax.numpy` on JAX arrays, and in NumPy on NumPy's.

What follows from a design alone is worked out once. For a known mask, compiling that would take a hundred times as
long as running it, so it runs on the host. A traced mask takes the same code through JAX. Scores always do.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

T = TypeVar("T")
# A JAX or a NumPy array, and the module that goes with it.
Numbers: TypeAlias = Any
Namespace: TypeAlias = Any

_CELLS_IN_CACHE = 1 << 17
_ON_HOST = (np.ndarray, float, np.generic, int)


def namespace(*values: object) -> Namespace:
    # An analysis asks thousands of times, nearly always of plain NumPy values.
    for value in values:
        if not isinstance(value, _ON_HOST) and any(isinstance(leaf, Array) for leaf in jax.tree.leaves(value)):
            return jnp
    return np


def _divide(xp: Namespace, numerator: Numbers, denominator: Numbers) -> Numbers:
    return numerator * (1 / xp.where(xp.asarray(denominator) > 0, denominator, math.inf))


_divide_in_jax = jax.jit(partial(_divide, jnp), inline=True)


def divide(numerator: Numbers, denominator: Numbers) -> Numbers:
    """A ratio that is zero, with a finite gradient, where the denominator is not positive."""
    if namespace(numerator, denominator) is jnp:
        return _divide_in_jax(numerator, denominator)
    return _divide(np, numerator, denominator)


def root(variance: Numbers) -> Numbers:
    """A square root whose gradient at zero is zero, not NaN, so one absent effect spoils no other derivative."""
    if namespace(variance) is np:
        return np.sqrt(variance)
    return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))


def matmul(a: Numbers, b: Numbers) -> Numbers:
    # Accelerators multiply float32 at reduced precision unless told otherwise.
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST) if isinstance(a, Array) or isinstance(b, Array) else a @ b


einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def at(stack: T, index: int | slice | Array) -> T:
    """One entry, or several, of a pytree whose leaves share a leading axis."""
    return jax.tree.map(lambda leaf: leaf[index], stack)


def stacked(parts: list[T]) -> T:
    xp = namespace(parts)
    return jax.tree.map(lambda *leaves: xp.stack(leaves), *parts)


def where(condition: Numbers, yes: T, no: T) -> T:
    xp = namespace(condition, yes, no)
    return jax.tree.map(lambda a, b: xp.where(condition, a, b), yes, no)


def each(xp: Namespace, function: Callable[..., T], *stacks: object) -> T:
    """Stack a function's results over the leading axis of its arguments. JAX compiles it once for all."""
    if xp is jnp:
        return lax.map(lambda arguments: function(*arguments), stacks)
    return stacked([function(*at(stacks, index)) for index in range(len(jax.tree.leaves(stacks)[0]))])


def sum_over_cases(function: Callable[..., T], *arrays: Numbers) -> T:
    """A function that sums over the last axis of its arguments. NumPy takes blocks, which bounds its memory."""
    if namespace(arrays) is jnp:
        return function(*arrays)
    *slots, n_cases = arrays[0].shape
    step = max(_CELLS_IN_CACHE // math.prod(slots), 512)
    blocks = (
        function(*(None if array is None else array[..., start : start + step] for array in arrays))
        for start in range(0, n_cases, step)
    )
    return reduce(partial(jax.tree.map, np.add), blocks)


def settled(step: Callable[[Numbers], Numbers], start: Numbers) -> Numbers:
    """Repeat a step until it changes nothing."""
    if isinstance(start, Array):
        return lax.while_loop(lambda s: jnp.any(s[0] != s[1]), lambda s: (step(s[0]), s[0]), (start, start - 1))[0]
    while np.any((moved := step(start)) != start):
        start = moved
    return start
