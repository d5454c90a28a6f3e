"""Turn what the estimators found into labelled comparisons."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mrmc_jax.analysis.compute import Computed
from mrmc_jax.analysis.design import support, why_not
from mrmc_jax.analysis.verdicts import agreement_test, difference_test
from mrmc_jax.estimation.estimate import Estimate, at
from mrmc_jax.estimation.table import MomentTable
from mrmc_jax.inference.floors import FEWEST_READERS, with_independent_floor, without_rounding
from mrmc_jax.inference.intervals import intervals
from mrmc_jax.inference.with_mean import limits_with_mean
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import AnovaRow, Comparison, Interval, Ratio, WithMean


def _pair(ends: tuple[np.ndarray, np.ndarray] | np.ndarray) -> Interval:
    return float(ends[0]), float(ends[1])


def _rows(table: MomentTable, components: np.ndarray) -> tuple[AnovaRow, ...]:
    return tuple(
        AnovaRow(source, round(float(df)), float(ss), float(component) if math.isfinite(component) else None)
        for source, df, ss, component in zip(table.sources, table.df, table.sum_squares, components, strict=False)
    )


def _comparison(
    kind: str, names: tuple[str, ...], estimate: Estimate, counts: np.ndarray, part: "PairFit", **extra: Any
) -> Comparison:
    found, options = support(kind, counts), part.options
    blank = Comparison(kind=kind, modalities=names, **asdict(found), **extra)
    # One case can fill a table, but says nothing of how the differences vary over cases.
    if not estimate.estimable or found.cases == 1:
        return replace(blank, note=None, reason=blank.reason or why_not(kind, names, found))
    rounding = part.computed.rounding
    least = rounding.variance if kind.startswith("BR") else rounding.difference**2
    estimate = without_rounding(estimate, rounding.difference, least)
    mean, variance = float(estimate.mean), float(estimate.terms.sum())
    known = replace(blank, reason=None, mean=mean, variance=variance, mean_variance=float(estimate.mean_terms.sum()))
    if variance < 0:
        return replace(
            known,
            reason=f"the estimate of the variance is negative ({variance:.3g}): too few readings overlap",
        )

    if kind != "BRWM" and not known.model_based:  # their means are zero by definition
        estimate = with_independent_floor(estimate, found.differences)
    half = options.multiplier * math.sqrt(variance)
    bounds = intervals(estimate, options.multiplier, options.tail)
    points: dict[str, Any] = {"mean": mean, "lower": mean - half, "upper": mean + half}
    spans: dict[str, Any] = {f"{name}_ci": _pair(getattr(bounds, name)) for name in points}
    ratios: dict[str, Any] = {name: float(options.back(value)) for name, value in points.items()}
    ratios |= {name: _pair(options.back(np.array(ends))) for name, ends in spans.items()}
    return replace(
        known,
        **points,
        **spans,
        variance_ci=_pair(bounds.variance),
        ratio=Ratio(**ratios) if options.transform else None,
        agreement_test=agreement_test(estimate, bounds, options) if variance else None,
        difference_test=difference_test(estimate, names, options) if variance and kind.endswith("BM") else None,
    )


@dataclass(frozen=True)
class PairFit:
    """One or two modalities of a study, test first, with what the estimators found on them."""

    names: tuple[str, ...]
    counts: np.ndarray  # readings by (reader, case, modality)
    readers: tuple[str, ...]
    computed: Computed
    options: Options

    def _lone_reader(self, read: np.ndarray) -> str | None:
        readers = np.flatnonzero(read.any(1))
        return self.readers[readers[0]] if len(readers) == 1 else None

    def wrbm(self) -> Comparison:
        found, lone = self.computed.found, self._lone_reader(self.counts.min(2))
        assert found.wrbm_table is not None
        note = lone and f"Classical Bland-Altman limits for reader {lone}, the only one with paired readings."
        anova = _rows(found.wrbm_table, self.computed.components["wrbm"]) if self.counts.all(2).any() else ()
        return _comparison("WRBM", self.names, found.limits.wrbm, self.counts, self, note=note, anova=anova)

    def brbm(self) -> Comparison:
        found = self.computed.found
        assert found.brbm_table is not None and found.modality_row is not None
        lone = {name: self._lone_reader(self.counts[..., i]) for i, name in enumerate(self.names)}
        notes = [f"{name} has one reader, {reader}, who is taken as fixed." for name, reader in lone.items() if reader]
        anova: tuple[AnovaRow, ...] = ()
        if not found.unpaired:
            rows = _rows(found.brbm_table, self.computed.components["brbm"])
            modality = AnovaRow("modality", int(found.modality_row[1]), float(found.modality_row[0]), None)
            reader, case, *interactions = rows
            anova = (reader, case, modality, *interactions)
            paired, readers = support("WRBM", self.counts).readers, int(self.counts.any((1, 2)).sum())
            if paired < min(FEWEST_READERS, readers):
                notes.append(
                    f"Only {paired} of the {readers} readers read a case in both modalities. The interactions with "
                    "modality and the error variance come from them alone, and are taken to hold for the rest."
                )
        elif not notes:
            notes = ["Few or no readers used both modalities, so the mean also reflects who was on each panel."]
        extra = {"note": " ".join(notes) or None, "anova": anova}
        return _comparison("BRBM", self.names, found.limits.brbm, self.counts, self, **extra)

    def brwm(self, index: int) -> Comparison:
        found = self.computed.found
        anova = _rows(at(found.table_each, index), self.computed.components["each"][index])
        estimate = at(found.brwm_each, index)
        return _comparison("BRWM", (self.names[index],), estimate, self.counts[..., [index]], self, anova=anova)

    def pooled_brwm(self) -> Comparison:
        found = self.computed.found
        lacking = [name for index, name in enumerate(self.names) if self.brwm(index).variance is None]
        estimate = replace(found.limits.brwm, estimable=np.array(not lacking))  # type: ignore[arg-type]
        reason = f"pooling needs both modalities, and there is no estimate for {' or '.join(lacking)}"
        return _comparison("BRWM", self.names, estimate, self.counts, self, reason=reason)

    def wrwm(self, index: int) -> Comparison:
        found, counts = self.computed.found, self.counts[..., [index]]
        estimate = found.limits.wrwm if found.wrwm_each is None else at(found.wrwm_each, index)
        lone = self._lone_reader(counts[..., 0] > 1)
        note = "A difference is the earlier replicate minus the later."
        if lone:
            note += f" Reader {lone} alone has replicates."
        return _comparison("WRWM", (self.names[index],), estimate, counts, self, note=note)

    def model_based_wrwm(self) -> Comparison:
        result = _comparison(
            "WRWM",
            self.names,
            self.computed.found.limits.wrwm,
            self.counts,
            self,
            model_based=True,
            reason="there are no replicates, and too few readers share cases in both modalities to infer it",
            note="Model-based, as no reading was repeated: it assumes no reader x case x modality interaction.",
        )
        paired = support("WRBM", self.counts)
        return replace(result, readers=paired.readers, cases=paired.cases)

    def with_mean(self, index: int) -> WithMean:
        counts, name = self.counts[..., index], self.names[index]
        counts = counts[counts.any(1)][:, counts.any(0)]
        if min(counts.shape) < 2 or counts.min() != counts.max():
            return WithMean(
                modality=name,
                reason="it needs two or more readers who all read the same two or more cases equally often",
            )
        table = at(self.computed.found.table_each, index)
        limit, ends = limits_with_mean(table, index, int(counts.max()), self.options.multiplier, self.options.tail)
        if limit <= self.options.multiplier * self.computed.rounding.difference:
            limit, ends = 0.0, (0.0, 0.0)
        return WithMean(modality=name, limit=limit, limit_ci=ends)
