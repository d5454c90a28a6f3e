"""Limits of agreement between one test reading and the mean of the other readers on the reference.

With that mean in place of the reference's readings, these are WRBM's limits for fixed readers. A sampled panel then
adds what its own mean would vary by, and the intervals are those of any other comparison.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from mrmc_jax.analysis.comparisons import make_comparison
from mrmc_jax.analysis.fits import ComparisonFit, fit_anova
from mrmc_jax.analysis.gaps import mean_of
from mrmc_jax.analysis.inside import share_inside
from mrmc_jax.analysis.readers.panel_means import count_others, mean_of_others, panel_errors
from mrmc_jax.backend.arrays import divide, root
from mrmc_jax.estimation.estimate import Estimate, Source
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.inference.floors import without_rounding
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import PANEL, Comparison, panel_mean
from mrmc_jax.study.study import Study


def _for_sampled_readers(fixed: Estimate, brbm: ComparisonFit, panel_sizes: np.ndarray) -> Estimate:
    """V = v + Var(m) on any design, so the readers' part of Var(m) is added to both (`panel_errors`).

    The test readers' offsets, which were constants, become a mean square of readers. The readers' slopes are BRBM's,
    but that a mean of n readers has 1/n of their variance; ``panel_sizes`` is the n of each difference.
    """
    assert fixed.influence is not None and fixed.systematic is not None
    errors = panel_errors(brbm.scores, brbm.cells.clusters, float(fixed.mean))
    if not errors:
        return fixed
    sizes = np.array([error.size for error in errors])
    of_mean, of_v = np.array([[error.jackknife, -error.noise] for error in errors]).transpose(2, 1, 0)
    reader_df = np.maximum(sizes - 1, 1)
    added_df = np.concatenate([reader_df, reader_df * np.maximum(fixed.influence.n_clusters - 1, 1)])
    added_sources = np.repeat([Source.READER, Source.CASE], len(errors))
    variance = fixed.variance + of_mean.sum()

    slopes, slope_panels = fixed.influence.slopes, fixed.influence.panel_sizes
    if (pairs := brbm.unbiased) is not None and pairs.influence is not None:
        # BRBM's slopes are shares of its own v.
        scale = root(
            np.array([1, np.mean(1 / panel_sizes)]) * divide(pairs.variance - pairs.mean_terms.sum(), variance)
        )
        slopes, slope_panels = np.outer(scale, scale) * pairs.influence.slopes, pairs.influence.panel_sizes
    influence = replace(
        fixed.influence,
        over_readers=divide(np.maximum(of_v.sum(), 0), variance**2),
        n_readers=sizes.min(),
        slopes=slopes,
        panel_sizes=slope_panels,
        independent_pairs=np.zeros(()),
    )
    return replace(
        fixed,
        terms=np.concatenate([fixed.terms, [fixed.systematic.value], of_mean.ravel()]),
        mean_terms=np.concatenate([fixed.mean_terms, [0], of_mean.ravel()]),
        mean_floor=-of_mean[1].sum(),
        df=np.concatenate([fixed.df, reader_df[:1], added_df]),
        # The noise is out of the jackknife already, so no term is marked as noise, to be taken out again.
        source=np.concatenate([np.full(len(fixed.terms), Source.CASE), [Source.READER], added_sources]),
        systematic=None,
        influence=influence,
    )


@dataclass(frozen=True, eq=False)
class _PanelFit(ComparisonFit):
    """The WRBM of test readings and panel means."""

    brbm: ComparisonFit
    panel_sizes: np.ndarray

    @property
    def fixed_readers(self) -> bool:
        return self.brbm.fixed_readers

    @cached_property
    def unbiased(self) -> Estimate | None:
        fixed = ComparisonFit(self.anova, self.pairing)
        if fixed.unbiased is None or self.fixed_readers:
            return fixed.unbiased
        sampled = _for_sampled_readers(fixed.unbiased, self.brbm, self.panel_sizes)
        return without_rounding(sampled, self.rounding.difference, self.brbm.least_variance)


def _note(panel_sizes: np.ndarray, options: Options) -> str:
    fewest, most = panel_sizes.min(), panel_sizes.max()
    size = f"{most}" if fewest == most else f"{fewest} to {most}"
    mean = "geometric mean" if options.transform else "mean"
    whose = "this panel" if options.fixed_readers else "a new panel of the same size"
    return f"Each test reading is compared with the {mean} of {size} other readers. The limits hold for {whose}."


def against_panel(brbm: ComparisonFit, study: Study, options: Options) -> Comparison:
    """``brbm`` is the BRBM of the test modality, which pairs the same readings one by one."""
    comparison = Comparison(kind=PANEL, modalities=brbm.modalities, **asdict(brbm.support), reason=brbm.reason)
    if not brbm.support.differences:
        return comparison
    reference = mean_of(brbm.scores[:, :, 1], 2)
    n_others = count_others(reference)
    is_compared = (brbm.counts[:, :, 0] > 0) & (n_others > 0)
    if n_others[is_compared].max() < 2:
        return replace(
            comparison, reason=f"no reading has two or more other readers of its case in {options.reference}"
        )

    scores = np.full_like(brbm.scores, np.nan)
    scores[is_compared, 0] = brbm.scores[is_compared, 0]
    scores[is_compared, 1, 0] = mean_of_others(reference)[is_compared]
    names = brbm.modalities[0], panel_mean(brbm.modalities[1])
    fit = _PanelFit(fit_anova(names, scores, brbm.clusters, "auto", True), Pairing("wrbm"), brbm, n_others[is_compared])
    return replace(
        make_comparison(fit, share_inside(fit, options), study, options),
        kind=PANEL,
        modalities=brbm.modalities,
        readers=brbm.support.readers,
        note=_note(fit.panel_sizes, options),
        anova=(),
    )


def panel_comparisons(fits: list[ComparisonFit], study: Study, options: Options) -> tuple[Comparison, ...]:
    """One for each test modality."""
    if options.reference is None:
        reason = "it needs a test modality and a reference"
        return (Comparison(kind=PANEL, modalities=options.tests, readers=0, cases=0, differences=0, reason=reason),)
    return tuple(against_panel(fit, study, options) for fit in fits if fit.kind == "BRBM")
