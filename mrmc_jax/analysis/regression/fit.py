"""A test modality's line on the reference, as a user gets it. Levels are in the scores' own units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.regression.case_means import CaseMeans
from mrmc_jax.analysis.regression.deming import deming_line
from mrmc_jax.analysis.regression.line import FEWEST_POINTS
from mrmc_jax.analysis.regression.terms import Terms, line_terms
from mrmc_jax.analysis.ties import with_exact_ties
from mrmc_jax.checks import check_choice, check_number
from mrmc_jax.errors import InputError
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.regression import METHODS, Regression, RegressionTerm
from mrmc_jax.wording import counted, option

_SHOWN_QUANTILES = (0.25, 0.5, 0.75)
_UNEQUAL = 1.5  # as three readers against two. It decides only when a note is given.


def regression(
    fit: ComparisonFit, options: Options, method: str, levels: np.ndarray | None, error_ratio: float | None
) -> Regression:
    """``fit`` is the test modality's WRBM. Only its readings are used, so it need have no limits."""
    error_ratio = checked_error_ratio(method, error_ratio)
    means = CaseMeans.from_scores(fit.scores, fit.clusters, fit.fixed_readers)
    test, reference = fit.modalities
    record = Regression(
        method=method, comparison=f"{test} on {reference}", cases=means.n_cases, error_ratio=error_ratio
    )
    if reason := _why_no_line(means, test, reference):
        return replace(record, reason=reason)

    levels = _default_levels(means, options) if levels is None else levels
    ranks = scipy.stats.kendalltau(*(with_exact_ties(values, means.rounding) for values in (means.x, means.y)))
    rises = _covaries(means) if method == "deming" else ranks.statistic > 0
    if not rises:
        return replace(record, reason=f"the readings in {test} do not rise with those in {reference}")
    terms = line_terms(means, method, options.forward(levels), error_ratio or 1.0, options.tail)
    if terms is None:
        return replace(record, reason="the median of the slopes between cases is not a positive, finite number")

    notes = [*_design_notes(fit, means), *_interval_notes(means, terms), *_level_notes(means, levels, options)]
    if error_ratio in (None, 1):
        notes += _unequal_panel_notes(means, options, test, reference)
    if ranks.statistic <= 0 or ranks.pvalue > 2 * options.tail:
        notes.append(
            f"The study does not show that {test} rises with {reference} (Kendall's tau is {ranks.statistic:.2f}), "
            "so the line and its intervals may mean nothing."
        )
    return replace(record, terms=_term_records(terms, levels, options), note=" ".join(notes) or None)


def checked_error_ratio(method: str, error_ratio: object) -> float | None:
    """Deming's, which is 1 by default. The method is checked too."""
    if check_choice("method", method, METHODS) == "deming":
        return 1.0 if error_ratio is None else check_number("error_ratio", error_ratio, 0)
    if error_ratio is not None:
        raise InputError(f"{option('error_ratio')} is for Deming regression. Passing-Bablok regression takes none.")
    return None


def _why_no_line(means: CaseMeans, test: str, reference: str) -> str | None:
    if means.n_cases < FEWEST_POINTS:
        return (
            f"a line needs at least {FEWEST_POINTS} cases that were read in both {test} and {reference}, and the "
            f"study has {means.n_cases}"
        )
    for name, values in ((reference, means.x), (test, means.y)):
        if np.ptp(values) <= means.rounding:
            return f"every case has the same mean reading in {name}"
    return None


def _covaries(means: CaseMeans) -> bool:
    """Whether the covariance is positive by more than its rounding error."""
    return bool(np.cov(means.x, means.y)[0, 1] > means.rounding * (means.x.std() + means.y.std()))


def _default_levels(means: CaseMeans, options: Options) -> np.ndarray:
    """The reference's quartiles, rounded to the third digit of its range or, under a transform, of their own."""
    low, high, *exact = options.back(np.quantile(means.x, (0, 1, *_SHOWN_QUANTILES)))
    sizes = [min(level, high - low) if options.transform else high - low for level in exact]
    rounded = [round(float(level), 2 - int(np.floor(np.log10(size)))) for level, size in zip(exact, sizes, strict=True)]
    return np.unique(np.clip(rounded, low, high))


