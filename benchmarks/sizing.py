"""The power that `size` prints, beside that of `analyze` on studies that NumPy draws; and the time of a usual search.

Run `python benchmarks/sizing.py`.
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
from measuring import print_table

import mrmc_jax as mj

MODEL = mj.OffsetNormalIG(reader_variance=0.05, modality_reader_variance=0.02, tau=0.1)
CLUSTERED = mj.RealCases(**vars(MODEL), cases_per_cluster=3, difficulty=0.3)
PLANS = {
    "crossed": (MODEL, {"margin": 3.1, "n_readers": 6}),
    "split plot": (MODEL, {"margin": 3.6, "n_readers": 8, "design": "split-plot", "kind": "BRBM"}),
    "device": (MODEL, {"margin": 3.9, "n_readers": 7, "design": "device"}),
    "one reader": (replace(MODEL, tau=0.5), {"margin": 4, "n_readers": 1}),
    "fixed readers": (MODEL, {"margin": 2.9, "n_readers": 3, "fixed_readers": True}),
    "replicates": (MODEL, {"width": 1.3, "n_readers": 5, "n_replicates": 2, "kind": "WRWM"}),
    "unequal cases in clusters": (CLUSTERED, {"margin": 3.3, "n_readers": 6}),
}


def draw(rng, model, shape):
    """The model as the manual describes it."""
    (j, k, i, _), normal = shape, rng.standard_normal
    clusters = np.arange(k) // int(getattr(model, "cases_per_cluster", 1))

    def of_cases(shape, name):
        share = getattr(model, name, 0)
        return np.sqrt(1 - share) * normal(shape) + np.sqrt(share) * normal(shape)[:, clusters]

    shared = np.sqrt(model.reader_scale / rng.gamma(model.reader_shape, size=(j, 1, 1, 1)))
    own = np.sqrt(model.modality_reader_scale / rng.gamma(model.modality_reader_shape, size=(j, 1, i, 1)))
    errors = shared * of_cases((j, k, 1, 1), "noise_correlation") + own * of_cases(shape, "noise_correlation")
    errors += np.sqrt(model.modality_case_variance) * of_cases((1, k, i, 1), "case_correlation")
    difficulty = getattr(model, "difficulty", 0)
    scores = errors * np.exp(difficulty * (normal((1, k, 1, 1)) - difficulty))
    scores += np.sqrt(model.case_variance) * of_cases((1, k, 1, 1), "case_correlation")
    scores += np.sqrt(model.reader_variance) * normal((j, 1, 1, 1)) + [[model.tau], [0]]
    scores += np.sqrt(model.modality_reader_variance) * normal((j, 1, i, 1))
    return scores, clusters if isinstance(model, mj.Clustered) else None


def succeeds(rng, plan, options):
    design = options.get("design")
    shape = (plan.n_readers + (design == "device"), plan.n_cases, 2, options.get("n_replicates", 1))
    reader, case, modality, _ = np.indices(shape)
    masks = {"device": (reader == 0) == (modality == 0), "split-plot": 2 * reader // shape[0] == 2 * case // shape[1]}
    scores, clusters = draw(rng, plan.model, shape)
    study = mj.Study.from_scores(scores, masks.get(design), clusters=clusters)
    result = mj.analyze(study, margin=options.get("margin"), fixed_readers=options.get("fixed_readers", False))
    row = result.comparison(plan.kind, modality="A")
    if "width" in options:
        return max(np.ptp(row.lower_ci), np.ptp(row.upper_ci)) <= options["width"]
    return row.agreement_test.rejected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="for each design")
    n_trials, rng, rows = parser.parse_args().trials, np.random.default_rng(3), []
    warnings.simplefilter("ignore", mj.AnalysisWarning)
    for name, (model, options) in PLANS.items():
        plan = mj.size(model, **options)
        power = np.mean([succeeds(rng, plan, options) for _ in range(n_trials)])
        error = np.sqrt(plan.power * (1 - plan.power) / n_trials + plan.power_se**2)
        rows.append([name, f"{plan.n_readers} × {plan.n_cases}", 100 * plan.power, 100 * power, 100 * error])
    print_table("Power, %", ["design", "readers × cases", "size", "analyze", "standard error of the gap"], rows)

    times = []
    for _ in range(2):
        start = time.perf_counter()
        mj.size(mj.NormalIG(), margin=3)
        times.append(time.perf_counter() - start)
    print_table("size(NormalIG(), margin=3), seconds", ["first", "once compiled"], [times])


if __name__ == "__main__":
    main()
