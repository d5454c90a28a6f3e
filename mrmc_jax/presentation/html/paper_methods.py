"""The short account of the methods, which can go into a paper. `methods.py` has the full one."""

from collections.abc import Iterator

from mrmc_jax import __version__
from mrmc_jax.presentation.cells import margin_text, panel_sizes, percent
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.wording import counted

_INTERVALS = {
    "robust": "were the software's robust ones, which extend published methods [graybill] [zou] to errors that are not "
    "normal and to unequal readers. That extension has been tested by simulation, and is not itself published.",
    "normal": "assumed normal errors. They extend published methods [graybill] [zou] to readers who differ in "
    "precision; that extension is the software's own, and is not published.",
    "classical": "were classical ones, which assume normal errors and equally precise readers.",
}


def paper_sentences(result: AnalysisRecord) -> Iterator[str]:
    options, design = result.options, result.design
    yield (
        f"Limits of agreement were the mean difference ± {options.multiplier:.3g} standard deviations of the "
        f"difference between two single readings of a case{', on the log scale' if options.transform else ''}."
    )
    if options.fixed_readers or max(panel_sizes(result).values()) == 1:
        yield "The cases were taken as a random sample and the readers as fixed, so the results are for these readers."
    else:
        yield "They came from an analysis of variance that takes both readers and cases as random samples [wen]."
    if design.clusters is not None:
        yield f"The analysis allowed for the correlation of cases within {counted(design.clusters, 'cluster')}."
    if not design.crossed:
        yield "All available readings were used, and missing ones were assumed not to depend on their values."
    yield f"The {percent(options.confidence)} confidence intervals {_INTERVALS[options.intervals]}"
    if options.margin:
        yield (
            "Agreement was taken as shown where the confidence intervals of both limits lay between "
            f"{margin_text(options, 'and')}."
        )
    yield f"The software was mrmc_jax {__version__}."
