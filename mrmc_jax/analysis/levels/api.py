"""One comparison by level: its curves, their bands, and what they show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrmc_jax.analysis.comparisons import FittedRow, limits_in_units
from mrmc_jax.analysis.levels.fit import LevelFit, fit_levels
from mrmc_jax.analysis.tally import residual_tally, tally
from mrmc_jax.errors import InputError
from mrmc_jax.inference.bands import Margins, bands
from mrmc_jax.inference.decisions import within_margin
from mrmc_jax.inference.intervals import Intervals, intervals
from mrmc_jax.inference.quantiles import Pair
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import Interval
from mrmc_jax.records.levels import LevelCurve, LevelPoint
from mrmc_jax.records.pairs import case_levels, pairs

_FEWEST_CASES, _FEWEST_CLUSTERS, _FEWEST_LEVELS = 10, 5, 3
_SHOWN_QUANTILES, _GRID_POINTS = (0.05, 0.25, 0.5, 0.75, 0.95), 201


@dataclass(frozen=True)
class Curves:
    """Levels are on the working scale here, except in the records."""

    found: FittedRow
    fit: LevelFit
    levels: np.ndarray  # of each case
    used: np.ndarray  # the cases that have differences
    flat: Margins | None

    @property
    def options(self) -> Options:
        return self.found.part.options

    def _sandwich(self, of_mean: np.ndarray | None, of_variance: np.ndarray) -> Margins:
        fit, tail = self.fit, self.options.tail
        spread = fit.log_variance.errors.margin(of_variance, tail)
        return Margins(
            0 * spread if fit.mean is None or of_mean is None else fit.mean.errors.margin(of_mean, tail), spread, spread
        )

    def _bands(self, levels: np.ndarray) -> Intervals:
        fit, variance = self.fit, self.fit.variance_at(levels)
        of_mean = overall = None
        if fit.mean is not None:
            of_mean = fit.mean.basis(levels) / np.sqrt(variance)[:, None]
            standardised = fit.mean.basis(self.levels) / np.sqrt(fit.variance_at(self.levels))[:, None]
            overall = np.average(standardised, axis=0, weights=self.used)[None]
        margins = self._sandwich(of_mean, fit.log_variance.basis(levels))
        if self.flat is not None:
            margins = margins.widened(self._sandwich(overall, np.eye(1, len(fit.shrunk))), self.flat)
        unshrunk = np.exp(fit.log_variance.at(levels))
        return bands(fit.mean_at(levels), variance, unshrunk, margins, self.options.multiplier)

    def _limits(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.fit.mean_at(levels), self.options.multiplier * np.sqrt(self.fit.variance_at(levels))

    def points(self, levels: np.ndarray) -> tuple[LevelPoint, ...]:
        """``levels`` are in the scores' own units."""
        working = self.options.forward(levels)
        (means, halves), bounds = self._limits(working), self._bands(working)

        def at(ends: Pair, index: int) -> Pair:
            return ends[0][index], ends[1][index]

        return tuple(
            LevelPoint(
                level=float(level),
                **limits_in_units(
                    means[i], halves[i], Intervals(*(at(ends, i) for ends in vars(bounds).values())), self.options
                ),
            )
            for i, level in enumerate(levels)
        )

    @property
    def span(self) -> Interval:
        return float(self.options.back(self.fit.axis.low)), float(self.options.back(self.fit.axis.high))

    def usual_levels(self) -> np.ndarray:
        """A few across the study, rounded to the third digit of its range or, under a transform, of their own."""
        exact, (low, high) = self.options.back(np.quantile(self.levels[self.used], _SHOWN_QUANTILES)), self.span
        steps = 10.0 ** (
            np.floor(np.log10(np.minimum(exact, high - low) if self.options.transform else high - low)) - 2
        )
        return np.unique(np.clip([float(f"{value:.12g}") for value in np.round(exact / steps) * steps], low, high))

    def _agreement(self, grid: np.ndarray) -> tuple[Interval, ...] | None:
        if self.options.margin is None:
            return None
        shown = within_margin(self._bands(grid), tuple(self.options.from_units(np.array(self.options.margin))))
        edges, levels = np.flatnonzero(np.diff(shown, prepend=False, append=False)), self.options.back(grid)
        return tuple((float(levels[start]), float(levels[stop - 1])) for start, stop in edges.reshape(-1, 2))

    def _inside(self) -> float | None:
        if self.found.row.model_based:
            return None
        means, halves = self._limits(self.levels)
        batches = pairs(self.found.scores, self.found.row.kind)
        counts = [(np.sum(np.abs(b.differences - means[b.cases]) <= halves[b.cases]), len(b.cases)) for b in batches]
        return float(np.divide(*np.sum(counts, axis=0)))

    def record(self, levels: np.ndarray | None = None) -> LevelCurve:
        row, line, grid = self.found.row, self.fit.line, self.fit.axis.grid(_GRID_POINTS)
        slope = slope_ci = None
        if line is not None:
            contrast = np.array([[0, 1 / (self.fit.axis.high - self.fit.axis.low)]])
            slope, margin = (
                float(contrast[0] @ line.coefficients),
                float(line.errors.margin(contrast, self.options.tail)[0]),
            )
            slope_ci = slope - margin, slope + margin
        return LevelCurve(
            kind=row.kind,
            modalities=row.modalities,
            levels=self.span,
            slope=slope,
            slope_ci=slope_ci,
            agreement=self._agreement(grid),
            inside=self._inside(),
            points=self.points(self.usual_levels() if levels is None else levels),
            _grid=self.points(self.options.back(grid[::2])),
        )