def _term_records(terms: Terms, levels: np.ndarray, options: Options) -> tuple[RegressionTerm, ...]:
    def interval(bounds: np.ndarray, shown: np.ndarray) -> tuple[float | None, float | None]:
        low, high = (float(end) if np.isfinite(bound) else None for bound, end in zip(bounds, shown, strict=True))
        return low, high

    records = [
        RegressionTerm(term=name, value=float(terms.values[i]), ci=interval(terms.bounds[:, i], terms.bounds[:, i]))
        for name, i in (("intercept", 1), ("slope", 0))
    ]
    for level, value, bounds in zip(levels, terms.values[2:], terms.bounds.T[2:], strict=True):
        ci = interval(bounds, options.reported(bounds))
        record = RegressionTerm(term="bias", level=float(level), value=float(options.reported(value)), ci=ci)
        if options.in_ratios:
            record = replace(record, ratio=float(options.back(value)), ratio_ci=interval(bounds, options.back(bounds)))
        records.append(record)
    return tuple(records)


def _design_notes(fit: ComparisonFit, means: CaseMeans) -> Iterator[str]:
    if means.n_left_out:
        yield f"The line leaves out {counted(means.n_left_out, 'case')} read in only one of the two modalities."
    read = means.shares > 0
    in_both = np.all(means.shares.sum(1) > 0, axis=1)
    if n_unpaired := int(np.sum(read[in_both].sum(2) == 1)):
        yield (
            f"In {counted(n_unpaired, 'instance')}, a reader read a case in only one of the two modalities. Those "
            f"readings are in the case means, so the bias can differ from the mean of {fit.kind}."
        )


def _unequal_panel_notes(means: CaseMeans, options: Options, test: str, reference: str) -> list[str]:
    """Both methods take the two means as equally noisy by default. A mean of n equal readers has 1/n of their noise."""
    of_test, of_reference = np.sum(means.shares**2, axis=0).mean(0)
    ratio = float(f"{of_reference / of_test:.2g}")
    if 1 / _UNEQUAL < ratio < _UNEQUAL or not _covaries(means):
        return []
    slope = deming_line(means, np.zeros(1), ratio, options.tail).slope
    return [
        f"The number of readers in a case's mean is about {1 / of_test:.2g} in {test} and {1 / of_reference:.2g} in "
        f"{reference}, but this line takes the two means as equally noisy. That can show a proportional bias where "
        "there is none. "
        f"If single readings are equally precise, use Deming's line with {option('error_ratio')} {ratio:g}, whose "
        f"slope is {slope:.3f}."
    ]


def _interval_notes(means: CaseMeans, terms: Terms) -> Iterator[str]:
    (slope_low, intercept_low), (slope_high, intercept_high) = terms.bounds[:, :2]
    low_at_zero, high_at_zero = terms.bounds_at_zero
    if means.n_clusters < FEWEST_POINTS:
        yield f"Intervals need at least {FEWEST_POINTS} clusters, and the study has {means.n_clusters}."
    elif not np.isfinite(terms.bounds).all():
        yield "Some bounds are unknown, because too few independent cases differ in level."
    elif slope_low == slope_high:
        yield (
            "The slope's interval has no width, because so many pairs of cases lie along exactly the same line. If the "
            "scores are coarse, that can hide a bias."
        )
    if low_at_zero <= 0 <= high_at_zero and not intercept_low <= 0 <= intercept_high:
        yield (
            "The constant bias is in doubt. Passing and Bablok's interval for the intercept allows only for the error "
            "of the slope. With that of the line's height as well, it includes 0."
        )


def _level_notes(means: CaseMeans, levels: np.ndarray, options: Options) -> Iterator[str]:
    working, low, high = options.forward(levels), means.x.min(), means.x.max()
    slack = 1e-9 * (high - low)
    if outside := [f"{level:g}" for level in levels[(working < low - slack) | (working > high + slack)]]:
        yield (
            f"The reference's case means run from {options.back(low):.4g} to {options.back(high):.4g}, so the bias at "
            f"{', '.join(outside[:10])}{' and more' if len(outside) > 10 else ''} is extrapolated."
        )
