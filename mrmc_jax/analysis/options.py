"""The options of an analysis, checked, and the scale that it works on."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from mrmc_jax.checks import (
    INTERVALS,
    SUMS_OF_SQUARES,
    TRANSFORMS,
    check_choice,
    check_flag,
    check_margin,
    check_number,
    resolve_multiplier,
)
from mrmc_jax.errors import InputError
from mrmc_jax.records.analysis import Options, readings
from mrmc_jax.records.levels import FORMS
from mrmc_jax.study.roles import roles
from mrmc_jax.study.study import Study
from mrmc_jax.wording import counted, option, quoted, switch

# Intervals square the variances, and float64 ends near 1e308.
_LARGEST_SCORE = 1e70


def make_options(
    study: Study,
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
) -> Options:
    width = resolve_multiplier(coverage, multiplier)
    tests, reference = roles(study.modalities, test, reference)
    if form is not None and not check_flag("by_level", by_level):
        raise InputError(f"{option('form')} is the form of the limits by level, so it needs {switch('by_level')}.")
    return Options(
        tests=tests,
        reference=reference,
        transform=None if transform is None else check_choice("transform", transform, TRANSFORMS),
        coverage=float(coverage or (0.95 if multiplier is None else 2 * NormalDist().cdf(width) - 1)),
        multiplier=width,
        ss=check_choice("ss", ss, SUMS_OF_SQUARES),
        confidence=check_number("confidence", confidence, 0, 1),
        margin=None if margin is None else check_margin(margin, transform),
        intervals=check_choice("intervals", intervals, INTERVALS),
        fixed_readers=check_flag("fixed_readers", fixed_readers),
        by_level=check_flag("by_level", by_level),
        indices=check_flag("indices", indices),
        form="smooth" if form is None else check_choice("form", form, FORMS),
    )


def _refuse(study: Study, bad: np.ndarray, problem: str, advice: str) -> None:
    if not bad.any():
        return
    axes = {
        "reader": study.readers,
        "case": study.cases,
        "modality": study.modalities,
        "replicate": study.replicates,
    }
    places = [
        ", ".join(f"{axis} {quoted(labels[i])}" for (axis, labels), i in zip(axes.items(), place, strict=False))
        + f": {study.scores[tuple(place)]:g}"
        for place in np.argwhere(bad)[:5]
    ]
    count = int(bad.sum())
    more = f"; and {count - 5:,} more" if count > 5 else ""
    raise InputError(
        f"{counted(count, 'score')} {'is' if count == 1 else 'are'} {problem} ({'; '.join(places)}{more}). {advice}"
    )


def working_scores(study: Study, options: Options) -> np.ndarray:
    """The chosen modalities, tests first, transformed, with a replicate axis, and NaN where there is no reading."""
    chosen = [study.modalities.index(name) for name in options.modalities]
    used = np.zeros_like(study.mask)
    used[:, :, chosen] = study.mask[:, :, chosen]
    _refuse(study, used & ~(np.abs(study.scores) <= _LARGEST_SCORE), "too large to square", "Change the unit.")
    if options.transform:
        advice = f"A logarithm needs positive scores: leave out {option('transform')}, or mend them."
        _refuse(study, used & (study.scores <= 0), "zero or less", advice)
    return readings(study, options.modalities, options)
