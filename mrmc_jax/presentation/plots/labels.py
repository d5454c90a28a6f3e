"""What the axes of a comparison are called, with their units."""

import textwrap

from mrmc_jax.presentation.cells import difference_unit
from mrmc_jax.presentation.plots.style import literal, wrapped
from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import KIND_NAMES, Comparison

# Between readers within a modality, neither reading of a pair comes first.
BOTH_ORDERS = "Each pair appears twice, with its readers swapped."


def with_modalities(title: str, result: AnalysisRecord, comparison: Comparison) -> str:
    """A second line tells the plot from others of its kind, in a study that can have any."""
    between = comparison.kind.endswith("BM")
    if len(result.study.modalities) <= (2 if between else 1):
        return title
    names = [literal(name, 36 // len(comparison.modalities)) for name in comparison.modalities]
    return f"{title}\n{(' against ' if between else ' and ').join(names)}"


def kind_title(result: AnalysisRecord, comparison: Comparison) -> str:
    return with_modalities(f"{KIND_NAMES[comparison.kind]} ({comparison.kind})", result, comparison)


def _unit(unit: str | None) -> str:
    return literal(unit or "", 30)


def _with_unit(label: str, unit: str) -> str:
    """The unit stays in one piece."""
    whole = unit.replace(" ", "\0")
    return wrapped(f"{label} ({whole})" if unit else label).replace("\0", " ")


def with_score_unit(label: str, options: Options) -> str:
    return _with_unit(label, _unit(options.units))


def with_difference_unit(label: str, options: Options) -> str:
    """A ratio and a percentage have lost the scores' unit."""
    if options.transform:
        return _with_unit(label, "ratio" if options.in_ratios else "% of their mean")
    return _with_unit(label, _unit(difference_unit(options)))


def variance_label(options: Options) -> str:
    if options.transform:
        return f"Variance of {'log10' if options.transform == 'log10' else 'natural log'} scores"
    unit = _unit(difference_unit(options))
    if not unit:
        return "Variance"
    return f"Variance ({unit}²)" if unit.isalpha() else f"Variance, ({unit})²"


def in_modalities(result: AnalysisRecord, names: tuple[str, ...]) -> str:
    """Such as " in CT". A study's only modality needs no name, and often has none but the one that it was given."""
    return f" in {' and '.join(literal(name, 24) for name in names)}" if len(result.study.modalities) > 1 else ""


def order_of_replicates(comparison: Comparison, joint: str) -> str:
    """Further lines of a label, for WRWM."""
    if comparison.kind != "WRWM" or not comparison.direction:
        return ""
    direction = comparison.direction.replace(" minus ", f" {joint} ")
    lines = [literal(line, 40) for line in textwrap.wrap(direction, 34, max_lines=3, placeholder=" …")]
    return "".join(f"\n{line}" for line in lines + ["(the order is a guess)"] * comparison.direction_guessed)


def difference_label(result: AnalysisRecord, comparison: Comparison) -> str:
    options, ratio = result.options, result.options.in_ratios
    if comparison.kind.endswith("BM"):
        names = (literal(name, 24) for name in comparison.modalities)
        return with_difference_unit((" / " if ratio else " − ").join(names), options)
    if comparison.kind == "BRWM":
        return with_difference_unit(f"First {'/' if ratio else '−'} second reader", options)
    where = in_modalities(result, comparison.modalities)
    label = wrapped(f"Ratio{where}") if ratio else with_difference_unit(f"Difference{where}", options)
    return label + order_of_replicates(comparison, "over" if ratio else "minus")
