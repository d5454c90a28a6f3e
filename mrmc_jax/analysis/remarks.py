"""The warnings and notes of an analysis that come from its design and its comparisons."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from mrmc_jax.analysis.design import small_design_warning
from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.inside import Inside
from mrmc_jax.estimation.incomplete.prepared import PreparedDesign
from mrmc_jax.estimation.satterthwaite import effective_count
from mrmc_jax.estimation.support import Counts
from mrmc_jax.inference.floors import FEWEST_CLUSTERS
from mrmc_jax.records.analysis import Design, Options
from mrmc_jax.records.comparison import Comparison
from mrmc_jax.records.sizing import SizingOptions
from mrmc_jax.study.reading.sheets import PERCENT_NOTE
from mrmc_jax.study.study import Study
from mrmc_jax.wording import counted, listing, option, quoted, switch

# Limits of threefold or fourfold occur, in counts and titres.
_LEAST_PERCENTAGE = 5


def full_name(comparison: ComparisonFit | Comparison) -> str:
    return f"{comparison.kind} {comparison.label}"


def margin_warnings(options: Options | SizingOptions) -> list[str]:
    if not options.in_ratios or options.margin is None or options.margin[1] < _LEAST_PERCENTAGE:
        return []
    return [
        f"Under a log transform the margin is a ratio, so this one allows a reading to be {options.margin[1]:g} times "
        f"the other. If it is meant as a percentage, set {option('transform')} to 'percent'."
    ]


def margin_unit_warnings(study: Study, margin: tuple[float, float] | None, transform: str | None) -> list[str]:
    """No difference can exceed the range of the scores, so a margin that does is probably in another unit."""
    if margin is None or transform is not None:
        return []
    low, high, widest = np.nanmin(study.scores), np.nanmax(study.scores), max(map(abs, margin))
    if widest <= high - low or low == high:  # constant scores have a warning of their own
        return []
    text = (
        f"The margin of {widest:g} exceeds the whole range of the scores, {low:g} to {high:g}, so no difference could "
        "lie beyond it. Check that it is in their unit."
    )
    if PERCENT_NOTE in study.notes:
        text += f" Cells formatted as percentages hold fractions, so {widest:g}% is {widest / 100:g}."
    return [text]


def size_warnings(fits: Sequence[ComparisonFit], counts: Counts) -> list[str]:
    """Comparisons of equal size share a warning."""
    with_limits = [fit for fit in fits if fit.reason is None]
    names_by_text: dict[str, list[str]] = defaultdict(list)
    for fit in with_limits:
        readers = min(fit.sampled_panels, default=0)
        # The design's own count would contradict "only 3 readers" where it has two panels of three.
        each = readers < counts.any((1, 2)).sum() and set(counts.any(1).sum(0)) == {readers}
        if text := small_design_warning("{}", readers, fit.support.cases, fit.support.clusters, in_each_modality=each):
            names_by_text[text].append(full_name(fit))
    return [
        text.format("this study" if len(names) == len(with_limits) else "; ".join(names))
        for text, names in names_by_text.items()
    ]


def unequal_cluster_warnings(study: Study, counts: Counts) -> list[str]:
    """Many clusters count as few if some of them hold most of the cases."""
    if not study.clusters:
        return []
    labels, sizes = np.unique(np.array(study.clusters)[counts.sum((0, 2)) > 0], return_counts=True)
    effective = effective_count(sizes)
    if len(sizes) < FEWEST_CLUSTERS or effective >= FEWEST_CLUSTERS / 2:
        return []
    return [
        f"The {len(sizes):,} clusters are so unequal that they count as about {effective:.0f}: "
        f"{quoted(labels[sizes.argmax()])} has {sizes.max():,} of the {sizes.sum():,} cases. The largest ones decide "
        "the limits, and the intervals are wide and rough."
    ]


def reader_first_warnings(study: Study, counts: Counts, options: Options) -> list[str]:
    """What the scores of a cluster share gets into the readers' term, unless every case has the same readers."""
    if not study.clusters or options.ss != "reader-first" or options.fixed_readers:
        return []
    read = counts[:, counts.any((0, 2))] > 0
    if np.all(read == read[:, :1]):
        return []
    return [
        "Reader-first sums of squares do not allow for clusters where readers read different cases. They take "
        "differences between clusters for differences between readers, so BRWM and BRBM can be far off. "
        f"Leave {option('ss')} at its default."
    ]


