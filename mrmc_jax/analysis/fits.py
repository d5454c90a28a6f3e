"""Choose a study's comparisons and estimate each. Intervals, indices, curves and diagnostics all start from these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from mrmc_jax.analysis import compiled
from mrmc_jax.analysis.cell_differences import cells_of
from mrmc_jax.estimation.differences.listing import Scores
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.incomplete.prepared import ByPairing, PreparedDesign
from mrmc_jax.estimation.pairing import Pairing, reported_pairings
from mrmc_jax.estimation.support import Counts, Support, sampled_panels, support_of, why_not_estimable
from mrmc_jax.inference.floors import floor_mean_variance, without_rounding
from mrmc_jax.inference.sandwich import Cells
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import label_of


@dataclass(frozen=True)
class Rounding:
    """The largest difference, and the largest variance between readers, that float64 cannot tell from zero."""

    difference: float
    variance: float


def rounding_error(scores: Scores) -> Rounding:
    """A difference is known to d = 4 ε max |x|, and a variance between readers to d² + 256 ε var(x).

    ε is the spacing of float64 at 1, and x the readings. This step is this package's own. A difference takes a few
    operations on numbers as large as the readings. The tables between readers also hold the variance of the cases,
    which is subtracted, so its rounding error remains; 256 leaves room for the long sums.
    """
    readings, eps = scores[~np.isnan(scores)], float(np.finfo(np.float64).eps)
    difference = 4 * eps * float(np.abs(readings).max())
    return Rounding(difference, difference**2 + 256 * eps * float(readings.var()))


@dataclass(frozen=True, eq=False)
class AnovaFit:
    """The ANOVA of one modality, or of a test modality and the reference. `fit_anova` makes it."""

    names: tuple[str, ...]  # of the modalities, the test first
    scores: Scores
    clusters: Int[np.ndarray, " case"] | None  # None if the cases are independent
    fixed_readers: bool
    padded_shape: compiled.Shape
    design: PreparedDesign
    sums_of_squares: Float[np.ndarray, " sum"]  # each of the design's tables says which are its rows
    unadjusted: ByPairing[Estimate]  # with the cases taken as independent and the readers as a sample

    @cached_property
    def estimates(self) -> Mapping[Pairing, Estimate]:
        """Adjusted for the clusters and for fixed readers. WRWM of a modality is there only with a replicate axis."""
        return compiled.adjusted_estimates(
            self.design, self.unadjusted, self.scores, self.padded_shape, self.clusters, self.fixed_readers
        )

    @cached_property
    def counts(self) -> Counts:
        return np.sum(~np.isnan(self.scores), axis=3)

    @cached_property
    def rounding(self) -> Rounding:
        return rounding_error(self.scores)

    @cached_property
    def with_fixed_readers(self) -> "AnovaFit":
        """The same sums of squares, for these readers alone."""
        return self if self.fixed_readers else replace(self, fixed_readers=True)

    def is_solvable(self, pairing: Pairing) -> bool:
        """Whether some combination of the mean squares is unbiased for this comparison's V."""
        return pairing in self.estimates and bool(self.estimates[pairing].estimable)

    def refit(self, scores: Scores) -> "AnovaFit":
        """The fit to other scores that have the same gaps."""
        unadjusted, sums_of_squares = compiled.unadjusted_estimates(self.design, scores, self.padded_shape)
        return replace(self, scores=scores, sums_of_squares=sums_of_squares, unadjusted=unadjusted)


def fit_anova(
    names: tuple[str, ...], scores: Scores, clusters: Int[np.ndarray, " case"] | None, ss: str, fixed_readers: bool
) -> AnovaFit:
    shape = compiled.shape_for(scores)
    design = compiled.prepare_padded(scores, shape, ss)
    unadjusted, sums_of_squares = compiled.unadjusted_estimates(design, scores, shape)
    return AnovaFit(names, scores, clusters, fixed_readers, shape, design, sums_of_squares, unadjusted)


