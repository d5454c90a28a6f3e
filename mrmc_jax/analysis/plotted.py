"""The methods of a result that draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mrmc_jax.analysis.fitted import FittedAnalysis
from mrmc_jax.analysis.levels.curves import level_curve, level_curves
from mrmc_jax.checks import check_flag
from mrmc_jax.errors import InputError
from mrmc_jax.records.comparison import Comparison, main_comparisons
from mrmc_jax.wording import listing

# Plots are imported where they are drawn, since matplotlib takes long to load.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PlottedAnalysis(FittedAnalysis):
    def plot(
        self,
        kind: str | None = None,
        *,
        modality: str | None = None,
        by_level: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure | Axes":
        """Bland-Altman plots: a Figure of every comparison or, given ``kind`` or ``ax``, the Axes of one.

        ``by_level`` draws the limits as curves; by default, if `analyze` was asked for them.
        """
        from mrmc_jax.presentation.plots import bland_altman, style

        curved = self.options.by_level if by_level is None else check_flag("by_level", by_level)
        if kind is None and ax is None and modality is None:
            curves = (self.level_curves or level_curves(self._fits, self.options)) if curved else ()
            return style.with_fonts(bland_altman.overview(replace(self, level_curves=curves), style.new_figure()))
        chosen = self._named_or_first(kind, modality)
        curves = (level_curve(self._fit(chosen), self.options),) if curved else ()
        return style.with_fonts(bland_altman.draw(replace(self, level_curves=curves), chosen, style.axes_or_new(ax)))

    def plot_scatter(
        self, kind: str | None = None, *, modality: str | None = None, ax: "Axes | None" = None
    ) -> "Figure | Axes":
        """Test against reference, with the line of identity: a Figure or, given any argument, the Axes of one plot.

        The default kind is the first that has limits, and the Figure has a plot of it for each test modality. Within a
        modality, one reading of each pair is drawn against the other.
        """
        from mrmc_jax.presentation.plots import scatter, style

        if kind is None and ax is None and modality is None:
            return style.with_fonts(scatter.overview(self, self._main_comparisons(), style.new_figure()))
        return style.with_fonts(scatter.draw(self, self._named_or_first(kind, modality), style.axes_or_new(ax)))

    def plot_distribution(
        self, kind: str | None = None, *, modality: str | None = None, ax: "Sequence[Axes] | None" = None
    ) -> "Figure":
        """A Figure with the differences' histogram and normal quantiles, and the normal curve that the limits assume.

        By default it shows the first kind that has limits, for each test modality. ``ax`` is a pair of Axes.
        """
        from mrmc_jax.presentation.plots import distribution, style

        by_default = kind is None and ax is None and modality is None
        shown = self._main_comparisons() if by_default else [self._named_or_first(kind, modality)]
        if ax is None:
            return style.with_fonts(distribution.overview(self, shown, style.new_figure()))
        return distribution.draw(self, shown[0], ax)

    def plot_readers(self, kind: str | None = None, *, modality: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The Axes, with each pair of readers' mean difference: between modalities or, for "BRWM", within one."""
        from mrmc_jax.presentation.plots import panels, style

        return style.with_fonts(
            panels.reader_pairs(self, self._comparison_to_plot(kind, modality), style.axes_or_new(ax))
        )

    def plot_components(
        self, kind: str | None = None, *, modality: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """The Axes, with the variance components of one comparison's ANOVA: by default the three-way one of BRBM."""
        from mrmc_jax.presentation.plots import panels, style

        chosen = self._comparison_to_plot(kind, modality)
        return style.with_fonts(panels.components(chosen, style.axes_or_new(ax), options=self.options))

    def plot_design(self, *, ax: "Axes | None" = None) -> "Axes":
        """The Axes, with a map of who read what."""
        from mrmc_jax.presentation.plots import panels, style

        return style.with_fonts(panels.design_map(self, style.axes_or_new(ax)))

    def _main_comparisons(self) -> list[Comparison]:
        return main_comparisons(self.comparisons) or [self.comparisons[0]]

    def _named_or_first(self, kind: str | None, modality: str | None) -> Comparison:
        kind = kind or next((each.kind for each in self.comparisons if each.reason is None), self.comparisons[0].kind)
        return self.comparison(kind, modality=modality)

    def _comparison_to_plot(self, kind: str | None, modality: str | None) -> Comparison:
        chosen = self.comparison(kind or ("BRBM" if self.options.reference else "BRWM"), modality=modality)
        if chosen.kind == "WRWM":
            raise InputError("This plot is for WRBM, BRBM or BRWM.")
        if chosen.kind == "BRWM" and len(chosen.modalities) > 1:
            raise InputError(f"This plot shows one modality: give modality=, one of {listing(chosen.modalities)}.")
        return chosen
