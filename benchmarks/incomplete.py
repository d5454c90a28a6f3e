"""Time and memory for all four kinds of limits on simulated studies with missing readings, beside iMRMC.

Run `python benchmarks/incomplete.py`. iMRMC's `laBRBM` is timed too if `Rscript` can load that package.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from measuring import in_r, timed

import mrmc_jax as mj

LA_BRBM = """
study <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
seconds <- system.time(found <- laBRBM(study, modalitiesToCompare = c("A", "B")))[["elapsed"]]
cat("\\n", seconds, format(found$limits.of.agreement$var.1obs, digits = 15), "\\n")
"""


def simulated(n_readers, n_cases, missing, seed=0):
    rng, shape = np.random.default_rng(seed), (n_readers, n_cases, 2)
    sizes = [shape, (n_readers, n_cases, 1), (n_readers, 1, 2), (1, n_cases, 2), (1, n_cases, 1)]
    return sum(rng.normal(size=size) for size in sizes), rng.random(shape) > missing


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def time_limits(n_readers, n_cases, missing, repeats):
    """The first call's time, the median of the later ones, and this process's peak memory in GB."""
    jax.config.update("jax_enable_x64", True)
    # Each call gets a new mask, since the work on a design that was just seen is remembered.
    studies = (simulated(n_readers, n_cases, missing, seed) for seed in range(1 + repeats))
    times = [timed(lambda study=study: jax.block_until_ready(mj.limits(*study)))[0] for study in studies]
    return times[0], float(np.median(times[1:])), peak_gigabytes()


def time_analysis(n_readers, n_cases):
    study = mj.Study.from_scores(*simulated(n_readers, n_cases, 0.3))
    return timed(lambda: mj.analyze(study))[0], peak_gigabytes()


def in_a_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def time_sparse(path, cluster):
    return timed(lambda: mj.analyze(path, cluster=cluster))[0], peak_gigabytes()


def beside_imrmc():
    with tempfile.TemporaryDirectory() as folder:
        compare_on(str(Path(folder) / "study.csv"))


def compare_on(path):
    frame = mj.Study.from_scores(*simulated(10, 200, 0.2)).to_frame()
    frame.set_axis(["readerID", "caseID", "modalityID", "score"], axis=1).to_csv(path, index=False)
    first, warm, _ = in_a_new_process(time_limits, 10, 200, 0.2, 50)
    print("10 readers × 200 cases, 20% missing, float64")
    print(f"  limits(), all four kinds: {1000 * warm:.2f} ms warm, {first:.1f} s with compilation")
    if printed := in_r(LA_BRBM, path):
        theirs, variance = map(float, printed.split()[-2:])
        ours = mj.limits(*simulated(10, 200, 0.2), ss="reader-first").brbm.variance
        print(f"  iMRMC laBRBM, the call alone: {theirs:.1f} s, which is {theirs / warm:,.0f} times as long")
        print(f"  BRBM variance, reader-first: {ours:.12g} here, {variance:.12g} in iMRMC")


def growth():
    print("30 readers, 30% missing, float64")
    times = []
    for n_cases in (2_000, 20_000):
        first, warm, peak = in_a_new_process(time_limits, 30, n_cases, 0.3, 7)
        times.append(warm)
        print(f"  {n_cases:,} cases: {warm:.3f} s warm, {first:.1f} s with compilation, peak memory {peak:.2f} GB")
    print(f"  time grows {times[1] / times[0]:.1f}-fold")


def sparse():
    print("analyze() on a file of 200 readers, three to a case, compilation included")
    for n_cases, cluster in ((5_000, None), (20_000, None), (20_000, "patient")):
        rng = np.random.default_rng(0)
        readers = np.argsort(rng.random((n_cases, 200)), axis=1)[:, :3]
        case, seat, modality = np.indices((n_cases, 3, 2)).reshape(3, -1)
        scores = rng.normal(size=n_cases)[case] + rng.normal(size=len(case))
        columns = {"reader": readers[case, seat], "case": case, "modality": modality, "score": scores.round(3)}
        columns |= {cluster: case // 4} if cluster else {}
        with tempfile.TemporaryDirectory() as folder:
            pd.DataFrame(columns).to_csv(path := Path(folder, "study.csv"), index=False)
            seconds, peak = in_a_new_process(time_sparse, path, cluster)
        print(
            f"  {n_cases:,} cases{' in clusters of 4' if cluster else ''}: {seconds:.1f} s, peak memory {peak:.2f} GB"
        )


def largest():
    print("analyze() up to the limits on size, 30% missing, compilation included")
    for n_readers, n_cases in ((30, 83_333), (500, 5_000)):
        seconds, peak = in_a_new_process(time_analysis, n_readers, n_cases)
        print(f"  {n_readers} × {n_cases:,}: {seconds:.1f} s, peak memory {peak:.1f} GB")


def main():
    parts = {"imrmc": beside_imrmc, "growth": growth, "sparse": sparse, "largest": largest}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    only = parser.parse_args().only
    for name, part in parts.items():
        if only in (None, name):
            part()


if __name__ == "__main__":
    main()
