"""Coverage, false agreement and width of the 95% confidence intervals, robust and normal, on simulated studies.

Run `python benchmarks/intervals.py [GROUP ...]`. It prints a Markdown table for each group of `settings.py`.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import settings
from measuring import print_table
from scoring import estimates, scored, textbook_coverage
from tqdm import tqdm

from mrmc_jax.checks import INTERVALS

NEED_DATA = ("real_studies", "blood_pressure")


def rows_of(setting, rng, n_trials):
    studies, truth = setting.draw(rng, n_trials)
    labels = {"data": setting.data, "design": setting.design, "details": setting.details}
    labels |= {"readers": int(setting.mask.reshape(len(setting.mask), -1).any(1).sum()), "cases": setting.mask.shape[1]}
    for kind, estimate in estimates(studies, setting.mask, setting.clusters, setting.fixed_readers).items():
        row, moments = labels | {"kind": kind}, truth(kind)
        for method in INTERVALS:
            row |= {f"{method}_{name}": value for name, value in scored(estimate, *moments, method).items()}
        if kind == "WRBM" and setting.mask.ndim == 3:
            row["textbook_coverage"] = textbook_coverage(estimate, *moments, setting.mask.all(2).sum())
        yield row


def span(values):
    return f"{100 * values.min():.1f}–{100 * values.max():.1f}"


def report(group, frame):
    by = {"normal_crossed": ["readers", "data"], "normal_other_designs": ["design"], "clusters": ["readers", "data"]}
    by = by.get(group, ["data"])
    header = [*by, "coverage, %", "false agreement, %", "normal: coverage", "normal: false agreement", "width ratio"]
    table = []
    for labels, rows in frame.groupby(by, sort=False):
        cells = [span(rows[f"{method}_{name}"]) for method in INTERVALS for name in ("coverage", "false_agreement")]
        widths = rows.robust_width / rows.normal_width
        table.append([*map(str, labels), *cells, f"{widths.min():.2f}–{widths.max():.2f}"])
    print_table(group, header, table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(settings.GROUPS)}; all by default")
    parser.add_argument("--trials", type=int, default=4000, help="for each setting")
    parser.add_argument("--seed", type=int, default=8402)
    parser.add_argument("--data", type=Path, help="a folder with sbp.csv, pilotHTT.csv and dfCountROI20180627.csv")
    parser.add_argument("--csv", help="write one row for each setting and kind")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(settings.GROUPS):
        parser.error(f"no group is called {', '.join(unknown)}")
    jax.config.update("jax_enable_x64", True)

    frames = []
    for number, (name, group) in enumerate(settings.GROUPS.items()):
        if name not in (options.groups or settings.GROUPS):
            continue
        if name in NEED_DATA and options.data is None:
            print(f"\n{name} is skipped: it needs --data")
            continue
        rng = np.random.default_rng([options.seed, number])
        chosen = tqdm(list(group(rng, options.data)), name, disable=None)
        frames.append(pd.DataFrame([row for setting in chosen for row in rows_of(setting, rng, options.trials)]))
        frames[-1].insert(0, "group", name)
        report(name, frames[-1])
        if options.csv:
            pd.concat(frames).to_csv(options.csv, index=False)


if __name__ == "__main__":
    main()