def _flat_margins(found: FittedRow, fit: LevelFit, levels: np.ndarray) -> Margins | None:
    """Those of the study with its curves divided out."""
    centres = np.repeat(levels[:, None], len(found.row.modalities), axis=1)
    if found.row.kind.endswith("BM"):
        centres += fit.mean_at(levels)[:, None] * [0.5, -0.5]
    estimate = found.refitted((found.scores - centres[:, :, None]) / np.sqrt(fit.variance_at(levels))[:, None, None])
    if not estimate.variance > 0:
        return None
    options = found.part.options
    bounds = intervals(estimate, options.multiplier, options.tail, options.intervals)
    return Margins.of_flat_limits(bounds, float(estimate.variance))


def curves(found: FittedRow) -> Curves | str:
    """The curves of a comparison, or the reason why it has none."""
    row = found.row
    if row.reason or not row.variance:
        return row.reason or "its differences do not vary"
    sums = residual_tally(found.scores, found.cells) if row.model_based else tally(row.kind, found.scores, found.cells)
    used, levels = sums.weights > 0, case_levels(found.scores)
    levels = np.where(used, levels, levels[used][0])
    n_levels = len(np.unique(np.round(levels / (np.abs(levels).max() or 1), 12)))
    if used.sum() < _FEWEST_CASES or len(np.unique(found.cells.clusters[used])) < _FEWEST_CLUSTERS:
        return f"limits by level need at least {_FEWEST_CASES} cases and {_FEWEST_CLUSTERS} clusters"
    if n_levels < _FEWEST_LEVELS:
        return f"its cases have fewer than {_FEWEST_LEVELS} different levels"
    sizes = levels.min() >= 0 and not found.part.options.transform
    fit = fit_levels(sums, levels, has_mean=row.kind != "BRWM" and not row.model_based, sizes=sizes)
    return Curves(found, fit, levels, used, _flat_margins(found, fit, levels))


def level_curve(found: FittedRow, levels: np.ndarray | None = None) -> LevelCurve:
    fitted = curves(found)
    if isinstance(fitted, str):
        return LevelCurve(kind=found.row.kind, modalities=found.row.modalities, reason=fitted)
    return fitted.record(levels)


def level_curves(rows: Sequence[FittedRow]) -> tuple[LevelCurve, ...]:
    """Of every comparison that has limits, but for pooled BRWM, which would repeat those of its two modalities."""
    shown = (
        found for found in rows if not found.row.reason and (found.row.kind, len(found.row.modalities)) != ("BRWM", 2)
    )
    return tuple(map(level_curve, shown))


def checked_levels(at: object, options: Options) -> np.ndarray:
    try:
        levels = np.atleast_1d(np.asarray(at))
    except ValueError:
        levels = np.asarray([None])
    if levels.dtype.kind not in "iuf" or levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
        raise InputError(f"at must be one finite number or a list of them, in the scores' own units; got {at!r}.")
    if options.transform and levels.min() <= 0:
        raise InputError(f"at must be above 0 under a transform, in the scores' own units; got {at!r}.")
    return levels.astype(float)


def extrapolation_warning(curve: LevelCurve) -> str | None:
    assert curve.levels is not None
    (low, high), slack = curve.levels, 1e-9 * np.ptp(curve.levels)
    outside = [f"{point.level:g}" for point in curve.points if not low - slack <= point.level <= high + slack]
    if not outside:
        return None
    return (
        f"The levels of this study run from {low:.4g} to {high:.4g}, so the limits at {', '.join(outside[:10])} are "
        "extrapolated: the mean's line is continued, and the spread is held as it is at the nearer end."
    )
