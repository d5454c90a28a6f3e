"""What the array functions return. Every class is a frozen pytree."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from jax import Array
from jax.tree_util import register_dataclass

T = TypeVar("T")


@register_dataclass
@dataclass(frozen=True)
class Sources:
    """One value for each row of the paper's Table 1."""

    modality: Array
    reader: Array
    case: Array
    reader_case: Array
    reader_modality: Array
    case_modality: Array
    error: Array


@register_dataclass
@dataclass(frozen=True)
class Anova:
    """An ANOVA table. A value that the design cannot give is NaN, as is the fixed modality's component."""

    df: Sources
    sum_squares: Sources
    mean_squares: Sources
    components: Sources


@register_dataclass
@dataclass(frozen=True)
class Agreement:
    """Limits of agreement for one kind of difference.

    ``variance`` is that of a single difference (the paper's V) and ``mean_variance`` that of ``mean``.
    Where ``estimable`` is false the limits are NaN: the design cannot give them, or V came out negative.
    """

    mean: Array
    variance: Array
    mean_variance: Array
    lower: Array
    upper: Array
    estimable: Array


@register_dataclass
@dataclass(frozen=True)
class AgreementIntervals(Agreement):
    """An `Agreement` with confidence intervals, whose last axis holds the low and the high end.

    They are NaN where the limits are, and where all the differences come from one case or cluster.
    """

    mean_ci: Array
    lower_ci: Array
    upper_ci: Array


@register_dataclass
@dataclass(frozen=True)
class Limits(Generic[T]):
    """One result for each kind: within or between readers (WR, BR) and modalities (WM, BM)."""

    wrwm: T
    brwm: T
    wrbm: T
    brbm: T
