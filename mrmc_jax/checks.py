"""Checks of the scalar options that several layers take."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection
from contextlib import suppress
from statistics import NormalDist

from mrmc_jax.errors import InputError

KINDS = ("wrwm", "brwm", "wrbm", "brbm")
TABLES = ("type2", "case-first", "reader-first")
SUMS_OF_SQUARES = ("auto", *TABLES)
INTERVALS = ("robust", "normal", "classical")
DESIGNS = ("crossed", "split-plot", "device")
TRANSFORMS = {"log": math.e, "log10": 10.0, "percent": math.e}  # the base of the logarithm


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value


def check_options(given: Collection[str], function: Callable[..., object]) -> None:
    """Options that are passed on to ``function`` must be its own, or Python's error would name the wrong call."""
    known = [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    ]
    for name in given:
        if name not in known:
            raise InputError(f"unknown option {name!r}. Besides those in the signature, there are {', '.join(known)}")


def check_kind(kind: object) -> str:
    return check_choice("kind", kind.lower() if isinstance(kind, str) else kind, KINDS)


def as_scalar(value: object) -> object:
    """The Python number in a NumPy or JAX scalar. Anything else, a traced value too, comes back as it is."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        with suppress(TypeError):
            return value.item()
    return value


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    number = as_scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral) or not least <= int(number) <= most:
        span = f"of at least {least}" if math.isinf(most) else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}")
    return int(number)


def check_number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    number = as_scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not above < float(number) < below:
        bounds = [f" {side} {end:g}" for side, end in {"above": above, "below": below}.items() if math.isfinite(end)]
        raise InputError(f"{name} must be a finite number{' and'.join(bounds)}; got {value!r}")
    return float(number)


def resolve_multiplier(coverage: object, multiplier: object) -> float:
    """The number of standard deviations between the mean and each limit."""
    if multiplier is None:
        share = 0.95 if coverage is None else check_number("coverage", coverage, 0, 1)
        return NormalDist().inv_cdf(0.5 + share / 2)
    if coverage is not None:
        raise InputError("give coverage or multiplier, not both")
    return check_number("multiplier", multiplier, 0)


def resolve_coverage(coverage: float | None, multiplier: float | None) -> float:
    """The share of normal differences between the limits: 2 Φ(z) − 1 for the multiplier z."""
    z = resolve_multiplier(coverage, multiplier)
    if multiplier is None:
        return 0.95 if coverage is None else float(coverage)
    return 2 * NormalDist().cdf(z) - 1


def check_margin(margin: object, transform: str | None = None) -> tuple[float, float]:
    """A (low, high) pair. One number m stands for ±m or, as a ratio, for 1/m to m."""
    ratio, most = transform in ("log", "log10"), 200 if transform == "percent" else math.inf
    name = "margin, a ratio under a log transform (for a percentage, use transform 'percent')," if ratio else "margin"
    margin = as_scalar(margin)
    if isinstance(margin, str) or not isinstance(margin, Collection):
        size = check_number(name, margin, 1 if ratio else 0, most)
        return (1 / size if ratio else -size), size
    ends = [check_number(name, end, 0 if ratio else -most, most) for end in margin]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"margin must be one number, or a lower and a higher one; got {margin!r}")
    return ends[0], ends[1]


def check_flag(name: str, value: object) -> bool:
    flag = as_scalar(value)
    if not isinstance(flag, bool):
        raise InputError(f"{name} must be True or False; got {value!r}")
    return flag


def check_units(units: object) -> str:
    if not isinstance(units, str) or not units.strip() or not units.isprintable():
        raise InputError(f"units must be text on one line, such as 'mm'; got {units!r}")
    return units.strip()
