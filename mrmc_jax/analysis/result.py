"""What `analyze` returns. Text, plots and pages are made in `presentation`, which loads when asked for."""

import math
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from mrmc_jax import __version__
from mrmc_jax.analysis.design import Design
from mrmc_jax.analysis.options import Options
from mrmc_jax.analysis.records import KIND_NAMES, Comparison, WithMean
from mrmc_jax.checks import check_kind
from mrmc_jax.errors import InputError
from mrmc_jax.study.study import Study
from mrmc_jax.study.wording import listing


def plain(value: Any) -> Any:
    """Values that strict JSON can hold: lists for tuples, and None for NaN and infinity."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _numbers(values: Any, names: tuple[str, ...], prefix: str = "") -> dict[str, float]:
    row: dict[str, float | None] = {}
    for name in names:
        low, high = getattr(values, f"{name}_ci", None) or (None, None)
        row |= {name: getattr(values, name, None), f"{name}_ci_low": low, f"{name}_ci_high": high}
    return {prefix + name: math.nan if value is None else value for name, value in row.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result of `analyze`. Print it, or show it in a notebook."""

    study: Study
    options: Options
    design: Design
    comparisons: tuple[Comparison, ...]
    with_mean: tuple[WithMean, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def comparison(self, kind: str, *, modality: str | None = None) -> Comparison:
        """One row. ``modality`` names a test modality, or the one modality of a within-modality kind.

        Without it, BRWM is the row pooled over test and reference.
        """
        rows = [row for row in self.comparisons if row.kind == check_kind(kind).upper()]
        if not rows:
            raise InputError(f"{kind.upper()} compares two modalities, and this study has one.")
        sizes = [len(row.modalities) for row in rows]
        size = max(sizes) if modality is None else min(sizes)
        found = [row for row in rows if len(row.modalities) == size and modality in (None, row.modalities[0])]
        if len(found) != 1:
            choices = listing([row.modalities[0] for row in rows if len(row.modalities) == min(sizes)])
            raise InputError(f"For {kind.upper()}, modality= must be one of {choices}; got {modality!r}.")
        return found[0]

    def to_frame(self) -> pd.DataFrame:
        """One row for each comparison, at full precision. Where a number is NaN, ``reason`` says why."""
        rows = []
        for row in self.comparisons:
            cells: dict[str, Any] = {
                "kind": row.kind,
                "comparison": row.label,
                "description": KIND_NAMES[row.kind],
            }
            cells |= _numbers(row, ("mean", "lower", "upper", "variance"))
            cells["mean_variance"] = math.nan if row.mean_variance is None else row.mean_variance
            if self.options.transform:
                cells |= _numbers(row.ratio, ("mean", "lower", "upper"), "ratio_")
            cells["difference_p"] = getattr(row.difference_test, "p_value", math.nan)
            if self.options.margin:
                cells["agreement_p"] = getattr(row.agreement_test, "p_value", math.nan)
            facts = ("readers", "cases", "differences", "model_based", "reason", "note")
            rows.append(cells | {name: getattr(row, name) for name in facts})
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        study = self.study
        return plain(
            {
                "schema": 1,
                "design": asdict(self.design),
                "comparisons": [asdict(row) for row in self.comparisons],
                "with_mean": [asdict(row) for row in self.with_mean],
                "warnings": self.warnings,
                "notes": self.notes,
                "input": {"source": study.source, "sha256": study.checksum, "left_out": study.left_out},
                "options": asdict(self.options),
                "versions": {"mrmc_jax": __version__}
                | {name: version(name) for name in ("jax", "numpy", "pandas", "scipy")},
            }
        )

    def to_csv(self) -> str:
        """`to_frame` as CSV text, with labels that a spreadsheet will not take for formulas."""
        from mrmc_jax.presentation.output import csv_text

        return csv_text(self.to_frame())

    def to_html(self) -> str:
        """The report: one self-contained page, in ASCII."""
        from mrmc_jax.presentation.report import report

        return report(self)

    def plot(self, kind: str | None = None, *, modality: str | None = None, ax: Any = None) -> Any:
        """Bland-Altman plots: a Figure of every comparison or, given ``kind`` or ``ax``, the Axes of one."""
        from mrmc_jax.presentation import bland_altman, style

        if kind is None and ax is None and modality is None:
            return bland_altman.overview(self, style.new_figure())
        kind = kind or next((row.kind for row in self.comparisons if row.reason is None), self.comparisons[0].kind)
        return bland_altman.draw(self, self.comparison(kind, modality=modality), style.axes_or_new(ax))

    def plot_readers(self, kind: str | None = None, *, modality: str | None = None, ax: Any = None) -> Any:
        """The mean difference for each pair of readers: between modalities or, with kind="BRWM", within one."""
        from mrmc_jax.presentation import panels, style

        return panels.reader_pairs(self, self._default(kind, modality), style.axes_or_new(ax))

    def plot_components(self, kind: str | None = None, *, modality: str | None = None, ax: Any = None) -> Any:
        """The variance components of one comparison's ANOVA, by default the three-way one of BRBM."""
        from mrmc_jax.presentation import panels, style

        return panels.components(self._default(kind, modality), style.axes_or_new(ax))

    def plot_design(self, *, ax: Any = None) -> Any:
        """A map of who read what."""
        from mrmc_jax.presentation import panels, style

        return panels.design_map(self, style.axes_or_new(ax))

    def _default(self, kind: str | None, modality: str | None) -> Comparison:
        row = self.comparison(kind or ("BRBM" if self.options.reference else "BRWM"), modality=modality)
        if row.kind == "WRWM":
            raise InputError("This plot is for WRBM, BRBM or BRWM.")
        if row.kind == "BRWM" and len(row.modalities) > 1:
            raise InputError(f"This plot shows one modality: give modality=, one of {listing(row.modalities)}.")
        return row

    def __repr__(self) -> str:
        from mrmc_jax.presentation.text import analysis_text

        return analysis_text(self, with_warnings=True)

    def _repr_html_(self) -> str:
        from mrmc_jax.presentation.markup import summary

        return summary(self)
