"""A result's way back to its comparisons and their fits, which its further questions and its plots start from."""

from dataclasses import dataclass
from functools import cached_property

from mrmc_jax.analysis.design import cluster_numbers
from mrmc_jax.analysis.fits import ComparisonFit, choose_comparisons, fit_comparisons
from mrmc_jax.analysis.working_scores import working_scores
from mrmc_jax.checks import check_kind
from mrmc_jax.errors import InputError
from mrmc_jax.records.analysis import AnalysisRecord
from mrmc_jax.records.comparison import Comparison
from mrmc_jax.study.roles import as_spelled
from mrmc_jax.wording import listing


@dataclass(frozen=True, eq=False, repr=False)
class FittedAnalysis(AnalysisRecord):
    @cached_property
    def _fits(self) -> list[ComparisonFit]:
        """Worked out again when it is needed, so that a result holds no second copy of a large study."""
        scores = working_scores(self.study, self.options)
        choices = choose_comparisons(scores, self.options)
        return fit_comparisons(choices, scores, cluster_numbers(self.study), self.options)

    def _fit(self, comparison: Comparison) -> ComparisonFit:
        return self._fits[self.comparisons.index(comparison)]

    def _between_modalities(self, kind: str, modality: str | None) -> ComparisonFit:
        """The fit of one test modality, for a question that names no kind."""
        tests = self.options.tests
        matches = tests if modality is None else [name for name in tests if name == as_spelled(modality, tests)]
        if len(matches) != 1:
            raise InputError(f"modality= must be one of {listing(tests)}, a test modality; got {modality!r}.")
        return self._fit(self.comparison(kind, modality=matches[0]))

    def comparison(self, kind: str, *, modality: str | None = None) -> Comparison:
        """One `Comparison`. ``modality`` names a test modality, or the one modality of a within-modality kind.

        Without it, BRWM is the row pooled over test and reference.
        """
        candidates = [each for each in self.comparisons if each.kind == check_kind(kind).upper()]
        if not candidates:
            raise InputError(f"{kind.upper()} compares two modalities, and this study has one.")
        modality = None if modality is None else as_spelled(modality, self.options.modalities)
        sizes = [len(each.modalities) for each in candidates]
        size = max(sizes) if modality is None else min(sizes)
        matches = [
            each for each in candidates if len(each.modalities) == size and modality in (None, each.modalities[0])
        ]
        if len(matches) != 1:
            choices = listing([each.modalities[0] for each in candidates if len(each.modalities) == min(sizes)])
            raise InputError(f"For {kind.upper()}, modality= must be one of {choices}; got {modality!r}.")
        return matches[0]
