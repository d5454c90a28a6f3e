"""The comparisons of a result. None stands for what cannot be estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol

from mrmc_jax.estimation.support import Support

Interval = tuple[float, float]

KIND_NAMES = {
    "WRBM": "Same reader, different modalities",
    "BRBM": "Different readers, different modalities",
    "BRWM": "Different readers, same modality",
    "WRWM": "Same reader, same modality",
}
PANEL = "panel"  # the kind of a comparison with the mean of the other readers


@dataclass(frozen=True)
class Ratio:
    """A mean difference and its limits, each with its interval.

    As a result's ``ratio``, it holds a comparison of logarithms taken back to a ratio of two readings.
    """

    mean: float
    lower: float
    upper: float
    mean_ci: Interval
    lower_ci: Interval
    upper_ci: Interval


@dataclass(frozen=True)
class Decision:
    """A hypothesis test. ``rejected`` means that agreement, or a difference, was shown at ``level``."""

    p_value: float
    level: float
    rejected: bool
    sentence: str


@dataclass(frozen=True)
class AnovaRow:
    """One source of an ANOVA table. ``component`` is its variance: None if it is fixed or confounded."""

    source: str
    df: int
    sum_squares: float
    component: float | None


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Limits of agreement of one kind. Between modalities, a difference is the first minus the second."""

    kind: str
    modalities: tuple[str, ...]
    mean: float | None = None
    variance: float | None = None
    mean_variance: float | None = None
    lower: float | None = None
    upper: float | None = None
    mean_ci: Interval | None = None
    variance_ci: Interval | None = None
    lower_ci: Interval | None = None
    upper_ci: Interval | None = None
    ratio: Ratio | None = None
    agreement_test: Decision | None = None
    difference_test: Decision | None = None
    readers: int
    cases: int
    differences: int
    model_based: bool = False
    reason: str | None = None  # why there are no limits
    note: str | None = None
    anova: tuple[AnovaRow, ...] = ()
    inside: float | None = None  # the share of the study's own differences that lie between the limits
    clusters: int | None = None  # None if the cases are independent
    direction: str | None = None  # such as "test minus retest"; None where neither reading of a pair is first
    direction_guessed: bool = False  # the order of the replicates is only a guess

    @property
    def label(self) -> str:
        return label_of(self.kind, self.modalities)


@dataclass(frozen=True, kw_only=True)
class ReaderComparison(Comparison):
    """A `Comparison` of the differences that one reader takes part in."""

    reader: str
    is_first: bool = True  # false where their reading is the one subtracted, as they read the reference alone


def panel_mean(modality: str) -> str:
    return f"the panel's mean on {modality}"


def label_of(kind: str, modalities: tuple[str, ...]) -> str:
    if kind == PANEL:
        return " minus ".join([modalities[0], *map(panel_mean, modalities[1:])])
    if kind.endswith("BM"):
        return " minus ".join(modalities)
    return modalities[0] if len(modalities) == 1 else f"{' and '.join(modalities)} pooled"


def has_independent_pairs(kind: str, support: Support | Comparison) -> bool:
    """Bland and Altman's own setting: one difference for each independent case, always from the same readers."""
    fewest_readers = 1 if kind.startswith("WR") else 2
    n_independent = support.cases if support.clusters is None else support.clusters
    return support.readers == fewest_readers and support.differences == support.cases == n_independent


def is_pooled(comparison: Comparison) -> bool:
    """Pooled BRWM, or model-based WRWM."""
    return comparison.kind.endswith("WM") and len(comparison.modalities) > 1


def main_comparisons(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Those of the first kind that has limits, but for a pooled one."""
    with_limits = [each for each in comparisons if each.reason is None]
    return [each for each in with_limits if each.kind == with_limits[0].kind and not is_pooled(each)]


class HasLimits(Protocol):
    @property
    def ratio(self) -> Ratio | None: ...


def as_reported(limits: HasLimits) -> Ratio:
    """The mean, limits and intervals of a comparison or a level, as its own fields hold them."""
    return Ratio(**{field.name: getattr(limits, field.name) for field in fields(Ratio)})


def in_user_units(limits: HasLimits) -> Ratio:
    """The same as a user reads them: under a log transform, as ratios."""
    return limits.ratio or as_reported(limits)


@dataclass(frozen=True, kw_only=True)
class WithMean:
    """Limits of agreement with the mean: a reading lies within ±``limit`` of its case's mean over the panel."""

    modality: str
    limit: float | None = None
    limit_ci: Interval | None = None
    reason: str | None = None
