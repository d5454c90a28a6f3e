"""What `analyze_by` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import pandas as pd

from mrmc_jax.analysis.result import Analysis
from mrmc_jax.checks import check_kind
from mrmc_jax.errors import InputError
from mrmc_jax.presentation.group_frames import groups_frame
from mrmc_jax.presentation.html.groups import groups_summary
from mrmc_jax.presentation.output import Target, csv_text, write_text
from mrmc_jax.presentation.text.groups import groups_text
from mrmc_jax.records.comparison import is_pooled
from mrmc_jax.records.groups import GroupsRecord
from mrmc_jax.records.plain import Json
from mrmc_jax.study.reading.cells import cell_text
from mrmc_jax.wording import listing, quoted

# Plots are imported where they are drawn, since matplotlib takes long to load.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Analyses(Mapping[str, Analysis]):
    """The result of `analyze_by`: a read-only mapping from each group that was analysed to its `Analysis`.

    Print it, or show it in a notebook. Groups are text, and a number finds the group that it spells.

    Attributes:
        by: the name of the grouping column, or "measure".
        reasons: for each group that could not be analysed, why.
        warnings: those reasons and the analyses' warnings, each after the names of its groups.
    """

    by: str
    reasons: dict[str, str]
    warnings: tuple[str, ...]
    _groups: tuple[str, ...]
    _analyses: dict[str, Analysis]

    @property
    def _record(self) -> GroupsRecord:
        return GroupsRecord(self.by, self._groups, self._analyses, self.reasons)

    def __getitem__(self, group: object) -> Analysis:
        name = cell_text(group)
        if name in self._analyses:
            return self._analyses[name]
        if name in self.reasons:
            raise KeyError(f"The group {quoted(name)} was not analysed. {self.reasons[name]}")
        raise KeyError(f"There is no group {quoted(name)}. The groups are {listing(self._groups)}.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._analyses)

    def __len__(self) -> int:
        return len(self._analyses)

    def to_frame(self) -> pd.DataFrame:
        """Each group's `Analysis.to_frame`, one under another.

        The first column is ``group``, and the last are ``units``, ``transform``, ``margin_low`` and ``margin_high``.
        A group that was not analysed has one row, with its ``reason``.
        """
        return groups_frame(self._record)

    def to_dict(self) -> Json:
        """The dict that ``--json`` prints. Under ``groups`` is each one's `Analysis.to_dict`."""
        return {
            "schema": 1,
            "by": self.by,
            "groups": {group: analysis.to_dict() for group, analysis in self.items()},
            "reasons": dict(self.reasons),
            "warnings": list(self.warnings),
        }

    @overload
    def to_csv(self, path: None = None) -> str: ...
    @overload
    def to_csv(self, path: Target) -> None: ...
    def to_csv(self, path: Target | None = None) -> str | None:
        """`to_frame` as CSV. It is returned or written as in `Analysis.to_csv`."""
        frame = self.to_frame()
        # As text, whole numbers stay whole beside a gap.
        whole = frame.select_dtypes("Int64").columns
        return write_text(lambda: csv_text(frame.astype(dict.fromkeys(whole, "string"))), "CSV", path)

    @overload
    def to_html(self, path: None = None) -> str: ...
    @overload
    def to_html(self, path: Target) -> None: ...
    def to_html(self, path: Target | None = None) -> str | None:
        """One page: the table, the forest plot, and each group's own report. It is returned or written likewise."""
        from mrmc_jax.presentation.html.groups_report import groups_report

        return write_text(lambda: groups_report(self._record), "HTML", path)

    def plot(
        self, kind: str | None = None, *, modality: str | None = None, ax: "Axes | None" = None
    ) -> "Figure | Axes":
        """A forest plot of one kind of limit, by default the first that there is: a Figure or, given ``ax``, the Axes.

        ``modality`` picks one test modality, or the one modality of a within-modality kind. Measures, and groups with
        different units or transforms, each get an axis of their own, and so cannot be drawn on one ``ax``.
        """
        from mrmc_jax.presentation.plots import forest, style

        record = self._record
        kind = record.main_kind if kind is None else check_kind(kind).upper()
        shown = [one for by_group in record.by_comparison().values() for one in by_group.values() if one.kind == kind]
        if not shown:
            kinds = list(dict.fromkeys(one for one, _ in record.by_comparison()))
            raise InputError(f"No group has {kind} limits. The choices are {listing(kinds)}.")
        choices = list(dict.fromkeys(one.modalities[0] for one in shown if not is_pooled(one)))
        if modality is not None and (modality := str(modality)) not in choices:
            wanted = f"one of {listing(choices)}" if choices else "left out"
            raise InputError(f"For {kind}, modality= must be {wanted}; got {modality!r}.")
        if ax is None:
            return style.with_fonts(forest.forest(record, kind, modality, style.new_figure()))
        if not record.share_a_scale:
            raise InputError("These groups each need an axis of their own, so leave out ax=.")
        return style.with_fonts(forest.on_axes(record, kind, modality, ax))

    def __repr__(self) -> str:
        return groups_text(self._record, with_warnings=True)

    def _repr_html_(self) -> str:
        return groups_summary(self._record)
