"""The speed of `simulate`, beside NumPy and iMRMC, on whatever devices JAX finds.

Run `python benchmarks/simulation.py`; on a TPU add `--float32`. It prints Markdown tables, and stops if any
implementation's estimates miss the true values. A trial draws a two-modality Normal-IG study and estimates all
four variances. Each time is the best of at least five runs that span at least 2.5 seconds.
"""

import argparse
import importlib
import multiprocessing
import os
import platform
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import numpy_baseline
from measuring import best_time, figure, print_table, timed

CAN_PIN = hasattr(os, "sched_setaffinity")
N_CORES = len(os.sched_getaffinity(0)) if CAN_PIN else os.cpu_count()
# (method, readers, cases, dtype): the speed-ups over single-threaded NumPy that are aimed at.
WORK = {
    ("scores", 5, 100, "float32"): (2.5, 4),
    ("scores", 5, 100, "float64"): (1, 2),
    ("auto", 5, 100, "float32"): (),
    ("auto", 5, 100, "float64"): (12,),
    ("auto", 5, 2000, "float64"): (200,),
    ("scores", 20, 500, "float32"): (),
    ("scores", 20, 500, "float64"): (),
    ("auto", 20, 500, "float64"): (),
}
IMRMC = """
suppressMessages(library(iMRMC))
config <- sim.NormalIG.Hierarchical.config(
  nR = 5, nC = 100, alpha_R = 6, alpha_tauR = 6, sigma_C = sqrt(0.4), sigma_tauC = sqrt(0.4))
trial <- function() { study <- sim.NormalIG.Hierarchical(config); laWRBM(study); laBRBM(study) }
invisible(trial())
seconds <- min(replicate(5, system.time(for (t in 1:5) trial())[["elapsed"]])) / 5
cat("", format(packageVersion("iMRMC")), seconds)
"""


def check(name, estimates):
    estimates = estimates.astype(float)
    errors = (estimates.mean(0) - numpy_baseline.TRUE_VARIANCES) / estimates.std(0, ddof=1) * len(estimates) ** 0.5
    if not np.all(np.abs(errors) < 5):
        sys.exit(f"{name} misses the true variances by {errors} standard errors")


def pin():
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ["JAX_PLATFORMS"] = "cpu"


def one_device_a_core():
    os.environ.update(JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES=str(N_CORES))


def in_jax(name, *arguments):
    return getattr(importlib.import_module("jax_timings"), name)(*arguments)


