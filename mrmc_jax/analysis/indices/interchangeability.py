"""Does swapping the device add to the disagreement that swapping the reader already causes?

This is the individual equivalence index of Obuchowski, Subhas and Schoenhagen (2014): A − B, where A is the mean
squared BRBM difference and B that of the reference's own BRWM. Both are taken over the same cases. The interval comes
from the joint jackknife of log A and log B over the cases and over the readers, which allows for their covariance.
"""

import numpy as np

from mrmc_jax.analysis.cell_differences import cell_differences
from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.indices.index_estimate import UNBOUNDED, IndexEstimate, Unavailable, without_interval
from mrmc_jax.analysis.indices.panels import panel_sizes, two_readers_reason
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.inference.jackknife import cluster_ellipses, difference_bounds, reader_ellipse, relative_changes
from mrmc_jax.inference.quantiles import Ends
from mrmc_jax.presentation.cells import number, percent
from mrmc_jax.records.analysis import Options
from mrmc_jax.wording import quoted


def interchangeability(fit: ComparisonFit, options: Options) -> IndexEstimate | Unavailable:
    """``fit`` is BRBM's. In both means, a case with a BRBM difference counts by its reference readers less one.

    The arrays below have a leading axis for A and B.
    """
    cells = fit.cells
    swapped = cell_differences(fit.pairing, fit.scores, cells)
    reference = cell_differences(Pairing("brwm", 1), fit.scores[:, :, 1:], cells)
    weights = np.where(swapped.weights > 0, reference.weights, 0)
    if not weights.any():
        return Unavailable("no case has a test reading and two readers on the reference")
    weights, used = weights / weights.sum(), weights > 0
    case_squares = np.array([each.case_means(each.mean_square) for each in (swapped, reference)])
    case_squares[case_squares <= fit.rounding.variance] = 0
    means = case_squares @ weights
    value = float(means[0] - means[1])
    if len(np.unique(cells.clusters[used])) < 2:
        return IndexEstimate(value, UNBOUNDED, "its differences all come from one case or cluster")
    if np.ptp(case_squares[:, used], axis=1).max() <= fit.rounding.variance and not fit.variance:
        return without_interval(fit, value)

    ellipses = cluster_ellipses(case_squares, weights, cells.clusters, np.array([1, -1]), options.tail)
    if not fit.fixed_readers:
        cell_weights = np.array([swapped.shares, reference.shares]) * weights[cells.case]
        reader_shares = np.array([np.bincount(cells.reader, row) for row in cell_weights])
        # Without either of two readers on the reference, B has no differences.
        if np.count_nonzero(reader_shares[1]) == 2:
            return IndexEstimate(value, UNBOUNDED, two_readers_reason("the reference"))
        cell_squares = np.array([swapped.mean_square, reference.mean_square])
        changes = relative_changes(cell_squares, cell_weights, cells.reader, means)
        on_panel = fit.counts[: reader_shares.shape[1], used].sum(1).T > 0
        ellipses = ellipses + reader_ellipse(changes, panel_sizes(on_panel, reader_shares), options.tail)
    bounds = difference_bounds(means, ellipses)
    if not np.isfinite(bounds).all():
        return IndexEstimate(value, UNBOUNDED, "nearly all its differences come from one reader or cluster")
    return IndexEstimate(value, bounds, sentence=_interchangeability_sentence(fit, options, means[0], means[1], bounds))


def _interchangeability_sentence(
    fit: ComparisonFit, options: Options, swapped: float, same: float, bounds: Ends
) -> str:
    low, high = bounds
    before, after, change, least, most = (number(x, abs(x)) for x in (same, swapped, swapped - same, low, high))
    scale = f" on the {options.logarithm} scale" if options.transform else ""
    verdict = "adds to" if low > 0 else "lessens" if high < 0 else "is not shown to add to"
    caveat = f" An addition of up to {most} is not ruled out." if low <= 0 <= high else ""
    return (
        f"Taking one of two readings from {quoted(fit.modalities[0])} in place of the reference {verdict} the "
        f"disagreement between {'these ' if fit.fixed_readers else ''}readers: the mean squared difference{scale} "
        f"goes from {before} to {after}, a change of {change} ({percent(options.confidence)} CI {least} to {most})."
        + caveat
    )
