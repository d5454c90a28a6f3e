"""The report's methods, which tell only of what this analysis did."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from mrmc_jax.presentation.cells import margin_text, panel_sizes, percent
from mrmc_jax.presentation.html.further_methods import further_methods
from mrmc_jax.presentation.html.paper_methods import paper_sentences
from mrmc_jax.presentation.html.sources import SOURCES
from mrmc_jax.records.analysis import AnalysisRecord, Design
from mrmc_jax.records.comparison import Comparison, has_independent_pairs
from mrmc_jax.wording import counted

# Brackets in a unit, such as "[mm]", are no citation.
_CITATION = re.compile(rf"\[({'|'.join(SOURCES)})\]")


def _is_bland_and_altmans(comparison: Comparison, design: Design) -> bool:
    """Whether classical intervals are the exact ones for independent pairs."""
    return has_independent_pairs(comparison.kind, comparison) and comparison.kind != "BRWM" and design.replicates <= 2


_AS_A_MEAN = "exp(t e + (5u² + 4) e² / 6) − 1"


def _normal_bounds(sampled: bool) -> Iterator[str]:
    yield "The bounds for V were Graybill and Wang's [graybill]."
    if sampled:
        yield (
            f"Where that was wider, the part of V that is reading noise reached upwards by {_AS_A_MEAN} times itself, "
            "e being its relative standard error over the readers' own variances, and t Student's quantile for the "
            "readers. Downwards it reached by 1 − exp(−w t e), where w, kept within 0 to 1, is the ratio of e² to its "
            "value for equal readers, less 1.5."
        )


def _robust_bounds(sampled: bool, unit: str) -> list[str]:
    distance = (
        f"the larger of Graybill and Wang's distance [graybill] and V × ({_AS_A_MEAN}) upwards, or V × (1 − exp(−t e)) "
        f"downwards. Here e was the relative standard error of the mean squared deviation over the {unit}, and t "
        "Student's quantile for one less than their effective number, (Σ w)² / Σ w² for the weights w."
    )
    correlation = (
        f"The mean and V were joined with the correlation of the {unit}' mean differences and mean squared deviations"
    )
    if not sampled:
        return [f"The distance from V to a bound was {distance}", f"{correlation}."]
    return [
        f"The distance from V to a bound had a part for the {unit} and a part for the readers, which were added in "
        f"squares. The first was {distance}",
        "The second was made in the same way, with e from the jackknife over readers and the noise terms' squared "
        "distance taken off, so as to count it once. Its Graybill–Wang terms were those of the readers, and the "
        "variance of the readers' slopes on the cases' levels times the variance of the levels [mandel].",
        f"{correlation}, scaled by the {unit}' share in each standard error.",
    ]


def _interval_sentences(result: AnalysisRecord, with_limits: list[Comparison]) -> Iterator[str]:
    """Enough to compute the intervals again."""
    options, design = result.options, result.design
    level = percent(options.confidence)
    classical = options.intervals == "classical"
    has_panel = any(comparison.readers > 1 for comparison in with_limits)
    sampled = has_panel and not options.fixed_readers
    exact = [classical and _is_bland_and_altmans(comparison, design) for comparison in with_limits]
    by_noncentral_t = f"the {level} confidence interval for each limit was the exact one, from the noncentral t."
    if exact and all(exact):
        yield f"As the pairs were independent, {by_noncentral_t}"
        return
    yield (
        f"The {level} confidence interval for each limit joined a t interval for the mean, with Satterthwaite's "
        "degrees of freedom, to bounds for the variance V by the method of variance estimates recovery [zou]."
    )
    if not classical:
        yield "For the inner bound of a limit, the mean's t quantile was replaced by the normal one, u."
    if options.intervals == "robust":
        yield from _robust_bounds(sampled, "cases" if design.clusters is None else "clusters")
    else:
        yield from _normal_bounds(sampled and not classical)
    if (has_panel and options.fixed_readers) or design.replicates > 2:
        yield "The part of V that is fixed offsets or drift was bounded by t times its standard error."
    if any(exact):
        yield f"For a single reader's independent pairs, {by_noncentral_t}"


def _estimate_sentences(result: AnalysisRecord, with_limits: list[Comparison]) -> Iterator[str]:
    options, design = result.options, result.design
    yield (
        f"Limits of agreement were estimated as the mean difference ± {options.multiplier:.3g} standard deviations "
        "of a difference between two single readings."
    )
    if options.fixed_readers:
        yield (
            "Readers were taken as fixed and cases as random, so the results apply to these readers only; the variance "
            "was that of all their differences."
        )
    else:
        yield (
            "The variance came from a mixed-effect analysis of variance with readers and cases as random effects "
            "[wen]. Negative variance components were kept."
        )
        if 1 in panel_sizes(result).values() or any(comparison.readers == 1 for comparison in with_limits):
            yield "A lone reader was taken as fixed."
    if design.clusters is not None:
        yield (
            f"The cases came from {counted(design.clusters, 'cluster')}, and the variance, the standard error "
            "of the mean and the degrees of freedom allowed for their correlation by a one-way analysis of variance, "
            "extending Bland and Altman [bland]."
        )
    if options.in_ratios:
        yield f"Scores were {options.transform}-transformed, and results taken back to ratios."
    if options.transform == "percent":
        yield "Scores were log-transformed, and results taken back to percentages of the mean of the two readings."
    if not design.crossed and not options.fixed_readers:
        ss = "type II" if options.ss in ("auto", "type2") else options.ss
        yield f"As the design was incomplete, {ss} sums of squares were equated to their expectations [henderson]."
    if options.ss == "auto" and not design.paired and not options.fixed_readers:
        yield (
            "Some readings were unpaired, so between modalities the variance was instead the mean square of the "
            "differences about their mean plus the variance of that mean, which was estimated by MIVQUE0 [searle] with "
            "separate components for each modality."
        )
    if design.replicates > 1:
        yield (
            "Replicates were taken as exchangeable. Same-reader, same-modality limits came from the differences "
            "between replicates (earlier minus later); for the other kinds, replicates were averaged and their "
            "variance added back."
        )
    if any(comparison.model_based for comparison in with_limits):
        yield (
            "As no reading was repeated, same-reader, same-modality limits came from the error mean square, "
            "assuming no reader × case × modality interaction."
        )


def _further_sentences(result: AnalysisRecord) -> Iterator[str]:
    """The tests, and whatever else the analysis gave."""
    options = result.options
    if any(comparison.difference_test for comparison in result.comparisons):
        yield "The mean difference was tested by a two-sided t test."
    if options.margin:
        yield (
            "Agreement was accepted where the outer confidence bounds of both limits lay between "
            f"{margin_text(options, 'and')}, a test at one-sided level {options.tail:g}."
        )
    if any(with_mean.reason is None for with_mean in result.with_mean):
        yield "Limits of agreement with the mean follow Christensen et al. [christensen]."
    yield from further_methods(result)
    if result.these_readers:
        yield "As the readers were few, the main comparison was also analysed with the readers taken as fixed."


@dataclass(frozen=True)
class Methods:
    for_a_paper: str
    in_full: list[str]  # paragraphs
    references: list[str]  # which both cite by number


def methods(result: AnalysisRecord) -> Methods:
    with_limits = [comparison for comparison in result.comparisons if comparison.reason is None]
    parts = (
        paper_sentences(result),
        _estimate_sentences(result, with_limits),
        _interval_sentences(result, with_limits),
        [*_further_sentences(result), "The software's manual gives every formula, and says which steps are its own."],
    )
    paragraphs = [" ".join(sentences) for sentences in parts]
    cited = list(dict.fromkeys(_CITATION.findall(" ".join(paragraphs))))
    for_a_paper, *in_full = (_CITATION.sub(lambda key: f"[{cited.index(key[1]) + 1}]", text) for text in paragraphs)
    return Methods(for_a_paper, in_full, [SOURCES[key] for key in cited])
