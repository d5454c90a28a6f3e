"""The speed of `simulate`, beside NumPy and iMRMC.

Run `python benchmarks/simulation.py`; on a TPU add `--float32`. It prints Markdown tables, and stops if any
implementation's estimates miss the true values. A trial draws a two-modality study and estimates all four variances.
The like-for-like ratios come from one process that is held to one core, in which JAX and NumPy take turns.
"""

import argparse
import importlib
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from measuring import figure, in_r, print_table

IMRMC = """
config <- sim.NormalIG.Hierarchical.config(
  nR = 5, nC = 100, alpha_R = 6, alpha_tauR = 6, sigma_C = sqrt(0.4), sigma_tauC = sqrt(0.4))
trial <- function() { study <- sim.NormalIG.Hierarchical(config); laWRBM(study); laBRBM(study) }
invisible(trial())
cat("", format(packageVersion("iMRMC")), min(replicate(5, system.time(for (t in 1:5) trial())[["elapsed"]])) / 5)
"""


def pin():
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ["JAX_PLATFORMS"] = "cpu"


def in_jax(name, *arguments):
    return getattr(importlib.import_module("jax_timings"), name)(*arguments)


def in_a_new_process(initializer, *job):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer) as pool:
        return pool.submit(in_jax, *job).result()


def ratio(slow, fast):
    return "" if slow is None else f"{figure(slow / fast)}×"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--float32", action="store_true", help="leave out the float64 work")
    parser.add_argument("--one-core", action="store_true", help="leave out the table for all cores and devices")
    options = parser.parse_args()
    dtype = "float32" if options.float32 else "float64"
    print(f"NumPy {np.__version__}; {os.cpu_count()} {platform.machine()} cores")

    if not options.one_core:
        devices, rows = in_a_new_process(None, "alone", dtype)
        print_table(f"Microseconds a trial on {devices}, with all cores", ["work", "JAX"], rows)
    if not hasattr(os, "sched_setaffinity"):
        print("\nThis system cannot hold a process to one core, so there are no like-for-like ratios.")
        return

    times = in_a_new_process(pin, "beside_numpy", dtype)
    print_table(
        "Microseconds a trial, warm, on one core each",
        ["work", "NumPy", "JAX", "speed-up", "JAX over crossed scores", "first call (s)", "over crossed auto's"],
        [
            [
                *(name, t.numpy, t.jax, ratio(t.numpy, t.jax), ratio(t.jax, t.crossed)),
                *(t.first, ratio(t.first, times["5 × 100, auto"].first)),
            ]
            for name, t in times.items()
        ],
    )
    if found := in_r(IMRMC):
        version, seconds = found.split()[-2:]
        crossed = {name: t.jax for name, t in times.items() if name.startswith("5 × 100, ")}
        print_table(
            f"iMRMC {version}, 5 × 100: sim.NormalIG.Hierarchical, laWRBM and laBRBM",
            ["milliseconds a trial", *crossed],
            [[1000 * float(seconds), *(ratio(1e6 * float(seconds), time) for time in crossed.values())]],
        )


if __name__ == "__main__":
    main()
