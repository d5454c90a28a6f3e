"""The test of agreement and the test for a modality difference, each with its plain sentence."""

import numpy as np

from mrmc_jax.analysis.options import Options
from mrmc_jax.analysis.records import Decision
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.intervals import Intervals, agreement_p_value, difference_p_value, within_margin


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else "p > 0.99" if value > 0.99 else f"p = {value:.2g}"


def agreement_test(estimate: Estimate, bounds: Intervals, options: Options) -> Decision | None:
    if options.margin is None:
        return None
    low, high = options.forward(np.array(options.margin))
    shown = bool(within_margin(bounds, (low, high)))
    p_value = agreement_p_value(estimate, options.multiplier, (low, high))
    span = f"{'the ratios ' * bool(options.transform)}{options.margin[0]:.4g} to {options.margin[1]:.4g}"
    if shown:
        finding = f"Agreement is shown: both limits lie within {span}"
    elif p_value < 0.5:
        finding = f"Agreement is not shown: the limits are estimated within {span}, but not surely enough"
    else:
        finding = f"Agreement is not shown: a limit is estimated outside {span}"
    return Decision(p_value, options.tail, shown, f"{finding} ({_p(p_value)}, one-sided level {options.tail:.3g}).")


def difference_test(estimate: Estimate, names: tuple[str, ...], options: Options) -> Decision:
    p_value, level = float(difference_p_value(estimate)), 1 - options.confidence
    if p_value < level:
        finding = f"{names[0]} reads {'higher' if estimate.mean > 0 else 'lower'} than {names[1]} on average"
    else:
        finding = f"No average difference between {names[0]} and {names[1]} is shown"
    return Decision(p_value, round(level, 15), p_value < level, f"{finding} ({_p(p_value)}).")
