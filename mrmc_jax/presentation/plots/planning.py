"""Elasticities and power curves."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from mrmc_jax.presentation.plots.style import COLOURS, look, tidy
from mrmc_jax.presentation.text.planning import target_text
from mrmc_jax.records.sizing import SizingRecord
from mrmc_jax.wording import counted


def elasticities(table: pd.DataFrame, title: str, ax: Axes) -> Axes:
    rows = table.sort_values("elasticity", key=np.abs, na_position="first")
    errors = 1.96 * rows.elasticity_se.fillna(0) if rows.elasticity_se.max() > 0 else None
    colours = [COLOURS[0] if value < 0 else COLOURS[1] for value in rows.elasticity]
    bars = ax.barh(rows.index, rows.elasticity.fillna(0), xerr=errors, color=colours, capsize=2)
    labels = ["no derivative" if np.isnan(value) else f"{value:z.2f}" for value in rows.elasticity]
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    return tidy(ax, title, "Elasticity: % change for a 1% rise in the parameter", "")


def power_curves(sizing: SizingRecord, curves: pd.DataFrame, ax: Axes) -> Axes:
    for index, (n_readers, rows) in enumerate(curves.groupby("n_readers")):
        ax.plot(
            rows.n_cases, rows.power, markersize=4, linewidth=1.2, label=counted(n_readers, "reader"), **look(index)
        )
    ax.axhline(sizing._options.power, color="0.3", linestyle="--", linewidth=1, label="target")
    if sizing.n_readers and sizing.n_cases and sizing.power:
        label = f"cheapest: {counted(sizing.n_readers, 'reader')},\n{sizing.n_cases:,} cases"
        ax.plot(sizing.n_cases, sizing.power, "k*", markersize=12, label=label, zorder=5)
    ax.set(xscale="log", ylim=(-0.02, 1.02))
    ax.xaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), minor_locator=ticker.NullLocator())
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return tidy(ax, textwrap.fill(f"Chance of {target_text(sizing)}", 70), "Cases", "Power (simulated)")
