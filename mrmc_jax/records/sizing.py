"""What `size` was asked, and what it found."""

from dataclasses import dataclass, field

from mrmc_jax.records.scale import Scale
from mrmc_jax.simulation.models.base import Model


@dataclass(frozen=True)
class PlannedDesign:
    """All but the numbers of readers and cases."""

    design: str = "crossed"
    blocks: int = 1
    n_replicates: int = 1
    fixed_readers: bool = False
    cases_per_cluster: float | None = None
    n_modalities: int = 2
    device: int = 0  # the modality that is one device, in that design

    def readings(self, n_readers: int, n_cases: int) -> int:
        per_case = n_readers + 1 if self.design == "device" else self.n_modalities * n_readers // self.blocks
        return per_case * n_cases * self.n_replicates


@dataclass(frozen=True)
class SizingOptions(Scale):
    """``margin`` and ``width`` are in the scores' units, or ratios or percentages under a transform."""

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
    design: PlannedDesign
    units: str | None = None  # of the scores

    def cost(self, n_readers: int, n_cases: int) -> float:
        readings_cost = self.reading_cost * self.design.readings(n_readers, n_cases)
        return self.reader_cost * n_readers + self.case_cost * n_cases + readings_cost


@dataclass(frozen=True)
class PanelSize:
    """The fewest cases for one panel. Where none are enough, the power is that of the most cases tried.

    ``n_cases_low`` to ``n_cases_high`` is the 95% range that the error of simulation leaves. None is beyond the most.
    """

    n_readers: int
    n_cases: int | None
    cost: float | None
    power: float
    power_se: float
    median_width: float
    confirmed: bool
    n_cases_low: int | None
    n_cases_high: int | None
    n_trials: int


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
    assurance: float | None = field(default=None, kw_only=True)
    assurance_se: float | None = field(default=None, kw_only=True)
    n_cases_ci: tuple[int | None, int | None] | None = field(default=None, kw_only=True)
    reader_share: float | None = field(default=None, kw_only=True)
    reader_share_ci: tuple[float, float] | None = field(default=None, kw_only=True)
