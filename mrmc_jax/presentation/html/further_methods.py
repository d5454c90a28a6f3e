"""The sentences of the methods paragraph for each further question that was asked."""

from collections.abc import Iterator

from mrmc_jax.presentation.cells import panel_sizes
from mrmc_jax.records.analysis import AnalysisRecord, Options


def _has_sampled_panel(result: AnalysisRecord) -> bool:
    return not result.options.fixed_readers and max(panel_sizes(result).values()) > 1


def _independent_units(result: AnalysisRecord) -> str:
    return "cases" if result.design.clusters is None else "clusters"


def _reader_sentences(result: AnalysisRecord) -> Iterator[str]:
    if any(comparison.reason is None for comparison in result.panel_comparisons):
        yield "Each test reading was also compared with the mean of the other readers of its case on the reference."
        if not result.options.fixed_readers:
            yield (
                "Those limits were for a new panel of the same size: the variance of the mean difference over panels, "
                "from a jackknife over readers [tukey] less the reading noise, was added to that of a difference."
            )
    if result.reader_rows:
        yield (
            "Each reader's own limits came from the differences that they took part in, with that reader taken as "
            "fixed. Their intervals were not adjusted for the number of readers."
        )


def _regression_sentences(result: AnalysisRecord) -> Iterator[str]:
    options, units = result.options, _independent_units(result)
    if not any(line.terms for line in result.regressions):
        return
    fitted = f"fitted to each case's mean {'log ' if options.transform else ''}readings"
    if options.regression == "deming":
        yield (
            f"The test was regressed on the reference by Deming regression, {fitted}, with an error variance ratio "
            f"(reference over test) of {options.error_ratio:g}. Its intervals came from a jackknife over "
            f"{units} [linnet]."
        )
    else:
        yield (
            f"The test was regressed on the reference by Passing and Bablok's method [passing], {fitted}. The slope's "
            "interval came from the ranks of the pairwise slopes, and that of the bias joined it with the interval of "
            "the median residual [zou]."
        )
        if result.design.clusters is not None:
            yield "The variance of the ranks was estimated over clusters."
    if _has_sampled_panel(result):
        yield "These intervals were widened by a jackknife over readers, with the reading noise counted once."


def _category_sentences(result: AnalysisRecord) -> Iterator[str]:
    options = result.options
    if all(row.value is None for row in result.category_rows):
        return
    categories = "Each distinct score was taken as a category"
    if options.cutoffs:
        cutoffs = ", ".join(f"{cutoff:g}" for cutoff in options.cutoffs)
        categories = f"Scores were cut into categories at {cutoffs}, with a score at a cut-off in the category above"
    yield (
        f"{categories}. Agreement, Cohen's kappa (Conger's for a panel), Fleiss's kappa, Gwet's AC and Krippendorff's "
        f"alpha were taken over the same pairs of readings as the limits, with {options.weights or 'no'} weights "
        "[gwet]."
    )
    if options.intervals == "classical" and not _has_sampled_panel(result):
        yield "Their intervals were the estimate ± t times its linearised standard error."
    else:
        samples = _independent_units(result) + (" and over readers" if _has_sampled_panel(result) else "")
        yield (
            f"Their intervals were Wilson's [wilson], with an effective sample size from a jackknife over {samples}, "
            "and widened as this package's manual describes."
        )


def _index_sentences(result: AnalysisRecord) -> Iterator[str]:
    options, given = result.options, [index for index in result.index_rows if index.value is not None]
    if any(index.sentence and index.index.startswith("interchangeability") for index in given):
        yield (
            "Interchangeability was the mean squared difference between different readers on different modalities, "
            "less that between different readers on the reference [obuchowski]. Its interval came from a joint "
            "delete-one jackknife of the logarithms of those two, over cases and any sampled readers."
        )
    if ratios := {index.kind for index in given if index.index == "SD ratio"}:
        yield (
            "The SD ratio was the standard deviation of the test's differences over that of the reference's. Its "
            f"interval came from a delete-one jackknife of its logarithm [miller], over {_independent_units(result)} "
            "and any sampled readers."
        )
        if "WRWM" in ratios and result.design.clusters is None and min(panel_sizes(result).values()) == 1:
            widened = " where that was wider" if options.intervals == "robust" else ""
            yield f"For one reader's pairs of replicates, it was Pitman's interval [pitman]{widened}."
    if any(index.index == "SEM" for index in given):
        yield (
            "The standard error of measurement (SEM) was that for agreement, and the minimal detectable change was "
            f"{options.multiplier:.3g} × √2 × SEM [de_vet]. The intraclass correlations of test and retest were "
            "two-way, of cases by occasions [mcgraw], and any several readers' sums of squares were pooled."
        )


def _level_sentences(options: Options) -> list[str]:
    if not options.by_level:
        return []
    bands = "Their pointwise bands came from a sandwich over clusters and a jackknife over readers"
    if options.form == "linear":
        return [
            "Limits by level followed Bland and Altman's 1999 regression of the differences, and then of their "
            f"absolute residuals, on each case's mean reading. {bands}."
        ]
    return [
        "Limits by level took the mean and the log variance as penalised linear splines in each case's mean reading, "
        f"averaged over their smoothness by posterior probability. {bands}, and allow for smoothing bias."
    ]


def further_methods(result: AnalysisRecord) -> list[str]:
    """In the order of the tables."""
    return [
        *_reader_sentences(result),
        *_regression_sentences(result),
        *_category_sentences(result),
        *_level_sentences(result.options),
        *_index_sentences(result),
    ]
