"""Time and memory for all four kinds of limits on simulated studies with missing readings, beside iMRMC.

Run `python benchmarks/incomplete.py`. iMRMC's `laBRBM` is timed too if `Rscript` can load that package.
"""

import argparse
import json
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import mrmc_jax as mj

LA_BRBM = """
suppressMessages(library(iMRMC))
study <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
seconds <- system.time(found <- laBRBM(study, modalitiesToCompare = c("A", "B")))[["elapsed"]]
cat("\\n", seconds, format(found$limits.of.agreement$var.1obs, digits = 15), "\\n")
"""


def simulated(n_readers, n_cases, missing):
    rng, shape = np.random.default_rng(0), (n_readers, n_cases, 2)
    sizes = [shape, (n_readers, n_cases, 1), (n_readers, 1, 2), (1, n_cases, 2), (1, n_cases, 1)]
    return sum(rng.normal(size=size) for size in sizes), rng.random(shape) > missing


def seconds(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def time_limits(n_readers, n_cases, missing, repeats):
    """The first call's time, the median of the later ones, and this process's peak memory in GB."""
    jax.config.update("jax_enable_x64", True)
    scores, mask = simulated(n_readers, n_cases, missing)
    times = [seconds(lambda: jax.block_until_ready(mj.limits(scores, mask)))[0] for _ in range(1 + repeats)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return times[0], float(np.median(times[1:])), peak / 1e9


def in_a_new_process(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(time_limits, arguments)


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def has_imrmc():
    probe = ["Rscript", "-e", "library(iMRMC)"]
    return shutil.which("Rscript") and subprocess.run(probe, capture_output=True, check=False).returncode == 0


def verdict(met):
    return "met" if met else "MISSED"


def beside_imrmc(path):
    frame = mj.Study.from_scores(*simulated(10, 200, 0.2)).to_frame()
    frame.set_axis(["readerID", "caseID", "modalityID", "score"], axis=1).to_csv(path, index=False)
    command = sys.executable, "-m", "mrmc_jax", "analyze", path, "--json"
    first, warm, _ = in_a_new_process(10, 200, 0.2, 50)
    whole = np.median([seconds(lambda: output_of(*command))[0] for _ in range(3)])
    print("10 readers × 200 cases, 20% missing, float64")
    print(f"  limits(), all four kinds: {1000 * warm:.2f} ms warm, {first:.1f} s with compilation")
    print(f"  analyze --json, whole process: {whole:.2f} s")
    if not has_imrmc():
        print("  iMRMC: not installed, so no ratios")
        return

    theirs, variance = map(float, output_of("Rscript", "-e", LA_BRBM, path).split()[-2:])
    rows = json.loads(output_of(*command, "--ss", "reader-first"))["comparisons"]
    (ours,) = (row["variance"] for row in rows if row["kind"] == "BRBM")
    print(f"  iMRMC laBRBM, the call alone: {theirs:.1f} s")
    print(f"  BRBM variance, reader-first: {ours:.12g} here, {variance:.12g} in iMRMC")
    print(f"  warm: 1/{theirs / warm:,.0f} of iMRMC's time (target 1/1,000: {verdict(theirs > 1000 * warm)})")
    print(f"  whole process: 1/{theirs / whole:.1f} (target 1/10: {verdict(theirs > 10 * whole)})")


def growth():
    print("30 readers, 30% missing, float64")
    times = []
    for n_cases in (2_000, 20_000):
        first, warm, peak = in_a_new_process(30, n_cases, 0.3, 7)
        times.append(warm)
        print(f"  {n_cases:,} cases: {warm:.3f} s warm, {first:.1f} s with compilation, peak memory {peak:.2f} GB")
    print(f"  time grows {times[1] / times[0]:.1f}-fold (target at most 12: {verdict(times[1] <= 12 * times[0])})")
    print(f"  peak memory {peak:.2f} GB (target under 2: {verdict(peak < 2)})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["imrmc", "growth"], help="run one of the two parts")
    only = parser.parse_args().only
    if only != "growth":
        with tempfile.TemporaryDirectory() as folder:
            beside_imrmc(str(Path(folder) / "study.csv"))
    if only != "imrmc":
        growth()


if __name__ == "__main__":
    main()
