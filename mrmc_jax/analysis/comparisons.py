"""Turn what the estimators found into labelled comparisons."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrmc_jax.analysis.compute import Computed
from mrmc_jax.analysis.design import Support, support, unpaired_note, why_not
from mrmc_jax.analysis.inside import OwnDifferences, inside
from mrmc_jax.analysis.verdicts import agreement_test, difference_test
from mrmc_jax.estimation.estimate import Estimate, at
from mrmc_jax.estimation.table import MomentTable
from mrmc_jax.inference.floors import FEWEST_READERS, with_independent_floor, without_rounding
from mrmc_jax.inference.intervals import intervals
from mrmc_jax.inference.with_mean import limits_with_mean
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import AnovaRow, Comparison, Interval, Ratio, WithMean

_BOTH = slice(None)


def _pair(ends: tuple[np.ndarray, np.ndarray] | np.ndarray) -> Interval:
    return float(ends[0]), float(ends[1])


def _rows(table: MomentTable, components: np.ndarray) -> tuple[AnovaRow, ...]:
    return tuple(
        AnovaRow(source, round(float(df)), float(ss), float(component) if math.isfinite(component) else None)
        for source, df, ss, component in zip(table.sources, table.df, table.sum_squares, components, strict=False)
    )


def _with_limits(row: Comparison, estimate: Estimate, options: Options) -> Comparison:
    mean, variance = float(estimate.mean), float(estimate.variance)
    half = options.multiplier * math.sqrt(variance)
    bounds = intervals(estimate, options.multiplier, options.tail, options.intervals)

    def on_scale(back: Callable[[np.ndarray], np.ndarray]) -> Ratio:
        points = back(np.array([mean, mean - half, mean + half])).tolist()
        return Ratio(*points, *(_pair(back(np.array(ends))) for ends in (bounds.mean, bounds.lower, bounds.upper)))

    between_modalities = variance and row.kind.endswith("BM")
    return replace(
        row,
        **vars(on_scale(np.asarray)),
        variance_ci=_pair(bounds.variance),
        ratio=on_scale(options.back) if options.transform else None,
        agreement_test=agreement_test(estimate, bounds, options) if variance else None,
        difference_test=difference_test(estimate, row.modalities, options) if between_modalities else None,
    )


@dataclass(frozen=True)
class PairFit:
    """One or two modalities of a study, test first, with what the estimators found on them."""

    names: tuple[str, ...]
    scores: np.ndarray  # (reader, case, modality, replicate), with NaN for gaps
    readers: tuple[str, ...]
    clusters: np.ndarray | None  # the number of each case's
    computed: Computed
    options: Options
    # The rows made so far whose share inside the limits is further from the coverage than chance allows.
    unexplained: list[Comparison] = field(default_factory=list)

    @cached_property
    def counts(self) -> np.ndarray:
        """The readings of each (reader, case, modality)."""
        return np.sum(~np.isnan(self.scores), axis=3)

    def _support(self, kind: str, chosen: slice = _BOTH) -> Support:
        return support(kind, self.counts[..., chosen], self.clusters)

    def _comparison(self, kind: str, estimate: Estimate, chosen: slice = _BOTH, **extra: Any) -> Comparison:
        names, options, rounding = self.names[chosen], self.options, self.computed.rounding
        model_based = extra.get("model_based", False)
        found = replace(self._support("WRBM"), differences=0) if model_based else self._support(kind, chosen)
        blank = Comparison(kind=kind, modalities=names, **asdict(found), **extra)
        # One case can fill a table, but says nothing of how the differences vary over cases.
        if found.clusters == 1 and found.cases > 1:
            return replace(blank, note=None, reason="all its differences come from one cluster")
        if not estimate.estimable or found.cases == 1:
            return replace(blank, note=None, reason=blank.reason or why_not(kind, names, found))
        least = rounding.variance if kind.startswith("BR") else rounding.difference**2
        estimate = without_rounding(estimate, rounding.difference, least)
        mean, variance = float(estimate.mean), float(estimate.variance)
        row = replace(blank, reason=None, mean=mean, variance=variance, mean_variance=float(estimate.mean_terms.sum()))
        if variance < 0:
            reason = f"the estimate of the variance is negative ({variance:.3g}): too few readings overlap"
            return replace(row, reason=reason)

        if kind != "BRWM" and not model_based:  # their means are zero by definition
            estimate = with_independent_floor(estimate, found.differences)
        row = _with_limits(row, estimate, options)
        if model_based:
            return row
        assert row.lower is not None and row.upper is not None
        own = OwnDifferences(kind, self.scores[:, :, chosen], 2 * rounding.difference + (0 if variance else least**0.5))
        normal = intervals(estimate, options.multiplier, 0.025, "normal")
        clusters = np.arange(self.scores.shape[1]) if self.clusters is None else self.clusters
        held = inside(own, (row.lower, row.upper), normal, options.coverage, clusters)
        row = replace(row, inside=held.share)
        if held.unexplained and variance:
            self.unexplained.append(row)
        return row

    def _lone_reader(self, read: np.ndarray) -> str | None:
        readers = np.flatnonzero(read.any(1))
        return self.readers[readers[0]] if len(readers) == 1 else None

    def wrbm(self) -> Comparison:
        table, lone = self.computed.found.wrbm_table, self._lone_reader(self.counts.min(2))
        assert table is not None
        note = lone and f"Classical Bland-Altman limits for reader {lone}, the only one with paired readings."
        anova = _rows(table, self.computed.components["wrbm"]) if self.counts.all(2).any() else ()
        return self._comparison("WRBM", self.computed.rows.both["wrbm"], note=note, anova=anova)

    def brbm(self) -> Comparison:
        found, counts = self.computed.found, self.counts
        assert found.brbm_table is not None and found.modality_row is not None
        lone = {name: self._lone_reader(counts[..., i]) for i, name in enumerate(self.names)}
        notes = [f"{name} has one reader, {reader}, who is taken as fixed." for name, reader in lone.items() if reader]
        anova: tuple[AnovaRow, ...] = ()
        if not found.unpaired:
            reader, case, *interactions = _rows(found.brbm_table, self.computed.components["brbm"])
            modality = AnovaRow("modality", int(found.modality_row[1]), float(found.modality_row[0]), None)
            anova = (reader, case, modality, *interactions)
            paired, readers = self._support("WRBM").readers, int(counts.any((1, 2)).sum())
            if paired < min(FEWEST_READERS, readers) and not self.options.fixed_readers:
                notes.append(
                    f"Only {paired} of the {readers} readers read a case in both modalities. The interactions with "
                    "modality and the error variance come from them alone, and are taken to hold for the rest."
                )
        elif not notes:
            notes = [unpaired_note(counts)]
        return self._comparison("BRBM", self.computed.rows.both["brbm"], note=" ".join(notes) or None, anova=anova)

    def brwm(self, index: int) -> Comparison:
        anova = _rows(at(self.computed.found.table_each, index), self.computed.components["each"][index])
        return self._comparison("BRWM", self.computed.rows.each[index]["brwm"], slice(index, index + 1), anova=anova)

    def pooled_brwm(self) -> Comparison:
        lacking = [
            name
            for index, (name, each) in enumerate(zip(self.names, self.computed.rows.each, strict=True))
            if not each["brwm"].estimable or self._support("BRWM", slice(index, index + 1)).cases == 1
        ]
        estimate = replace(self.computed.rows.both["brwm"], estimable=np.array(not lacking))
        reason = f"pooling needs both modalities, and there is no estimate for {' or '.join(lacking)}"
        return self._comparison("BRWM", estimate, reason=reason)

    def wrwm(self, index: int) -> Comparison:
        each = self.computed.rows.each[index]
        estimate = each.get("wrwm") or replace(each["brwm"], estimable=np.array(False))
        note = "A difference is the earlier replicate minus the later."
        if lone := self._lone_reader(self.counts[..., index] > 1):
            note += f" Reader {lone} alone has replicates."
        return self._comparison("WRWM", estimate, slice(index, index + 1), note=note)

    def model_based_wrwm(self) -> Comparison:
        return self._comparison(
            "WRWM",
            self.computed.rows.both["wrwm"],
            model_based=True,
            reason="no reading was repeated on an unchanged case, and too few readers share cases in both modalities "
            "to infer it",
            note="Model-based, as no reading was repeated: it assumes no reader x case x modality interaction.",
        )

    def with_mean(self, index: int) -> WithMean:
        counts, name, options = self.counts[..., index], self.names[index], self.options
        counts, estimate = counts[counts.any(1)][:, counts.any(0)], self.computed.rows.each[index]["brwm"]
        if min(counts.shape) < 2 or counts.min() != counts.max():
            reason = "it needs two or more readers who all read the same two or more cases equally often"
            return WithMean(modality=name, reason=reason)
        if not estimate.estimable:
            return WithMean(modality=name, reason="all its readings come from one cluster")
        estimate = without_rounding(estimate, 0, self.computed.rounding.variance)
        limit, ends = limits_with_mean(estimate, len(counts), options.multiplier, options.tail, options.intervals)
        return WithMean(modality=name, limit=limit, limit_ci=ends)
