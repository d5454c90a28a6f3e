"""What an analysis was asked, and all that it found."""

from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from mrmc_jax import __version__
from mrmc_jax.records.comparison import Comparison, ReaderComparison, WithMean
from mrmc_jax.records.indices import Index
from mrmc_jax.records.levels import LevelCurve
from mrmc_jax.records.regression import Regression
from mrmc_jax.records.scale import Scale
from mrmc_jax.study.study import Study


@dataclass(frozen=True)
class Options(Scale):
    """The checked options of `analyze`.

    ``reference`` is None for a study of one modality. ``margin`` is in the scores' units, a ratio or a percentage.
    """

    tests: tuple[str, ...]
    reference: str | None
    coverage: float
    multiplier: float
    ss: str
    confidence: float
    margin: tuple[float, float] | None
    intervals: str = "robust"
    fixed_readers: bool = False
    by_level: bool = False
    indices: bool = False
    form: str = "smooth"  # of the limits by level
    units: str | None = None  # of the scores
    against_panel: bool = False
    by_reader: bool = False
    regression: str | None = None  # its method
    at: tuple[float, ...] | None = None
    error_ratio: float | None = None
    categories: bool = False
    cutoffs: tuple[float, ...] | None = None
    weights: str | None = None

    @property
    def modalities(self) -> tuple[str, ...]:
        return self.tests if self.reference is None else (*self.tests, self.reference)

    @property
    def tail(self) -> float:
        return (1 - self.confidence) / 2


@dataclass(frozen=True)
class Design:
    """The readings that the analysis used."""

    readers: int
    cases: int
    readings: int
    modalities: tuple[str, ...]
    replicates: int
    crossed: bool
    clusters: int | None = None  # None if the cases are independent
    paired: bool = True  # whoever read a case in one modality read it in all


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisRecord:
    study: Study
    options: Options
    design: Design
    comparisons: tuple[Comparison, ...]
    with_mean: tuple[WithMean, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    level_curves: tuple[LevelCurve, ...] = ()
    index_rows: tuple[Index, ...] = ()
    these_readers: tuple[Comparison, ...] = ()
    panel_comparisons: tuple[Comparison, ...] = ()
    reader_rows: tuple[ReaderComparison, ...] = ()
    regressions: tuple[Regression, ...] = ()
    category_rows: tuple[Index, ...] = ()

    @property
    def reader_names(self) -> tuple[str, ...]:
        """Those who read a compared modality."""
        study = self.study
        mask = study.mask[:, :, [study.modalities.index(name) for name in self.options.modalities]]
        return tuple(name for name, reader_mask in zip(study.readers, mask, strict=True) if reader_mask.any())


def readings(study: Study, names: tuple[str, ...], scale: Scale) -> np.ndarray:
    """These modalities' (reader, case, modality, replicate) scores on a scale, with NaN where there is no reading."""
    chosen = [study.modalities.index(name) for name in names]
    scores = scale.forward(np.where(study.mask[:, :, chosen], study.scores[:, :, chosen], np.nan))
    return scores.reshape(*scores.shape[:3], -1)


def versions() -> dict[str, str]:
    return {"mrmc_jax": __version__} | {name: version(name) for name in ("jax", "numpy", "pandas", "scipy")}
