"""The JAX side of simulation.py. It runs in worker processes, so that one of them can be held to one core."""

import jax
import jax.numpy as jnp
import numpy as np
from measuring import best_time, timed

import mrmc_jax as mj
from mrmc_jax.checks import KINDS
from mrmc_jax.simulation.job import make_job
from mrmc_jax.simulation.random.draws import gamma, normals
from mrmc_jax.simulation.trials import over_trials


def describe():
    return f"JAX {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}"


def _setting(method, j, k, dtype):
    """The options, the job and a number of trials that keeps the devices busy for a fraction of a second."""
    jax.config.update("jax_enable_x64", dtype == "float64")
    options = {"n_readers": j, "n_cases": k, "method": method, "dtype": dtype}
    job = make_job(mj.NormalIG(), **options)
    return options, job, job.chunk * job.placement.n_devices * (100 if jax.default_backend() == "cpu" else 20)


def simulation(*work):
    """Seconds a trial when warm, the first call's further seconds, and the variance estimates."""
    options, _, n_trials = _setting(*work)

    def run():
        return jax.block_until_ready(mj.simulate(jax.random.key(0), mj.NormalIG(), n_trials=n_trials, **options))

    jax.clear_caches()
    first, trials = timed(run)
    warm = best_time(run)
    return warm / n_trials, first - warm, np.stack([getattr(trials, kind).variance for kind in KINDS], axis=1)


def draws_alone(method, j, k, dtype):
    """Seconds to make as many normal and gamma draws as a trial does, and add them up so that none is dropped."""
    _, job, n_trials = _setting(method, j, k, dtype)
    q = 2 * (j + 1)
    columns, shapes = k, np.full(3 * j, 6.0)
    if job.method == "wishart":
        columns, shapes = (q + 3) // 2, np.append(shapes, (k - 1 - np.arange(q)) / 2)

    def trial(key):
        first, second = normals(key, 2, 2, (j + 1, columns), np.dtype(dtype))
        return (first + second).sum() + gamma(key, 1, jnp.asarray(shapes, dtype)).sum()

    run = jax.jit(lambda key: over_trials(trial, key, n_trials, job.chunk, job.placement))
    return best_time(lambda: run(jax.random.key(0)).block_until_ready(), 6) / n_trials
