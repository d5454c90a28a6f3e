"""Figures 1, 3, 4 and 5 of Wen and Gallas (2022), with 95% Monte Carlo intervals and the exact CV added."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrmc_jax.presentation.plots import bland_altman
from mrmc_jax.presentation.plots.page import ONE_COLUMN, SMALL, TWO_COLUMNS
from mrmc_jax.presentation.plots.style import Style, look, tidy
from mrmc_jax.records.reproduction import ReproductionRecord

_AXES = {"reader_shape": r"$\alpha_R$", "n_readers": "Readers", "n_cases": "Cases"}
_SIGMA = {"sd": r"$\sigma_C$ (printed as $\sigma_C^2$ in the paper)", "variance": r"$\sigma_C^2$"}


def _draw_estimates(ax: Axes, rows: pd.DataFrame, x: str, y: str, index: int = 0, label: str | None = None) -> None:
    errors = 1.96 * rows[f"{y}_se"].fillna(0)
    line = "none" if y == "cv" else "-"
    style: Style = {"markersize": 4, "linewidth": 0.8, "elinewidth": 0.6, "linestyle": line} | look(index)
    ax.errorbar(rows[x], rows[y], errors, label=label, **style)
    if y == "cv":
        ax.plot(rows[x], rows.exact_cv, color=style["color"], linewidth=1)
    else:
        ax.axhline(0, color="0.4", linestyle="--", linewidth=0.8)
        ax.yaxis.set_major_formatter("{x:.1%}")


def _label(ax: Axes, letter: str, title: str, x: str, y: str) -> None:
    tidy(ax, f"({letter}) {title}", x, "CV (line: exact)" if y == "cv" else "Relative bias")


def draw_figure(result: ReproductionRecord, number: int, figure: Figure) -> Figure:
    names, letters = _AXES | {"sigma_c": _SIGMA[result.sigma_c]}, iter("abcd")
    studies = result.section_2_7[result.section_2_7.kind == "BRBM"]
    figure.set_size_inches(ONE_COLUMN if number == 1 else TWO_COLUMNS, 3 if number in (1, 5) else 5)
    if number == 1:
        wrbm = next(comparison for comparison in result._example.comparisons if comparison.kind == "WRBM")
        bland_altman.draw(result._example, wrbm, figure.add_subplot())
    elif number == 3:
        groups = result.section_2_6.groupby(["kind", "experiment"], sort=False)
        for ax, ((kind, x), rows) in zip(figure.subplots(2, 2, sharey=True).flat, groups, strict=True):
            _draw_estimates(ax, rows, x, "relative_bias")
            _label(ax, next(letters), f"Sample variance of {kind} differences", names[x], "relative_bias")
            ax.xaxis.get_major_locator().set_params(integer=x == "reader_shape")
    elif number == 4:
        for y, axes in zip(("relative_bias", "cv"), figure.subplots(2, 2, sharey="row"), strict=True):
            for ax, x, fixed in zip(axes, ("n_readers", "n_cases"), ("100 cases", "5 readers"), strict=True):
                _draw_estimates(ax, studies[studies.experiment == x], x, y)
                _label(ax, next(letters), f"BRBM variance estimate, {fixed}", names[x], y)
    else:
        for y, ax in zip(("relative_bias", "cv"), figure.subplots(1, 2), strict=True):
            for index, (shape, rows) in enumerate(studies[studies.experiment == "parameters"].groupby("reader_shape")):
                _draw_estimates(ax, rows, "sigma_c", y, index, rf"$\alpha_R$ = {shape}")
            _label(ax, next(letters), "BRBM variance estimate, 5 readers, 100 cases", names["sigma_c"], y)
        ax.legend(frameon=False, fontsize=SMALL)
    return figure