def partly_paired_warnings(ss: str, designs: Iterable[PreparedDesign], fixed_readers: bool) -> list[str]:
    """A named ``ss`` takes BRBM and pooled BRWM from the three-way table, wherever that can be solved."""
    from_table = (not design.is_paired and not design.tables.brbm_is_unpaired for design in designs)
    if ss == "auto" or fixed_readers or not any(from_table):
        return []
    return [
        f"Some readings have no partner in the other modality, and {ss} sums of squares take the two modalities as "
        "equally noisy, with equally variable readers. If they are not, BRBM and pooled BRWM are biased. Leave "
        f"{option('ss')} at its default, which does not assume this."
    ]


def coverage_warnings(fits: Sequence[ComparisonFit], shares: Sequence[Inside | None], coverage: float) -> list[str]:
    unexplained = [
        f"{inside.share:.1%} for {full_name(fit)}"
        for fit, inside in zip(fits, shares, strict=True)
        if inside is not None and inside.unexplained
    ]
    if not unexplained:
        return []
    return [
        f"The limits should hold {100 * coverage:.4g}% of the differences, and hold {'; '.join(unexplained)}. Chance "
        "does not explain this: the differences are not normal, so look at the plot before relying on these limits."
    ]


def degenerate_warnings(fits: Sequence[ComparisonFit]) -> list[str]:
    texts = []
    if flat := [full_name(fit) for fit in fits if fit.variance == 0]:
        texts.append(
            f"The differences do not vary for {'; '.join(flat)}. Their limits have no width, and no test is made. "
            "Check for copied scores, or a scale too coarse to show disagreement."
        )
    if all(fit.reason for fit in fits):
        texts.append("This design gives no limits of agreement of any kind.")
    return texts


def _negative_components(comparisons: list[Comparison]) -> list[str]:
    named = []
    for comparison in comparisons:
        least = -1e-9 * (comparison.variance or 0)
        sources = [row.source.replace("_", " x ") for row in comparison.anova if (row.component or 0) < least]
        if comparison.reason is None and comparison.variance and sources:
            named.append(f"{full_name(comparison)} ({', '.join(sources)})")
    return named


def notes(study: Study, options: Options, comparisons: list[Comparison], design: Design) -> list[str]:
    texts = list(study.notes)
    unused = [index for index, name in enumerate(study.modalities) if name not in options.modalities]
    if unused:
        names = listing([study.modalities[index] for index in unused])
        texts.append(f"Not compared: {counted(int(study.mask[:, :, unused].sum()), 'reading')} in {names}.")
    if design.replicates > 1:
        texts.append(
            "Replicates were taken as exchangeable: repeats on a case whose true value does not change. If each is "
            f"one occasion, and the true value may differ between occasions, read the study with {switch('linked')}."
        )
    if options.by_level:
        texts.append(
            "A case's level is the mean of its readings, and shares their noise. That flattens a true slope, and "
            "tilts the mean upwards if the test is the noisier modality and downwards if the reference is. Bands and "
            "agreement hold at each level on its own."
        )
    if options.fixed_readers:
        texts.append(
            "The readers were taken as fixed. The results hold for these readers on new cases, and do not show how "
            "any other reader would do."
        )
        return texts
    if negative := _negative_components(comparisons):
        texts.append(
            "Negative variance components arise by chance where the true ones are small. They are kept, so that the "
            f"variance behind the limits stays unbiased: {'; '.join(negative)}."
        )
    if any(
        comparison.agreement_test and comparison.agreement_test.rejected and comparison.readers > 1
        for comparison in comparisons
    ):
        texts.append(
            "Where readers differ much in precision, the test of agreement can err twice as often as its level "
            "says, or more. Treat a p-value near the level with care."
        )
    if options.ss.endswith("first") and not design.crossed:
        texts.append(f"With unpaired readings, a modality difference slightly biases {options.ss} sums of squares.")
    return texts
