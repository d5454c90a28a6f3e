"""Coverage, false agreement and width of the limits' 95% intervals, robust and classical, from `mrmc_jax.evaluate`.

Run `python benchmarks/intervals.py [GROUP ...]`. It prints the range of each family of `settings.py`.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from measuring import print_table
from settings import GROUPS
from tqdm import tqdm

import mrmc_jax as mj

COLOURS = {"robust": "#0072b2", "classical": "#d55e00"}


def rows_of(setting, n_trials, seed):
    """The classical intervals are there for contrast, and get a quarter of the trials."""
    labels = {"family": setting.family, "design": setting.design, "model": repr(setting.model)}
    labels |= {"readers": len(setting.mask), "cases": setting.mask.shape[1]}
    for intervals, n in zip(COLOURS, (n_trials, n_trials // 4), strict=True):
        options = {"intervals": intervals, "n_trials": n, "seed": seed} | setting.options
        table = mj.evaluate(setting.model, mask=setting.mask, progress=False, **options)
        kept = table.dropna(subset="coverage").drop(columns=["power", "power_se", "reason"])
        yield from (labels | {"intervals": intervals} | row for row in kept.to_dict("records"))


def report(frame):
    header = [
        "family",
        "coverage, %",
        "false agreement, %",
        "classical: coverage",
        "classical: false agreement",
        "width ratio",
    ]
    table = []
    for family, rows in frame.groupby("family", sort=False):
        robust, classical = (rows[rows.intervals == intervals] for intervals in COLOURS)
        columns = [100 * part[name] for part in (robust, classical) for name in ("coverage", "false_agreement")]
        ratios = robust.median_width.to_numpy() / classical.median_width.to_numpy()
        spans = [f"{column.min():.1f}–{column.max():.1f}" for column in columns]
        table.append([family, *spans, f"{ratios.min():.2f}–{ratios.max():.2f}"])
    print_table(f"{len(frame) // 2} comparisons", header, table)


def figure_of(frame):
    figure, families = Figure(figsize=(10, 10), layout="constrained"), list(frame.family.unique())
    panels = {"coverage": (95, "Coverage of a limit's 95% interval"), "false_agreement": (2.5, "False agreement")}
    for ax, (name, (nominal, title)) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for shift, (intervals, colour) in zip((-0.17, 0.17), COLOURS.items(), strict=True):
            rows = frame[frame.intervals == intervals]
            places = rows.family.map(families.index) + shift
            ax.plot(100 * rows[name], places, "|", color=colour, markersize=7, label=f"{intervals} intervals")
        ax.axvline(nominal, color="0.2", linewidth=0.8, label="nominal")
        ax.set(xlabel=f"{title}, %", ylim=(len(families) - 0.5, -0.5))
        ax.set_yticks(range(len(families)), families)
        ax.hlines([row + 0.5 for row in range(len(families))], 0, 1, "0.9", transform=ax.get_yaxis_transform())
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--trials", type=int, default=4000, help="for each setting")
    parser.add_argument("--seed", type=int, default=8402)
    parser.add_argument("--data", type=Path, help="a folder with sbp.csv, pilotHTT.csv and dfCountROI20180627.csv")
    parser.add_argument("--csv", help="write one row for each setting, kind and method")
    parser.add_argument("--figure", help="draw those rows")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no group is called {', '.join(unknown)}")
    chosen = options.groups or [name for name in GROUPS if options.data or name != "real_studies"]
    if options.data is None and "real_studies" in chosen:
        parser.error("real_studies needs --data")

    settings, rows = [setting for name in chosen for setting in GROUPS[name](options.data)], []
    for number, setting in enumerate(tqdm(settings, unit="setting", disable=None)):
        rows += rows_of(setting, n_trials=options.trials, seed=options.seed + number)
        if options.csv:
            pd.DataFrame(rows).to_csv(options.csv, index=False)
    report(pd.DataFrame(rows))
    if options.figure:
        figure_of(pd.DataFrame(rows)).savefig(options.figure, dpi=100)


if __name__ == "__main__":
    main()
