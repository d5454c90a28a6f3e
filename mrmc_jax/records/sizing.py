"""What `size` was asked, and what it found."""

from dataclasses import dataclass

from mrmc_jax.records.scale import Scale
from mrmc_jax.simulation.models.base import Model


@dataclass(frozen=True)
class SizingOptions(Scale):
    """``margin`` and ``width`` are in the scores' units, or ratios under a transform."""

    margin: tuple[float, float] | None
    width: float | None
    power: float
    reader_cost: float
    case_cost: float
    reading_cost: float
    multiplier: float
    confidence: float
    n_trials: int
    seed: int
    intervals: str

    def cost(self, n_readers: int, n_cases: int) -> float:
        return self.reader_cost * n_readers + self.case_cost * n_cases + self.reading_cost * 2 * n_readers * n_cases


@dataclass(frozen=True)
class PanelSize:
    """The fewest cases for one panel. Where none are enough, the power is that of the most cases tried."""

    n_readers: int
    n_cases: int | None
    cost: float | None
    power: float
    power_se: float
    median_width: float
    confirmed: bool


@dataclass(frozen=True, eq=False, repr=False)
class SizingRecord:
    n_readers: int | None
    n_cases: int | None
    cost: float | None
    power: float | None
    power_se: float | None
    kind: str
    model: Model
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _options: SizingOptions
    _panels: tuple[PanelSize, ...]
    _most_cases: int
