"""The test of agreement and the test for a modality difference, each with its plain sentence."""

import numpy as np

from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.inference.decisions import agreement_p_value, difference_p_value, within_margin
from mrmc_jax.inference.intervals import Intervals
from mrmc_jax.presentation.cells import margin_text
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import Decision


def _p_value_text(value: float, level: float) -> str:
    """Two digits, or as many as show which side of the level it is on."""
    if level > 1e-4 > value:
        return "p < 0.0001"
    if level < 0.99 < value:
        return "p > 0.99"
    clear = (digits for digits in range(2, 8) if (float(f"{value:.{digits}g}") - level) * (value - level) > 1e-18)
    return f"p = {value:.{next(clear, 2)}g}"


def agreement_test(estimate: Estimate, bounds: Intervals, options: Options, *, fixed_readers: bool) -> Decision | None:
    if options.margin is None:
        return None
    low, high = options.from_units(np.array(options.margin))
    shown = bool(within_margin(bounds, (low, high)))
    p_value = agreement_p_value(estimate, options.multiplier, (low, high), options.intervals)
    half_width = options.multiplier * np.sqrt(estimate.variance)
    level = round(options.tail, 15)
    span = margin_text(options)
    whose = " for these readers" if fixed_readers else ""
    if shown:
        finding = f"Agreement is shown{whose}: both limits lie within {span}"
    elif low < estimate.mean - half_width and estimate.mean + half_width < high:
        finding = f"Agreement is not shown: the limits are estimated within {span}, but not surely enough"
    else:
        finding = f"Agreement is not shown: a limit is estimated outside {span}"
    return Decision(p_value, level, shown, f"{finding} ({_p_value_text(p_value, level)}, one-sided level {level:g}).")


def difference_test(estimate: Estimate, names: tuple[str, ...], options: Options) -> Decision:
    p_value, level = float(difference_p_value(estimate)), round(1 - options.confidence, 15)
    if p_value < level:
        finding = f"{names[0]} reads {'higher' if estimate.mean > 0 else 'lower'} than {names[1]} on average"
    else:
        finding = f"No average difference between {names[0]} and {names[1]} is shown"
    return Decision(p_value, level, p_value < level, f"{finding} ({_p_value_text(p_value, level)}).")
