"""`analyze`: every kind of limit that a study can give."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mrmc_jax.analysis import remarks
from mrmc_jax.analysis.comparisons import PairFit
from mrmc_jax.analysis.compute import compute
from mrmc_jax.analysis.design import cluster_numbers, describe
from mrmc_jax.analysis.diagnostics.api import diagnose
from mrmc_jax.analysis.options import make_options, working_scores
from mrmc_jax.analysis.result import Analysis
from mrmc_jax.checks import check_options
from mrmc_jax.errors import AnalysisWarning, InputError
from mrmc_jax.records.analysis import Options
from mrmc_jax.study.files import Source, read_study
from mrmc_jax.study.study import Study
from mrmc_jax.wording import listing

StudyLike: TypeAlias = Study | pd.DataFrame | Source


def as_study(data: StudyLike, reading: dict[str, Any]) -> Study:
    check_options(reading, Study.from_frame if isinstance(data, pd.DataFrame) else read_study)
    if isinstance(data, Study):
        if reading:
            raise InputError(f"A Study has been read already, so it takes no option {listing(list(reading))}.")
        return data
    if hasattr(data, "shape") and not isinstance(data, pd.DataFrame):
        raise InputError("Expected a Study, a DataFrame or a file. Make a study of an array with Study.from_scores.")
    return Study.from_frame(data, **reading) if isinstance(data, pd.DataFrame) else read_study(data, **reading)


def fit_pairs(study: Study, scores: np.ndarray, options: Options) -> list[PairFit]:
    """One fit for each test modality with the reference. They share a shape, and so one compilation."""
    last, clusters = len(options.modalities) - 1, cluster_numbers(study) if study.clusters else None
    fits = []
    for chosen in [[index, last] for index in range(last)] or [[0]]:
        part, names = scores[:, :, chosen], tuple(options.modalities[index] for index in chosen)
        fits.append(PairFit(names, part, study.readers, clusters, compute(part, clusters, options), options))
    return fits


def analyze(
    study: StudyLike,
    *,
    test: str | Sequence[str] | None = None,
    reference: str | None = None,
    transform: str | None = None,
    coverage: float | None = None,
    multiplier: float | None = None,
    ss: str = "type2",
    confidence: float = 0.95,
    margin: float | Sequence[float] | None = None,
    intervals: str = "robust",
    fixed_readers: bool = False,
    **reading: Any,
) -> Analysis:
    """Limits of agreement of all four kinds, with confidence intervals, tests and diagnostics.

    Args:
        study: a `Study`, a DataFrame, or a file.
        test, reference: a difference is test minus reference. With two modalities both may be left out:
            the first in sorted order is the test, unless one is called "test" or "reference". With more,
            ``test`` is one, several or by default all others.
        transform: "log" or "log10", to analyse logarithms and report ratios too.
        coverage: the share of differences between the limits, 0.95 by default.
        multiplier: the number of standard deviations, in place of ``coverage``.
        ss: the sums of squares of an incomplete study: "type2", "case-first" or "reader-first".
        confidence: the level of the intervals, which also sets that of the tests.
        margin: test whether both limits lie within ±margin, or within (low, high). Under a transform it
            is a ratio, and one number m stands for 1/m to m.
        intervals: "robust" intervals hold when cases differ in difficulty, errors grow with size, or scores are
            counts. "normal" ones assume that all cases are alike and each reader's scores normal.
        fixed_readers: speak of these readers only, on new cases. By default they are a sample of readers.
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
    study = as_study(study, reading)
    options = make_options(
        study,
        test=test,
        reference=reference,
        transform=transform,
        coverage=coverage,
        multiplier=multiplier,
        ss=ss,
        confidence=confidence,
        margin=margin,
        intervals=intervals,
        fixed_readers=fixed_readers,
    )
    scores = working_scores(study, options)
    mask = ~np.isnan(scores)
    fits = fit_pairs(study, scores, options)
    design = describe(mask, options.modalities, fits[0].clusters)
    pairs = [part for part in fits if len(part.names) == 2]
    singles = [(part, 0) for part in fits] + [(part, 1) for part in pairs[:1]]

    fitted = [*(part.wrbm() for part in pairs), *(part.brbm() for part in pairs)]
    fitted += [*(part.brwm(index) for part, index in singles), *(part.pooled_brwm() for part in pairs)]
    if design.replicates > 1 or not pairs:
        fitted += [part.wrwm(index) for part, index in singles]
    else:
        fitted += [part.model_based_wrwm() for part in pairs]

    comparisons = [found.row for found in fitted]
    cautions = remarks.size_warnings(comparisons, mask.sum(3), design, options)
    cautions += remarks.unequal_cluster_warnings(study, mask.sum(3)) + diagnose(scores, study, options)
    cautions += remarks.row_warnings(comparisons, [found.row for found in fitted if found.unexplained], options)
    for caution in cautions:
        warnings.warn(caution, AnalysisWarning, stacklevel=2)
    return Analysis(
        study=study,
        options=options,
        design=design,
        comparisons=tuple(comparisons),
        with_mean=tuple(part.with_mean(index) for part, index in singles),
        warnings=tuple(cautions),
        notes=tuple(remarks.notes(study, options, comparisons, design)),
    )
