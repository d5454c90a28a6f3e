"""What `analyze` returns. It hands itself, as a plain record, to `presentation` for text, plots and pages."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import overload

import pandas as pd
from numpy.typing import ArrayLike

from mrmc_jax.analysis.categories.rows import category_rows, checked_cutoffs
from mrmc_jax.analysis.indices.all_indices import all_indices
from mrmc_jax.analysis.levels.curves import checked_levels, extrapolation_warning, level_curve
from mrmc_jax.analysis.plotted import PlottedAnalysis
from mrmc_jax.analysis.readers.against_panel import against_panel, panel_comparisons
from mrmc_jax.analysis.readers.by_reader import reader_rows
from mrmc_jax.analysis.regression.fit import regression
from mrmc_jax.analysis.regression.lines import ONE_MODALITY
from mrmc_jax.checks import check_choice
from mrmc_jax.errors import AnalysisWarning, InputError
from mrmc_jax.presentation.frames import (
    categories_frame,
    comparisons_frame,
    curve_frame,
    indices_frame,
    readers_frame,
    regression_frame,
)
from mrmc_jax.presentation.html.markup import summary
from mrmc_jax.presentation.output import Target, csv_text, write_text
from mrmc_jax.presentation.text.analysis import analysis_text
from mrmc_jax.records.analysis import versions
from mrmc_jax.records.comparison import Comparison
from mrmc_jax.records.levels import FORMS
from mrmc_jax.records.plain import Json, plain


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(PlottedAnalysis):
    """The result of `analyze`. Print it, or show it in a notebook.

    Attributes:
        study: the `Study` that was analysed.
        options, design: its `Options` and `Design`.
        comparisons: a `Comparison` for each kind and choice of modalities.
        with_mean: a `WithMean` for each modality.
        warnings, notes: what bears on how far to trust the result, and what was assumed.
        level_curves, index_rows: `LevelCurve` and `Index` records, if ``by_level`` or ``indices`` was asked for.
        these_readers: below five sampled readers, the main `Comparison` again, for these readers alone.
        panel_comparisons, reader_rows, regressions, category_rows: the records of ``against_panel``,
            ``by_reader``, ``regression`` and ``categories``, if they were asked for.
    """

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame with a row for each comparison, unrounded. Where a number is NaN, ``reason`` says why."""
        return comparisons_frame(self)

    def by_level(
        self, kind: str, *, at: ArrayLike | None = None, modality: str | None = None, form: str | None = None
    ) -> pd.DataFrame:
        """One comparison's mean and limits as functions of the level, which is the mean of a case's readings.

        Args:
            kind, modality: as in `comparison`.
            at: levels, in the scores' own units; by default five across the study. One outside the study's range is
                extrapolated, with an `AnalysisWarning`.
            form: "smooth" curves, or Bland and Altman's "linear" regression; by default that of the analysis. Where a
                straight line gives no positive standard deviation, the limits are NaN, with an `AnalysisWarning`.

        Returns:
            A DataFrame of ``level``, and of ``mean``, ``lower`` and ``upper``, each with ``_ci_low`` and ``_ci_high``.
            Its ``attrs`` hold ``slope``, ``slope_ci``, ``agreement``, ``levels`` and ``inside``, as in `LevelCurve`.

        Raises:
            InputError: the design gives no such limits. The message says why.
        """
        chosen = self.comparison(kind, modality=modality)
        form = self.options.form if form is None else check_choice("form", form, FORMS)
        levels = None if at is None else checked_levels(at, self.options)
        curve = level_curve(self._fit(chosen), self.options, levels=levels, form=form, drawn=False)
        if curve.reason:
            raise InputError(f"There are no {chosen.kind} limits by level for {chosen.label}, because {curve.reason}.")
        for caution in filter(None, [extrapolation_warning(curve, form), curve.note]):
            warnings.warn(caution, AnalysisWarning, stacklevel=2)
        return curve_frame(curve, self.options)

    def indices(self) -> pd.DataFrame:
        """The ICCs, CCC, RC, RDC, wCV, SEM, MDC, TDI, CP, quantile limits, interchangeability and SD ratio.

        Returns:
            A DataFrame of ``index``, ``kind``, ``comparison``, ``value``, ``ci_low``, ``ci_high`` and ``reason``, which
            says why a number is NaN. ``attrs["sentences"]`` puts interchangeability into words, and
            ``attrs["sd_ratio_sentences"]`` the SD ratio.
        """
        return indices_frame(self.index_rows or all_indices(self._fits, self.options), self.options)

    def against_panel(self, modality: str | None = None) -> Comparison:
        """The limits between one test reading and the mean of the other readers of that case on the reference.

        They hold for a new panel of the same size or, with ``fixed_readers``, for this one.

        Args:
            modality: the test modality, if there are several.

        Returns:
            A `Comparison` whose ``kind`` is "panel". Where the design gives no limits, its ``reason`` says why.
        """
        if self.options.reference is None:
            return panel_comparisons(self._fits, self.study, self.options)[0]
        return against_panel(self._between_modalities("BRBM", modality), self.study, self.options)

    def by_reader(self) -> pd.DataFrame:
        """Each reader's own mean difference and limits, for each kind.

        Between readers, a difference is this reader's reading minus that of one other reader.

        Returns:
            A DataFrame of ``reader``, ``kind``, ``comparison`` and ``cases``; of ``mean``, ``lower`` and ``upper``,
            each with ``_ci_low`` and ``_ci_high``; and of ``direction`` and ``reason``, which says why a number is NaN.
        """
        return readers_frame(self.reader_rows or reader_rows(self._fits, self.study, self.options), self.options)

    def regression(
        self,
        method: str | None = None,
        *,
        at: ArrayLike | None = None,
        error_ratio: float | None = None,
        modality: str | None = None,
    ) -> pd.DataFrame:
        """The straight line of the test on the reference, through each case's mean readings.

        An intercept other than 0 is a constant bias, and a slope other than 1 a proportional one. What is left out
        here is as `analyze` was asked, if it was asked for a regression.

        Args:
            method: "deming", the default, or "passing-bablok".
            at: readings of the reference, in the scores' own units, at which to give the bias; or its quartiles.
            error_ratio: for Deming's line, the reference's error variance over the test's; 1 by default.
            modality: the test modality, if there are several.

        Returns:
            A DataFrame of ``term`` ("intercept", "slope" or "bias"), ``level``, ``value``, ``ci_low`` and ``ci_high``.
            Its ``attrs`` hold ``method``, ``comparison``, ``cases``, ``error_ratio`` and ``note``. A note is also
            issued as an `AnalysisWarning`.

        Raises:
            InputError: the study gives no line. The message says why.
        """
        if self.options.reference is None:
            raise InputError(f"There is no regression, because {ONE_MODALITY}.")
        fit, options = self._between_modalities("WRBM", modality), self.options
        method = (options.regression or "deming") if method is None else method
        at = options.at if at is None else at
        if error_ratio is None and method == "deming":
            error_ratio = options.error_ratio
        line = regression(fit, options, method, None if at is None else checked_levels(at, options), error_ratio)
        if line.reason:
            raise InputError(f"There is no regression of {line.comparison}, because {line.reason}.")
        if line.note:
            warnings.warn(line.note, AnalysisWarning, stacklevel=2)
        return regression_frame(line, self.options)

    def categories(self, cutoffs: float | Sequence[float] | None = None, *, weights: str | None = None) -> pd.DataFrame:
        """How often two readings fall in the same category, with the kappas, Gwet's AC and Krippendorff's alpha.

        Args:
            cutoffs: the scores at which a new category begins, in the scores' own units. A score at a cut-off is in
                the category above it. Without any, each distinct score is a category, as on an ordinal scale. If
                `analyze` was asked for categories, leaving them out gives its cut-offs and, by default, its weights.
            weights: "linear" or "quadratic", to give part of the credit to categories that are near each other.

        Returns:
            A DataFrame laid out like that of `indices`.
        """
        if cutoffs is None:
            cutoffs, weights = self.options.cutoffs, self.options.weights if weights is None else weights
        rows = category_rows(self._fits, self.study, self.options, checked_cutoffs(cutoffs), weights)
        return categories_frame(rows)

    def to_dict(self) -> Json:
        """The dict that ``--json`` prints."""
        study, asked = self.study, {}
        if self.options.by_level:
            curves = map(asdict, self.level_curves)
            asked["by_level"] = [{key: value for key, value in curve.items() if key != "_grid"} for curve in curves]
        if self.options.indices:
            asked["indices"] = [asdict(record) for record in self.index_rows]
        if self.options.against_panel:
            asked["against_panel"] = [asdict(record) for record in self.panel_comparisons]
        if self.options.by_reader:
            asked["by_reader"] = [asdict(record) for record in self.reader_rows]
        if self.options.regression:
            asked["regression"] = [asdict(record) for record in self.regressions]
        if self.options.categories:
            asked["categories"] = [asdict(record) for record in self.category_rows]
        if self.these_readers:
            asked["these_readers"] = [asdict(record) for record in self.these_readers]
        return plain(
            {
                "schema": 1,
                "design": asdict(self.design),
                "comparisons": [asdict(record) for record in self.comparisons],
                "with_mean": [asdict(record) for record in self.with_mean],
                **asked,
                "warnings": self.warnings,
                "notes": self.notes,
                "input": {
                    "source": study.source,
                    "sha256": study.checksum,
                    "left_out": study.left_out,
                    "readers": self.reader_names,
                    "score_columns": study.score_columns,
                },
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
        return write_text(lambda: csv_text(self.to_frame()), "CSV", path)

    @overload
    def to_html(self, path: None = None) -> str: ...
    @overload
    def to_html(self, path: Target) -> None: ...
    def to_html(self, path: Target | None = None) -> str | None:
        """The report: one self-contained page, in ASCII. It is returned or written as in `to_csv`."""
        from mrmc_jax.presentation.html.report import report

        return write_text(lambda: report(self), "HTML", path)

    def __repr__(self) -> str:
        return analysis_text(self, with_warnings=True)

    def _repr_html_(self) -> str:
        return summary(self)
