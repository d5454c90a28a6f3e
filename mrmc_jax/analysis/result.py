"""What `analyze` returns. It hands itself, as a plain record, to `presentation` for text, plots and pages."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, overload

import pandas as pd

from mrmc_jax.checks import check_kind
from mrmc_jax.errors import InputError
from mrmc_jax.presentation.html.markup import summary
from mrmc_jax.presentation.output import Target, csv_text, write_text
from mrmc_jax.presentation.text.analysis import analysis_text
from mrmc_jax.records.analysis import AnalysisRecord, versions
from mrmc_jax.records.comparison import KIND_NAMES, Comparison, Ratio
from mrmc_jax.records.plain import Json, plain
from mrmc_jax.wording import listing

# Plots are imported where they are drawn, since matplotlib takes long to load.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _numbers(values: Comparison | Ratio | None, names: tuple[str, ...], prefix: str = "") -> dict[str, float]:
    row: dict[str, float | None] = {}
    for name in names:
        low, high = getattr(values, f"{name}_ci", None) or (None, None)
        row |= {name: getattr(values, name, None), f"{name}_ci_low": low, f"{name}_ci_high": high}
    return {prefix + name: math.nan if value is None else value for name, value in row.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(AnalysisRecord):
    """The result of `analyze`. Print it, or show it in a notebook.

    Attributes:
        study: the `Study` that was analysed.
        options, design: its `Options` and `Design`.
        comparisons: a `Comparison` for each kind and choice of modalities.
        with_mean: a `WithMean` for each modality.
        warnings, notes: what bears on how far to trust the result, and what was assumed.
    """

    def comparison(self, kind: str, *, modality: str | None = None) -> Comparison:
        """One `Comparison`. ``modality`` names a test modality, or the one modality of a within-modality kind.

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
        """A DataFrame with a row for each comparison, unrounded. Where a number is NaN, ``reason`` says why."""
        rows = []
        for row in self.comparisons:
            cells: Json = {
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
            cells |= {name: getattr(row, name) for name in facts}
            cells["inside"] = math.nan if row.inside is None else row.inside
            rows.append(cells | ({"clusters": row.clusters} if self.study.clusters else {}))
        return pd.DataFrame(rows)

    def to_dict(self) -> Json:
        """The dict that ``--json`` prints."""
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
                "versions": versions(),
            }
        )

    @overload
    def to_csv(self, path: None = None) -> str: ...
    @overload
    def to_csv(self, path: Target) -> None: ...
    def to_csv(self, path: Target | None = None) -> str | None:
        """`to_frame` as CSV, with labels that a spreadsheet will not take for formulas.

        As in pandas, it returns the text or, given a path or an open file, writes there and returns None.
        """
        return write_text(csv_text(self.to_frame()), path)

    @overload
    def to_html(self, path: None = None) -> str: ...
    @overload
    def to_html(self, path: Target) -> None: ...
    def to_html(self, path: Target | None = None) -> str | None:
        """The report: one self-contained page, in ASCII. It is returned or written as in `to_csv`."""
        from mrmc_jax.presentation.html.report import report

        return write_text(report(self), path)

    def plot(
        self, kind: str | None = None, *, modality: str | None = None, ax: "Axes | None" = None
    ) -> "Figure | Axes":
        """Bland-Altman plots: a Figure of every comparison or, given ``kind`` or ``ax``, the Axes of one."""
        from mrmc_jax.presentation.plots import bland_altman, style

        if kind is None and ax is None and modality is None:
            return bland_altman.overview(self, style.new_figure())
        kind = kind or next((row.kind for row in self.comparisons if row.reason is None), self.comparisons[0].kind)
        return bland_altman.draw(self, self.comparison(kind, modality=modality), style.axes_or_new(ax))

    def plot_readers(self, kind: str | None = None, *, modality: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The Axes, with each pair of readers' mean difference: between modalities or, for "BRWM", within one."""
        from mrmc_jax.presentation.plots import panels, style

        return panels.reader_pairs(self, self._default(kind, modality), style.axes_or_new(ax))

    def plot_components(
        self, kind: str | None = None, *, modality: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """The Axes, with the variance components of one comparison's ANOVA: by default the three-way one of BRBM."""
        from mrmc_jax.presentation.plots import panels, style

        return panels.components(self._default(kind, modality), style.axes_or_new(ax))

    def plot_design(self, *, ax: "Axes | None" = None) -> "Axes":
        """The Axes, with a map of who read what."""
        from mrmc_jax.presentation.plots import panels, style

        return panels.design_map(self, style.axes_or_new(ax))

    def _default(self, kind: str | None, modality: str | None) -> Comparison:
        row = self.comparison(kind or ("BRBM" if self.options.reference else "BRWM"), modality=modality)
        if row.kind == "WRWM":
            raise InputError("This plot is for WRBM, BRBM or BRWM.")
        if row.kind == "BRWM" and len(row.modalities) > 1:
            raise InputError(f"This plot shows one modality: give modality=, one of {listing(row.modalities)}.")
        return row

    def __repr__(self) -> str:
        return analysis_text(self, with_warnings=True)

    def _repr_html_(self) -> str:
        return summary(self)
