"""The words and rounded numbers that the terminal, the notebook and the report all show."""

import math
from collections.abc import Iterable

import numpy as np

from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import HasLimits, as_reported, in_user_units
from mrmc_jax.records.sizing import SizingOptions
from mrmc_jax.study.study import Study
from mrmc_jax.wording import counted, listing

_MOST_NAMED = 40


def number(value: float, scale: float) -> str:
    """A value to the third significant digit of ``scale``."""
    # Two routes to one number differ in their last bits, which must not decide how a final 5 is rounded.
    value = float(f"{value:.12g}")
    if not (0 < scale < math.inf and math.isfinite(value)):
        return f"{value:z.6g}"
    decimals = 2 - math.floor(math.log10(scale))
    if -6 < decimals < 8 and abs(value) < 1e10:
        return f"{value:z.{max(decimals, 0)}f}"
    digits = decimals + math.floor(math.log10(abs(value))) if value else -1
    return "0" if digits < 0 else f"{value:.{digits if digits < 12 else 2}e}"


def percent(share: float) -> str:
    return f"{100 * share:.{4 if share < 0.9999 else 12}g}%"


def rounded(limits: HasLimits, name: str, *, ratio: bool) -> tuple[str, ...]:
    """The "mean", "lower" or "upper" of a comparison or a level, and the ends of its interval, rounded alike."""
    shown = in_user_units(limits) if ratio else as_reported(limits)
    values = getattr(shown, name), *getattr(shown, f"{name}_ci")
    return rounded_alike(values, (shown.upper - shown.lower) / 2, ratio)


def rounded_alike(values: Iterable[float], half_width: float, ratio: bool) -> tuple[str, ...]:
    """To the third significant digit of the limits' ``half_width``.

    A ratio has three digits of its own, or more where the limits are close together.
    """
    return tuple(number(value, min(value, 2 * half_width) if ratio else half_width) for value in values)


def with_unit(text: str, unit: str | None) -> str:
    """A number or a range, and then its unit if it has one."""
    if not unit:
        return text
    return f"{text}{unit}" if unit in ("%", "°") else f"{text} {unit}"


def difference_unit(options: Options | SizingOptions) -> str | None:
    """The unit of a difference or a limit. A ratio and its logarithm have none, whatever the scores' unit is."""
    if options.transform:
        return "%" if options.transform == "percent" else None
    # A bare % would read as a share of the score, which is what transform="percent" gives.
    return "percentage points" if options.units == "%" else options.units


def margin_text(options: Options, joint: str = "to") -> str:
    assert options.margin is not None
    span = options.span(options.margin, joint)
    return span if options.transform else with_unit(span, difference_unit(options))


def title(result: AnalysisRecord) -> str:
    return "Limits of agreement" + (f": {result.study.source}" if result.study.source else "")


def _readers(result: AnalysisRecord) -> str:
    text = counted(result.design.readers, "fixed reader" if result.options.fixed_readers else "reader")
    panels = panel_sizes(result)
    if max(panels.values()) == result.design.readers:
        return text
    if len(set(panels.values())) == 1:
        return f"{text} ({max(panels.values())} in each modality)"
    return f"{text} ({', '.join(f'{size} in {name}' for name, size in panels.items())})"


def panel_sizes(result: AnalysisRecord) -> dict[str, int]:
    """The number of readers in each compared modality."""
    study = result.study
    read = np.sum(study.mask, axis=1).reshape(len(study.readers), len(study.modalities), -1).sum(2) > 0
    return {name: int(read[:, study.modalities.index(name)].sum()) for name in result.options.modalities}


def scores_from(study: Study, most: int = _MOST_NAMED) -> str:
    return f"the column{'s' if len(study.score_columns) > 1 else ''} {listing(study.score_columns, most)}"


def study_facts(result: AnalysisRecord) -> dict[str, str]:
    """What was analysed."""
    design, options = result.design, result.options
    sizes = [
        _readers(result),
        counted(design.cases, "case") + (f" in {counted(design.clusters, 'cluster')}" if design.clusters else ""),
        counted(design.readings, "reading"),
    ]
    shape = (
        "fully crossed" if design.crossed else "incomplete" if design.paired else "incomplete, with unpaired readings"
    )
    if not design.crossed and options.ss != "auto":
        shape += f"; {options.ss} sums of squares"
    by_name = {"Design": f"{', '.join(sizes)}; {shape}"}
    if design.replicates > 1:
        by_name["Design"] += f"; up to {design.replicates} replicates"
    by_name["Readers"] = listing(result.reader_names, _MOST_NAMED)
    if result.study.score_columns:
        by_name["Scores"] = scores_from(result.study)
    if options.units:
        by_name["Units"] = options.units
    if options.reference is None:
        by_name["Modality"] = options.tests[0]
    else:
        by_name["Difference"] = f"{', '.join(options.tests)} (test) minus {options.reference} (reference)"
    if result.study.left_out:
        by_name["Left out"] = "; ".join(f"{reason}: {count:,}" for reason, count in result.study.left_out.items())
    return by_name


def table_key(options: Options) -> dict[str, str]:
    """How to read the table of limits."""
    by_name = {}
    if options.in_ratios:
        by_name["Scale"] = f"{options.transform} of the scores; indented rows give ratios"
    elif options.transform:
        by_name["Scale"] = "a difference is in percent of the mean of its two readings"
    by_name["Limits"] = (
        f"{percent(options.coverage)} of differences between two single readings of a case are expected "
        f"between them (mean +/- {options.multiplier:.3g} SD)"
    )
    by_name["Inside"] = "the share of this study's own differences that lie between them"
    if options.margin:
        by_name["Agreement"] = f"shown where the intervals of both limits lie within {margin_text(options)}"
    if options.intervals == "normal":
        by_name["Intervals"] = "normal theory, which assumes that all cases are alike"
    elif options.intervals == "classical":
        by_name["Intervals"] = "classical normal theory, which assumes that all cases and all readers are alike"
    return by_name


def facts(result: AnalysisRecord) -> dict[str, str]:
    return study_facts(result) | table_key(result.options)
