"""The report's methods paragraph, which tells only of what this analysis did."""

import re

from mrmc_jax import __version__
from mrmc_jax.presentation.cells import panel_sizes, percent
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.wording import counted

_REFERENCES = {
    "wen": "Wen S, Gallas BD. Three-way mixed effect ANOVA to estimate MRMC limits of agreement. Statistics in "
    "Biopharmaceutical Research 2022;14:532–541.",
    "bland": "Bland JM, Altman DG. Agreement between methods of measurement with multiple observations per "
    "individual. Journal of Biopharmaceutical Statistics 2007;17:571–582.",
    "henderson": "Henderson CR. Estimation of variance and covariance components. Biometrics 1953;9:226–252.",
    "searle": "Searle SR, Casella G, McCulloch CE. Variance Components. New York: Wiley; 1992.",
    "graybill": "Graybill FA, Wang CM. Confidence intervals on nonnegative linear combinations of variances. Journal "
    "of the American Statistical Association 1980;75:869–873.",
    "zou": "Zou GY. Confidence interval estimation for the Bland–Altman limits of agreement with multiple "
    "observations per individual. Statistical Methods in Medical Research 2013;22:630–642.",
    "obuchowski": "Obuchowski NA, Subhas N, Schoenhagen P. Testing for interchangeability of imaging tests. Academic "
    "Radiology 2014;21:1483–1489.",
    "christensen": "Christensen HS, Borgbjerg J, Børty L, Bøgsted M. On Jones et al.'s method for extending "
    "Bland-Altman plots to limits of agreement with the mean for multiple observers. BMC Medical Research "
    "Methodology 2020;20:304.",
}


def methods(result: AnalysisRecord) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites by number."""
    options, rows = result.options, [row for row in result.comparisons if row.reason is None]
    lone = 1 in panel_sizes(result).values()
    robust, fixed = options.intervals == "robust", options.fixed_readers
    ss, partly_paired = options.ss.replace("auto", "type2"), options.ss == "auto" and not result.design.paired
    ss = ss.replace("type2", "type II")
    sentences = [
        f"Limits of agreement were estimated as the mean difference ± {options.multiplier:.3g} standard deviations "
        "of a difference between two single readings.",
        not fixed
        and "The variance came from a mixed-effect analysis of variance with readers and cases as random effects "
        "[wen]. Negative variance components were kept.",
        fixed
        and "Readers were taken as fixed and cases as random, so the results apply to these readers only; the variance "
        "was that of all their differences.",
        not fixed and (lone or any(row.readers == 1 for row in rows)) and "A lone reader was taken as fixed.",
        result.design.clusters is not None
        and f"The cases came from {counted(result.design.clusters, 'cluster')}, and the variance, the standard error "
        "of the mean and the degrees of freedom allowed for their correlation by a one-way analysis of variance, "
        "extending Bland and Altman [bland].",
        options.in_ratios and f"Scores were {options.transform}-transformed, and results taken back to ratios.",
        options.transform == "percent"
        and "Scores were log-transformed, and results taken back to percentages of the mean of the two readings.",
        not result.design.crossed
        and not fixed
        and f"As the design was incomplete, {ss} sums of squares were equated to their expectations [henderson].",
        partly_paired
        and not fixed
        and "Some readings were unpaired, so between modalities the variance was instead the mean square of the "
        "differences about their mean plus the variance of that mean, which was estimated by MIVQUE0 [searle] with "
        "separate components for each modality.",
        result.design.replicates > 1
        and "Replicates were taken as exchangeable. Same-reader, same-modality limits came from the "
        "differences between replicates (earlier minus later); for the other kinds, "
        "replicates were averaged and their variance added back.",
        any(row.model_based for row in rows)
        and "As no reading was repeated, same-reader, same-modality limits came from the error mean square, "
        "assuming no reader × case × modality interaction.",
        f"The {percent(options.confidence)} confidence interval for each limit joined a t interval for the mean "
        "to Graybill–Wang bounds for the variance [graybill] by the method of variance estimates recovery [zou].",
        not fixed and result.design.readers > 1 and "It was widened for differences in the readers' precision.",
        robust
        and "Where the cases' own contributions to the variance were more dispersed or skewed than normal theory "
        "allows, the interval was widened to match.",
        any(row.difference_test for row in rows) and "The mean difference was tested by a two-sided t test.",
        options.margin
        and f"Agreement was accepted where the outer confidence bounds of both limits lay between "
        f"{options.span(options.margin, 'and')}, a test at "
        f"one-sided level {options.tail:g}.",
        any(row.reason is None for row in result.with_mean)
        and "Limits of agreement with the mean, whose intervals assume equally precise readers, follow "
        "Christensen et al. [christensen].",
        options.by_level
        and "Limits by level took the mean as a weighted regression on each case's mean reading, and the log "
        "variance as a smooth function of it, by gamma regression. Their pointwise bands came from sandwich and "
        "jackknife errors over cases and readers.",
        any(row.sentence for row in result.index_rows)
        and "Interchangeability was the mean squared difference between different readers on different modalities, "
        "less that between different readers on the reference [obuchowski].",
        f"The analysis used mrmc_jax {__version__}.",
    ]
    text = " ".join(sentence for sentence in sentences if sentence)
    cited = re.findall(r"\[(\w+)\]", text)
    for position, key in enumerate(cited, 1):
        text = text.replace(f"[{key}]", f"[{position}]")
    return text, [_REFERENCES[key] for key in cited]
