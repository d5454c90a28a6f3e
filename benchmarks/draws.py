"""The package's samplers beside jax.random's.

Run `python benchmarks/draws.py`. Each sampler is vmapped over trials' keys, as a simulation uses it, and its draws
are written to memory. It prints a Markdown table of nanoseconds a draw, the best of five.
"""

import jax
import jax.numpy as jnp
import numpy as np
from measuring import best_time, figure, print_table

from mrmc_jax.simulation.random import bits, draws

N_KEYS, N_DRAWS = 500, 1000


def samplers(dtype):
    """Name: ours and the library's, as functions of a key and an array of gamma shapes."""
    unsigned = f"uint{8 * dtype.itemsize}"
    return {
        "random words": (
            lambda key, a: bits.words(key, 1, (a.size // 2,), dtype),
            lambda key, a: jax.random.bits(key, a.shape, unsigned),
        ),
        "normal": (
            lambda key, a: draws.normals(key, 1, 2, (a.size // 2,), dtype),
            lambda key, a: jax.random.normal(key, a.shape, dtype),
        ),
        "gamma(6)": (
            lambda key, a: draws.gamma(key, 1, a),
            lambda key, a: jax.random.gamma(key, a, dtype=dtype),
        ),
        "beta(6, 3)": (
            lambda key, a: draws.beta(key, 1, a, a / 2),
            lambda key, a: jax.random.beta(key, a, a / 2, dtype=dtype),
        ),
    }


def nanoseconds(sampler, size, dtype):
    run = jax.jit(jax.vmap(sampler, (0, None)))
    arguments = jax.random.split(jax.random.key(0), N_KEYS), jnp.full(size, 6, dtype)
    jax.block_until_ready(run(*arguments))
    return 1e9 * best_time(lambda: jax.block_until_ready(run(*arguments))) / (N_KEYS * size)


def main():
    rows = []
    for dtype in map(np.dtype, ["float32"] if jax.default_backend() == "tpu" else ["float32", "float64"]):
        jax.config.update("jax_enable_x64", dtype == np.float64)
        for name, pair in samplers(dtype).items():
            # A 5×100 study needs about a thousand normal draws, but only fifteen gamma draws.
            size = {"gamma(6)": 15, "beta(6, 3)": 100}.get(name, N_DRAWS)
            ours, theirs = (nanoseconds(sampler, size, dtype) for sampler in pair)
            rows.append([name, dtype.name, size, ours, theirs, f"{figure(theirs / ours)}×"])
    title = f"Nanoseconds a draw, JAX {jax.__version__} on {jax.devices()[0].device_kind}"
    print_table(title, ["draw", "dtype", "draws a key", "mrmc_jax", "jax.random", "speed-up"], rows)


if __name__ == "__main__":
    main()
