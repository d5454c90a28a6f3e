"""Memory and accuracy of `summarize` over very many float32 trials of a 5×100 Normal-IG study.

Run `python benchmarks/streaming.py`; `--trials N` replaces the default of 10^8. It prints Markdown tables.
"""

import argparse
import resource
import sys

import jax
from measuring import print_table, timed

import mrmc_jax as mj
from mrmc_jax.checks import KINDS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10**8)
    parser.add_argument("--method", choices=["auto", "scores", "wishart"], default="auto")
    arguments = parser.parse_args()
    options = {"n_readers": 5, "n_cases": 100, "n_trials": arguments.trials, "method": arguments.method}
    seconds, summary = timed(lambda: mj.summarize(jax.random.key(0), mj.NormalIG(), dtype="float32", **options))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    print_table(
        f"summarize, method {arguments.method}, float32, on {jax.device_count()} × {jax.devices()[0].device_kind}",
        ["trials", "seconds, compiling included", "peak host memory of the process (MB)"],
        [[arguments.trials, seconds, peak / 1e6]],
    )
    rows = []
    for kind in KINDS:
        found = getattr(summary, kind)
        values = f"{found.true_variance:.6f}", f"{found.mean_estimate:.6f}", f"{found.bias_se:.1e}"
        rows.append(
            [kind.upper(), *values, f"{found.bias / found.bias_se:+.2f}", f"{found.cv:.5f} ± {found.cv_se:.5f}"]
        )
    print_table("Accuracy", ["kind", "true variance", "mean estimate", "standard error", "error / SE", "CV"], rows)


if __name__ == "__main__":
    main()
