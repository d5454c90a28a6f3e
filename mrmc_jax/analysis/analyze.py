"""`analyze`: every kind of limit that a study can give."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mrmc_jax.analysis import remarks
from mrmc_jax.analysis.categories.rows import category_rows, checked_cutoffs
from mrmc_jax.analysis.comparisons import make_comparison, make_with_mean
from mrmc_jax.analysis.design import cluster_numbers, describe_design
from mrmc_jax.analysis.diagnostics.concentration import concentration_warnings
from mrmc_jax.analysis.diagnostics.diagnose import diagnose
from mrmc_jax.analysis.fits import choose_comparisons, fit_comparisons
from mrmc_jax.analysis.indices.all_indices import all_indices
from mrmc_jax.analysis.inside import share_inside
from mrmc_jax.analysis.levels.curves import checked_levels, level_curves
from mrmc_jax.analysis.readers.against_panel import panel_comparisons
from mrmc_jax.analysis.readers.by_reader import reader_rows
from mrmc_jax.analysis.regression.fit import checked_error_ratio
from mrmc_jax.analysis.regression.lines import regressions
from mrmc_jax.analysis.result import Analysis
from mrmc_jax.analysis.working_scores import working_scores
from mrmc_jax.checks import (
    INTERVALS,
    SUMS_OF_SQUARES,
    TRANSFORMS,
    check_choice,
    check_flag,
    check_margin,
    check_number,
    check_options,
    check_units,
    resolve_coverage,
    resolve_multiplier,
)
from mrmc_jax.errors import AnalysisWarning, InputError
from mrmc_jax.inference.floors import FEWEST_READERS
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import main_comparisons
from mrmc_jax.records.levels import FORMS
from mrmc_jax.records.regression import METHODS
from mrmc_jax.study.files import read_study
from mrmc_jax.study.reading.frames import is_frame
from mrmc_jax.study.reading.sources import Source
from mrmc_jax.study.roles import roles
from mrmc_jax.study.study import Study
from mrmc_jax.wording import listing, option, switch

StudyLike: TypeAlias = Study | pd.DataFrame | Source | Sequence[Source]


def as_study(data: StudyLike, reading: dict[str, Any]) -> Study:
    """Its warnings are left for the caller to issue with the rest."""
    read: Callable[..., Study] = Study.from_frame if is_frame(data) else read_study
    check_options(reading, read)
    if isinstance(data, Study):
        if reading:
            raise InputError(f"A Study has been read already, so it takes no option {listing(list(reading))}.")
        return data
    if hasattr(data, "shape") and not is_frame(data):
        raise InputError("Expected a Study, a DataFrame or a file. Make a study of an array with Study.from_scores.")
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        return read(data, **reading)


def _with_regression(options: Options, method: object, at: ArrayLike | None, error_ratio: float | None) -> Options:
    if method is None or method is False:
        for name, value in {"at": at, "error_ratio": error_ratio}.items():
            if value is not None:
                raise InputError(f"{option(name)} is an option of the regression, so it needs {option('regression')}.")
        return options
    method = "deming" if method is True else check_choice("regression", method, METHODS)
    levels = None if at is None else tuple(checked_levels(at, options).tolist())
    return replace(options, regression=method, at=levels, error_ratio=checked_error_ratio(method, error_ratio))


def _with_categories(options: Options, categories: object, cutoffs: object, weights: object) -> Options:
    categories = check_flag("categories", categories) or cutoffs is not None
    if weights is not None and not categories:
        raise InputError(f"{option('weights')} needs {switch('categories')} or {option('cutoffs')}.")
    weights = None if weights is None else check_choice("weights", weights, ("linear", "quadratic"))
    return replace(options, categories=categories, cutoffs=checked_cutoffs(cutoffs), weights=weights)


def analyze(
    study: StudyLike,
    *,
    test: str | Sequence[str] | None = None,
    reference: str | None = None,
    transform: str | None = None,
    coverage: float | None = None,
    multiplier: float | None = None,
    ss: str = "auto",
    confidence: float = 0.95,
    margin: float | Sequence[float] | None = None,
    intervals: str = "robust",
    fixed_readers: bool = False,
    by_level: bool = False,
    form: str | None = None,
    indices: bool = False,
    against_panel: bool = False,
    by_reader: bool = False,
    regression: str | bool | None = None,
    at: ArrayLike | None = None,
    error_ratio: float | None = None,
    categories: bool = False,
    cutoffs: float | Sequence[float] | None = None,
    weights: str | None = None,
    units: str | None = None,
    **reading: Any,
) -> Analysis:
    """Limits of agreement of all four kinds, with confidence intervals, tests and diagnostics.

    Args:
        study: a `Study`; or whatever `Study.from_frame` or `read_study` takes.
        test, reference: a difference is test minus reference. With two modalities both may be left out:
            the first in sorted order is the test, unless one is called "test" or "reference". With more,
            ``test`` is one, several or by default all others.
        transform: "log" or "log10", to analyse logarithms and report ratios too; or "percent", to report that
            analysis as percentages of the mean of the two readings.
        coverage: the share of differences between the limits, 0.95 by default.
        multiplier: the number of standard deviations, in place of ``coverage``.
        ss: the sums of squares of an incomplete study, as in `limits`.
        confidence: the level of the intervals, which also sets that of the tests.
        margin: test whether both limits lie within ±margin, or within (low, high). Under "log" or "log10" it
            is a ratio, and one number m stands for 1/m to m. Under "percent" it is in percent.
        intervals: "robust" intervals hold when readers differ in precision or slope, cases differ in difficulty, errors
            grow with size, or scores are counts. "normal" ones assume that all cases are alike and each reader's scores
            normal. "classical" ones are a published method with nothing added, and take the readers as alike too.
        fixed_readers: speak of these readers only, on new cases. By default they are a sample of readers.
        by_level, indices, against_panel, by_reader: add what the result's method of that name gives to the text, the
            JSON and the report.
        form: with ``by_level``, "smooth" curves, the default, or Bland and Altman's "linear" regression.
        regression, at, error_ratio: add `Analysis.regression` by this method, "deming" (or True) or "passing-bablok".
        categories, cutoffs, weights: add `Analysis.categories`. Cut-offs ask for it by themselves.
        units: the unit of the scores, such as "mm", to show in text, tables and axes.
        reading: for a DataFrame or a file, the options of `Study.from_frame` or `read_study`, such as ``cluster``
            and ``linked``.

    Returns:
        An `Analysis`. Each entry of its ``warnings`` is also issued as an `AnalysisWarning`.

    >>> import jax, mrmc_jax as mj
    >>> scores = mj.sample(jax.random.key(0), mj.NormalIG(), n_readers=5, n_cases=100)
    >>> result = mj.analyze(mj.Study.from_scores(scores))
    >>> result.comparison("WRBM").label
    'A minus B'
    """
    # Read the study, and check the options.
    study = as_study(study, reading)
    tests, reference = roles(study.modalities, test, reference)
    if form is not None and not check_flag("by_level", by_level):
        raise InputError(f"{option('form')} is the form of the limits by level, so it needs {switch('by_level')}.")
    options = Options(
        tests=tests,
        reference=reference,
        coverage=resolve_coverage(coverage, multiplier),
        multiplier=resolve_multiplier(coverage, multiplier),
        transform=None if transform is None else check_choice("transform", transform, TRANSFORMS),
        ss=check_choice("ss", ss, SUMS_OF_SQUARES),
        confidence=check_number("confidence", confidence, 0, 1),
        margin=None if margin is None else check_margin(margin, transform),
        intervals=check_choice("intervals", intervals, INTERVALS),
        fixed_readers=check_flag("fixed_readers", fixed_readers),
        by_level=check_flag("by_level", by_level),
        indices=check_flag("indices", indices),
        form="smooth" if form is None else check_choice("form", form, FORMS),
        units=None if units is None else check_units(units),
        against_panel=check_flag("against_panel", against_panel),
        by_reader=check_flag("by_reader", by_reader),
    )
    options = _with_regression(options, regression, at, error_ratio)
    options = _with_categories(options, categories, cutoffs, weights)
    scores = working_scores(study, options)
    counts = np.sum(~np.isnan(scores), axis=3)

    # Choose the comparisons, and estimate the mean and the variance V of each one's differences.
    choices = choose_comparisons(scores, options)
    fits = fit_comparisons(choices, scores, cluster_numbers(study), options)
    design = describe_design(counts, options.modalities, fits)

    # Take the limits, with their intervals and tests.
    shares = [share_inside(fit, options) for fit in fits]
    comparisons = [make_comparison(fit, share, study, options) for fit, share in zip(fits, shares, strict=True)]
    with_mean = [make_with_mean(fit, options) for fit in fits if fit.kind == "BRWM" and not fit.pairing.is_pooled]

    # A small panel says little of other readers, so the main finding is also given for these readers alone.
    main = main_comparisons(comparisons)
    fixed_fits = [
        fit.with_fixed_readers
        for fit, comparison in zip(fits, comparisons, strict=True)
        if comparison in main and any(size < FEWEST_READERS for size in fit.sampled_panels)
    ]
    these_readers = [
        make_comparison(fit, share_inside(fit, options), study, options) for fit in fixed_fits if fit.reason is None
    ]

    # Diagnose: the input, the design, the scores, and then the limits themselves.
    cautions = [
        *study.warnings,
        *remarks.margin_warnings(options),
        *remarks.margin_unit_warnings(study, options.margin, options.transform),
        *remarks.size_warnings(fits, counts),
        *remarks.unequal_cluster_warnings(study, counts),
        *remarks.partly_paired_warnings(options.ss, [fit.anova.design for fit in fits], options.fixed_readers),
        *remarks.reader_first_warnings(study, counts, options),
        *diagnose(scores, study, options),
        *concentration_warnings(fits),
        *remarks.coverage_warnings(fits, shares, options.coverage),
        *remarks.degenerate_warnings(fits),
    ]
    for caution in cautions:
        warnings.warn(caution, AnalysisWarning, stacklevel=2)

    return Analysis(
        study=study,
        options=options,
        design=design,
        comparisons=tuple(comparisons),
        with_mean=tuple(with_mean),
        warnings=tuple(cautions),
        notes=tuple(remarks.notes(study, options, comparisons, design)),
        level_curves=level_curves(fits, options) if options.by_level else (),
        index_rows=all_indices(fits, options) if options.indices else (),
        these_readers=tuple(these_readers),
        panel_comparisons=panel_comparisons(fits, study, options) if options.against_panel else (),
        reader_rows=reader_rows(fits, study, options) if options.by_reader else (),
        regressions=regressions(fits, options),
        category_rows=category_rows(fits, study, options, options.cutoffs, options.weights)
        if options.categories
        else (),
    )