@cache
def time_numpy(algorithm, j, k, dtype):
    """Seconds a trial on one thread at the best of three chunk sizes; and that run, for the other cores to repeat."""
    load = 2 * j * (2 * j + 3 if algorithm is numpy_baseline.wishart else k)
    n_trials = max(200, 6_000_000 // load)
    runs = [
        partial(numpy_baseline.simulate, algorithm, n_trials, j, k, dtype, max(1, numbers // load))
        for numbers in (1 << 15, 1 << 17, 1 << 19)
    ]
    run = min(runs, key=lambda run: best_time(run, 2, 0))
    check(f"NumPy {algorithm.__name__}", run())
    return best_time(run) / n_trials, run, n_trials


@dataclass(frozen=True)
class Times:
    """Microseconds a trial."""

    effects: float
    pairs: float
    numpy_all_cores: float
    same_algorithm: float
    one_core: float | None
    jax: float
    sharded: float | None
    draws: float
    compile_seconds: float

    @property
    def numpy(self):
        return min(self.effects, self.pairs)


def measure(work, free, pinned, sharded, cores):
    def time_jax(worker):
        seconds, compiling, estimates = worker.submit(in_jax, "simulation", *work).result()
        check(f"JAX {work}", estimates)
        return 1e6 * seconds, compiling

    method, *study = work
    effects, pairs = (time_numpy(algorithm, *study) for algorithm in (numpy_baseline.effects, numpy_baseline.pairs))
    _, run, n_trials = min(effects, pairs, key=lambda found: found[0])
    seeds = range(2 * N_CORES)
    all_cores = best_time(lambda: [job.result() for job in [cores.submit(run, seed=seed) for seed in seeds]])
    same = pairs if method == "scores" else time_numpy(numpy_baseline.wishart, *study)
    warm, compiling = time_jax(free)
    return Times(
        effects=1e6 * effects[0],
        pairs=1e6 * pairs[0],
        numpy_all_cores=1e6 * all_cores / (n_trials * len(seeds)),
        same_algorithm=1e6 * same[0],
        one_core=time_jax(pinned)[0] if CAN_PIN else None,
        jax=warm,
        sharded=time_jax(sharded)[0] if WORK[work] else None,
        draws=1e6 * free.submit(in_jax, "draws_alone", *work).result(),
        compile_seconds=compiling,
    )


def ratio(slow, fast):
    return "" if slow is None or fast is None else f"{figure(slow / fast)}×"


def report(results):
    def table(title, header, cells):
        rows = [[f"{m}, {j}×{k:,}, {d}", *cells(t, WORK[m, j, k, d])] for (m, j, k, d), t in results.items()]
        print_table(title, ["work", *header], rows)

    def verdicts(t, targets):
        return ", ".join(f"{target}× {'met' if t.numpy / t.jax >= target else 'MISSED'}" for target in targets)

    table(
        "Microseconds a trial, warm",
        [
            *("NumPy, each effect", "NumPy, paired draws", "NumPy, all cores", "NumPy, same algorithm"),
            *("JAX, one core", "JAX", "JAX, a CPU device a core", "JAX, draws alone", "compiling (s)"),
        ],
        lambda t, _: vars(t).values(),
    )
    table(
        "Speed-up of JAX over NumPy drawing every reading (the faster of its two ways, unless named)",
        [
            *("over one thread", "targets", "over one thread, each effect", "a CPU device a core, over one thread"),
            *("both on one core", "both on all cores"),
        ],
        lambda t, targets: [
            ratio(t.numpy, t.jax),
            verdicts(t, targets),
            ratio(t.effects, t.jax),
            ratio(t.numpy, t.sharded),
            ratio(t.numpy, t.one_core),
            ratio(t.numpy_all_cores, t.jax),
        ],
    )
    table(
        "Where the gain over NumPy drawing each effect comes from (the factors multiply)",
        ["algorithm", "compiler and samplers", "further cores or devices"],
        lambda t, _: [
            ratio(t.effects, t.same_algorithm),
            ratio(t.same_algorithm, t.one_core),
            ratio(t.one_core, t.jax),
        ],
    )


def cold_start(dtype):
    def script(method):
        return (
            f"import jax, mrmc_jax as mj; jax.config.update('jax_enable_x64', {dtype == 'float64'}); "
            "jax.block_until_ready(mj.simulate(jax.random.key(0), mj.NormalIG(), n_readers=5, n_cases=100, "
            f"n_trials=20_000, method='{method}'))"
        )

    scripts = {f"JAX, {method}": script(method) for method in ("auto", "scores")}
    scripts["NumPy"] = f"import numpy_baseline as b; b.simulate(b.pairs, 20_000, 5, 100, '{dtype}', 128)"
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    run = partial(subprocess.run, check=True, cwd=Path(__file__).parent, env=environment)
    rows = [[name, timed(partial(run, [sys.executable, "-c", text]))[0]] for name, text in scripts.items()]
    print_table(f"Cold start: one whole process, 20,000 trials of 5×100, {dtype}", ["program", "seconds"], rows)


def imrmc(results, dtype):
    done = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", IMRMC], capture_output=True, text=True)
    if not done or done.returncode:
        print(f"\niMRMC was not timed: {' '.join(done.stderr.split()) if done else 'there is no Rscript'}")
        return
    version, seconds = done.stdout.split()[-2:]
    time = 1e6 * float(seconds)
    print_table(
        f"iMRMC {version}, 5×100: sim.NormalIG.Hierarchical, laWRBM and laBRBM",
        ["milliseconds a trial", f"speed-up of scores, {dtype}", f"speed-up of auto, {dtype}"],
        [[time / 1000, *(ratio(time, results[method, 5, 100, dtype].jax) for method in ("scores", "auto"))]],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--float32", action="store_true", help="leave out the float64 work")
    dtype = "float32" if parser.parse_args().float32 else "float64"
    pool = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))
    results = {}
    with (
        pool(1) as free,
        pool(1, initializer=pin) as pinned,
        pool(1, initializer=one_device_a_core) as sharded,
        pool(N_CORES) as cores,
    ):
        print(
            f"{free.submit(in_jax, 'describe').result()}; NumPy {np.__version__}; {N_CORES} {platform.machine()} cores"
        )
        for work in WORK:
            if work[3] in ("float32", dtype):
                print("measuring", *work, file=sys.stderr, flush=True)
                results[work] = measure(work, free, pinned, sharded, cores)
    report(results)
    cold_start(dtype)
    imrmc(results, dtype)


if __name__ == "__main__":
    main()
