"""The main result in words."""

from dataclasses import dataclass

from mrmc_jax.presentation import cells
from mrmc_jax.presentation.tables.levels import where_agreement_is_shown
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import Comparison, is_pooled, main_comparisons
from mrmc_jax.wording import counted

_IN_GENERAL = "What holds for readers in general, of whom these are a sample?"
_THESE_ALONE = "What holds for these readers alone, on new cases?"


@dataclass(frozen=True)
class Finding:
    """One comparison's answer. ``sentence`` can stand alone in a paper."""

    sentence: str
    tests: str = ""  # with their p-values
    question: str = ""  # where a study has several answers
    by_level: str = ""  # where the limits were also asked for as curves


def headline_comparisons(result: AnalysisRecord) -> list[Comparison]:
    """Those of the first kind that has limits. A test modality that has none of that kind gets its BRBM."""
    main = main_comparisons(result.comparisons)
    covered = {comparison.modalities for comparison in main}
    with_limits = [comparison for comparison in result.comparisons if comparison.reason is None]
    further = [each for each in with_limits if each.kind == "BRBM" and each.modalities not in covered]
    return main + further or with_limits


def _readers(count: int, fixed: bool) -> str:
    return f"these {count:,} readers only" if fixed and count > 1 else counted(count, "reader")


def _cases(comparison: Comparison) -> str:
    clusters = f" in {counted(comparison.clusters, 'cluster')}" if comparison.clusters else ""
    return counted(comparison.cases, "case") + clusters


def _setting(comparison: Comparison, result: AnalysisRecord, fixed_readers: bool) -> str:
    """Whose readings are compared, and how many readers and cases the comparison rests on."""
    readers, cases, kind = comparison.readers, _cases(comparison), comparison.kind
    named = kind.endswith("WM") and len(result.study.modalities) > 1 and not is_pooled(comparison)
    modality = f" in {comparison.label}" if named else ""
    if readers == 1:
        opening = "For one reader" if kind == "WRBM" else f"Between one reader's repeated readings{modality}"
        return f"{opening} ({cases})"
    panel = _readers(readers, fixed_readers)
    if kind == "WRBM":
        return f"With the same reader in both modalities ({panel}, {cases})"
    if kind == "BRWM":
        return f"Between two different readers{modality} ({panel}, {cases})"
    if kind == "WRWM":
        return f"Between repeated readings by the same reader{modality} ({panel}, {cases})"
    sizes = cells.panel_sizes(result)
    lone = [name for name in comparison.modalities if sizes[name] == 1]
    if len(lone) == 2:
        return f"With one reader for each modality ({cases})"
    if lone:
        # The device itself is not one of the panel.
        panel = _readers(readers - 1, fixed_readers)
        return f"For {lone[0]} against a single reader of the panel ({panel}, {cases})"
    return f"With different readers in the two modalities ({panel}, {cases})"


def _estimates(comparison: Comparison, options: Options) -> list[str]:
    """The mean and the two limits, each with its unit and interval. Only the first that is shown names the level."""
    unit, level = cells.difference_unit(options), f"{cells.percent(options.confidence)} CI "
    shown = []
    for name in ("mean", "lower", "upper") if comparison.direction else ("lower", "upper"):
        value, low, high = cells.rounded(comparison, name, ratio=options.in_ratios)
        interval = "" if value == low == high else f" ({level}{low} to {high})"
        shown.append(cells.with_unit(value, unit) + interval)
        level = "" if interval else level
    return shown


def _mean_clause(comparison: Comparison, mean: str, options: Options) -> str:
    assert comparison.direction is not None
    order = ", in an order that is only a guess" if comparison.direction_guessed else ""
    if not options.in_ratios:
        return f"the mean difference (bias), {comparison.direction}{order}, was {mean}"
    between = comparison.kind.endswith("BM")
    ratio = " / ".join(comparison.modalities) if between else comparison.direction.replace(" minus ", " over ", 1)
    return f"the geometric mean ratio (bias), {ratio}{order}, was {mean}"


def _sentence(comparison: Comparison, result: AnalysisRecord, fixed_readers: bool) -> str:
    """Where neither reading of a pair is first, the mean is zero by construction, and so no bias is given."""
    options = result.options
    *mean, lower, upper = _estimates(comparison, options)
    text = f"{_setting(comparison, result, fixed_readers)}, "
    if options.transform == "percent":
        text += "with differences in percent of the mean of the two readings, "
    if mean:
        text += f"{_mean_clause(comparison, mean[0], options)}, and "
    of_what = " for the ratio of two readings" if options.in_ratios and not mean else ""
    text += f"the {cells.percent(options.coverage)} limits of agreement{of_what} were {lower} and {upper}"
    if comparison.agreement_test:
        verdict = "shown" if comparison.agreement_test.rejected else "not shown"
        text += f"; agreement within the margin ({cells.margin_text(options)}) was {verdict}"
    elif options.margin:
        text += "; agreement could not be tested, as the differences do not vary"
    return f"{text}."


def _by_level(comparison: Comparison, result: AnalysisRecord) -> str:
    """The figure then shows curves, and they can give another verdict than the sentence's."""
    for curve in result.level_curves:
        if (curve.kind, curve.label) == (comparison.kind, comparison.label) and curve.reason is None:
            text = "Those limits are for the study's mix of cases. The curves follow the size of the measurement."
            return " ".join([text, *where_agreement_is_shown(curve, result.options)])
    return ""


def _finding(comparison: Comparison, result: AnalysisRecord, fixed_readers: bool, question: str = "") -> Finding:
    tests = " ".join(test.sentence for test in (comparison.agreement_test, comparison.difference_test) if test)
    if len(result.options.tests) > 1 and comparison.kind.endswith("BM"):
        question = f"How well does {' agree with '.join(comparison.modalities)}? {question}".strip()
    by_level = _by_level(comparison, result) if fixed_readers == result.options.fixed_readers else ""
    return Finding(_sentence(comparison, result, fixed_readers), tests, question, by_level)


def main_findings(result: AnalysisRecord) -> list[Finding]:
    """A finding for each headline comparison. A small panel gets two, each with its question."""
    findings, fixed = [], {(comparison.kind, comparison.label): comparison for comparison in result.these_readers}
    for comparison in headline_comparisons(result):
        if alone := fixed.get((comparison.kind, comparison.label)):
            findings += [_finding(comparison, result, False, _IN_GENERAL), _finding(alone, result, True, _THESE_ALONE)]
        else:
            findings.append(_finding(comparison, result, result.options.fixed_readers))
    return findings or [Finding("No limits of agreement can be estimated from this study, for the reasons below.")]
