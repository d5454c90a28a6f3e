"""What the array functions return. Every class is a frozen pytree."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from jax.tree_util import register_dataclass

T = TypeVar("T")


@register_dataclass
@dataclass(frozen=True)
class Sources:
    """One value for each row of the paper's Table 1."""

    modality: Any
    reader: Any
    case: Any
    reader_case: Any
    reader_modality: Any
    case_modality: Any
    error: Any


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

    mean: Any
    variance: Any
    mean_variance: Any
    lower: Any
    upper: Any
    estimable: Any


@register_dataclass
@dataclass(frozen=True)
class Limits(Generic[T]):
    """One result for each kind: within or between readers (WR, BR) and modalities (WM, BM)."""

    wrwm: T
    brwm: T
    wrbm: T
    brbm: T