@dataclass(frozen=True, eq=False)
class ComparisonFit:
    """One comparison of an `AnovaFit`: its readings, and its estimate or the reason why it has no limits."""

    anova: AnovaFit
    pairing: Pairing

    @property
    def kind(self) -> str:
        """As a user reads it, such as "WRBM"."""
        return self.pairing.kind.upper()

    @property
    def modalities(self) -> tuple[str, ...]:
        return self.anova.names[self.pairing.modalities]

    @property
    def label(self) -> str:
        return label_of(self.kind, self.modalities)

    @property
    def scores(self) -> Scores:
        """Of the modalities that are compared, as are `counts`."""
        return self.anova.scores[:, :, self.pairing.modalities]

    @property
    def counts(self) -> Counts:
        return self.anova.counts[:, :, self.pairing.modalities]

    @property
    def clusters(self) -> Int[np.ndarray, " case"] | None:
        return self.anova.clusters

    @property
    def fixed_readers(self) -> bool:
        return self.anova.fixed_readers

    @property
    def rounding(self) -> Rounding:
        return self.anova.rounding

    @property
    def least_variance(self) -> float:
        """A smaller V is rounding error."""
        return self.rounding.difference**2 if self.pairing.same_reader else self.rounding.variance

    @cached_property
    def cells(self) -> Cells:
        return cells_of(self.scores, self.clusters, self.fixed_readers)

    @cached_property
    def support(self) -> Support:
        return support_of(self.pairing, self.anova.counts, self.clusters)

    @cached_property
    def sampled_panels(self) -> list[int]:
        """The sizes of the panels that are taken as samples of readers. Fixed readers are none."""
        return [] if self.fixed_readers else sampled_panels(self.pairing, self.anova.counts)

    @cached_property
    def _why_not_estimable(self) -> str | None:
        return why_not_estimable(
            self.pairing, self.anova.counts, self.clusters, self.anova.names, self.anova.is_solvable
        )

    @cached_property
    def unbiased(self) -> Estimate | None:
        """The estimate as the ANOVA gives it, if the design allows one. Its variances can be negative."""
        if self._why_not_estimable:
            return None
        return without_rounding(self.anova.estimates[self.pairing], self.rounding.difference, self.least_variance)

    @property
    def variance(self) -> float | None:
        """The unbiased estimate of V."""
        return None if self.unbiased is None else float(self.unbiased.variance)

    @property
    def reason(self) -> str | None:
        """Why there are no limits, if there are none."""
        if self.variance is not None and self.variance < 0:
            return f"the estimate of the variance is negative ({self.variance:.3g}): too few readings overlap"
        return self._why_not_estimable

    @cached_property
    def estimate(self) -> Estimate | None:
        """The estimate that the limits and their intervals rest on. It is None where there is a `reason`."""
        if self.unbiased is None or self.reason:
            return None
        return floor_mean_variance(self.unbiased, self.pairing, self.support.differences)

    @property
    def varies(self) -> bool:
        """Whether there are limits, and they lie apart."""
        return self.reason is None and self.variance != 0

    @cached_property
    def with_fixed_readers(self) -> "ComparisonFit":
        return ComparisonFit(self.anova.with_fixed_readers, self.pairing)

    def refit(self, scores: Scores) -> Estimate:
        """The estimate from other scores in place of `scores`, with the same gaps."""
        all_scores = self.anova.scores.copy()
        all_scores[:, :, self.pairing.modalities] = scores
        estimate = self.anova.refit(all_scores).estimates[self.pairing]
        return floor_mean_variance(estimate, self.pairing, self.support.differences)


# The one or two modalities of an ANOVA, and one of its comparisons.
Choice = tuple[tuple[str, ...], Pairing]


def choose_comparisons(scores: Scores, options: Options) -> list[Choice]:
    """What an analysis reports, in its order. Each test modality is compared with the reference in its own ANOVA."""
    anovas: list[tuple[str, ...]] = [options.tests]
    if options.reference is not None:
        anovas = [(test, options.reference) for test in options.tests]
    has_replicates = bool(np.sum(~np.isnan(scores), axis=3).max() > 1)
    return [
        (names, pairing)
        for pairing in reported_pairings(len(anovas[0]), has_replicates)
        # The reference is in every ANOVA, and its own comparisons are reported once.
        for names in (anovas[:1] if pairing.modality == 1 else anovas)
    ]


def fit_comparisons(
    choices: Sequence[Choice], scores: Scores, clusters: Int[np.ndarray, " case"] | None, options: Options
) -> list[ComparisonFit]:
    """``scores`` holds ``options.modalities``. The ANOVAs share a shape, and so one compilation."""
    anovas = {}
    for names, _ in choices:
        if names not in anovas:
            compared = scores[:, :, [options.modalities.index(name) for name in names]]
            anovas[names] = fit_anova(names, compared, clusters, options.ss, options.fixed_readers)
    return [ComparisonFit(anovas[names], pairing) for names, pairing in choices]
