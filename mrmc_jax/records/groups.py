"""The analyses of several groups of one table."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from mrmc_jax.records.analysis import AnalysisRecord, Options
from mrmc_jax.records.comparison import KIND_NAMES, Comparison
from mrmc_jax.study.reading.request import MEASURE
from mrmc_jax.wording import listing


@dataclass(frozen=True, eq=False, repr=False)
class GroupsRecord:
    by: str
    groups: tuple[str, ...]  # all of them, in their order
    analyses: Mapping[str, AnalysisRecord]  # of those that were analysed, which are at least one
    reasons: Mapping[str, str]  # of the others

    @property
    def first(self) -> AnalysisRecord:
        """It speaks for all on what they share: the file, and the options but for margin, units and transform."""
        return next(iter(self.analyses.values()))

    @property
    def all_options(self) -> list[Options]:
        return [analysis.options for analysis in self.analyses.values()]

    @property
    def share_a_scale(self) -> bool:
        """Whether the groups' differences can be set on one axis."""
        scales = {(options.units, options.transform) for options in self.all_options}
        return self.by.casefold() != MEASURE and len(scales) == 1

    @property
    def main_kind(self) -> str:
        """The first that some group has limits for."""
        return next(iter(self.by_comparison()))[0]

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self.reason_sentences, *self.analysis_warnings

    @property
    def reason_sentences(self) -> list[str]:
        return self.with_groups((group, f"Not analysed. {reason}") for group, reason in self.reasons.items())

    @property
    def analysis_warnings(self) -> list[str]:
        return self.with_groups((group, text) for group, one in self.analyses.items() for text in one.warnings)

    def with_groups(self, texts: Iterable[tuple[str, str]]) -> list[str]:
        """From (group, text) pairs: each text once, after the names of its groups."""
        groups_by_text: dict[str, dict[str, None]] = defaultdict(dict)
        for group, text in texts:
            groups_by_text[text][group] = None
        everyone = "Every analysed group" if self.reasons else "Every group"
        sentences = []
        for text, groups in groups_by_text.items():
            are_all = len(groups) > 1 and set(groups) == set(self.analyses)
            sentences.append(f"{everyone if are_all else self.naming(list(groups))}: {text}")
        return sentences

    def naming(self, groups: Sequence[str]) -> str:
        return f"{'Measure' if self.by == MEASURE else self.by} {listing(groups, len(groups))}"

    def by_comparison(self) -> dict[tuple[str, str], dict[str, Comparison]]:
        """Each group's comparison, under its kind and label. Those that no group has limits for are left out."""
        found: dict[tuple[str, str], dict[str, Comparison]] = defaultdict(dict)
        for group, analysis in self.analyses.items():
            for comparison in analysis.comparisons:
                found[comparison.kind, comparison.label][group] = comparison
        keys = [key for key, by_group in found.items() if any(one.reason is None for one in by_group.values())]
        return {key: found[key] for key in sorted(keys, key=lambda key: list(KIND_NAMES).index(key[0]))}
