"""Limits that follow the level of the measurement."""

from dataclasses import dataclass, field

from mrmc_jax.records.comparison import Interval, Ratio, label_of

FORMS = ("smooth", "linear")


@dataclass(frozen=True, kw_only=True)
class LevelPoint:
    """The mean and the limits at one level, in the form of a `Comparison`. The level is in the scores' own units."""

    level: float
    mean: float
    lower: float
    upper: float
    mean_ci: Interval
    lower_ci: Interval
    upper_ci: Interval
    ratio: Ratio | None = None


@dataclass(frozen=True, kw_only=True)
class LevelCurve:
    """One comparison by level. Where ``reason`` says why there is none, the other fields are empty.

    Attributes:
        levels: the lowest and the highest level in the study.
        slope, slope_ci: the least-squares change in the mean difference for each unit of level, on the working scale.
            None where the mean is zero by definition.
        agreement: the ranges of levels at which agreement within the margin is shown; None without a margin.
        inside: the share of the study's own differences that lie between the curves.
        points: at a few levels across the study.
        note: the levels at which the linear form has no limits, if there are any.
    """

    kind: str
    modalities: tuple[str, ...]
    levels: Interval | None = None
    slope: float | None = None
    slope_ci: Interval | None = None
    agreement: tuple[Interval, ...] | None = None
    inside: float | None = None
    points: tuple[LevelPoint, ...] = ()
    reason: str | None = None
    note: str | None = None
    _grid: tuple[LevelPoint, ...] = field(default=(), repr=False)  # close enough to draw

    @property
    def label(self) -> str:
        return label_of(self.kind, self.modalities)
