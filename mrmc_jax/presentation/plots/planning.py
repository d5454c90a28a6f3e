"""Elasticities and power curves."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mrmc_jax.presentation.plots.page import SMALL, fit_height
from mrmc_jax.presentation.plots.style import COLOURS, add_key, literal, look, shifted, signed, tidy, wrapped
from mrmc_jax.presentation.plots.ticks import number_ticks
from mrmc_jax.presentation.text.planning import kind_text, target_text
from mrmc_jax.records.sizing import SizingRecord
from mrmc_jax.wording import counted


def elasticities(table: pd.DataFrame, title: str, ax: Axes) -> Axes:
    rows = table.sort_values("elasticity", key=np.abs, na_position="first")
    errors = 1.96 * rows.elasticity_se.fillna(0) if rows.elasticity_se.max() > 0 else None
    values = rows.elasticity.fillna(0)
    ax.barh(rows.index, values, xerr=errors, color=COLOURS[4], capsize=2, error_kw={"linewidth": 0.8})
    ends = np.maximum(values + (0 if errors is None else errors), 0)
    for row, (value, end) in enumerate(zip(rows.elasticity, ends, strict=True)):
        label = "no derivative" if np.isnan(value) else signed(f"{value:z.2f}")
        ax.text(end, row, label, transform=shifted(ax.transData, ax, 3), va="center", fontsize=SMALL)
    ax.axvline(0, color="0.1", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.1)
    number_ticks(ax.xaxis)
    tidy(ax, title, "Elasticity: % change for a\n1% rise in the parameter", "")
    return fit_height(ax, 0.2 * max(len(rows), 3))


def power_curves(sizing: SizingRecord, curves: pd.DataFrame, ax: Axes) -> Axes:
    for index, (n_readers, rows) in enumerate(curves.groupby("n_readers")):
        ax.plot(
            rows.n_cases, rows.power, markersize=3.5, linewidth=1, label=counted(n_readers, "reader"), **look(index)
        )
        band = (rows.power + sign * 1.96 * rows.power_se for sign in (-1, 1))
        ax.fill_between(rows.n_cases, *band, color=look(index)["color"], alpha=0.18, linewidth=0)
    ax.axhline(sizing._options.power, color="0.3", linestyle="--", linewidth=1, label="target")
    if sizing.n_readers and sizing.n_cases and sizing.power:
        label = f"cheapest: {counted(sizing.n_readers, 'reader')}, {sizing.n_cases:,} cases"
        ax.plot(sizing.n_cases, sizing.power, "k*", markersize=9, label=label, zorder=5)
    ax.set(xscale="log", ylim=(-0.02, 1.02))
    number_ticks(ax.xaxis, form="{x:,.0f}", whole=True)
    number_ticks(ax.yaxis, form="{x:.0%}")
    title = f"Chance of {target_text(sizing)}".replace(" -", " −")
    tidy(ax, wrapped(literal(title, len(title)), 42), "Cases", "Power (simulated)", wrapped(kind_text(sizing), 50))
    add_key(ax, list(zip(*ax.get_legend_handles_labels(), strict=True)), ["Shaded: 95% error of simulation."])
    return fit_height(ax)
