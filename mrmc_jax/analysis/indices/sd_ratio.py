"""Do readings agree better on the test than on the reference?

The index is √(V_test / V_reference), for the variances V behind the two modalities' limits of BRWM or of WRWM. As for
interchangeability, its interval comes from jackknives over the clusters and over the readers. Each is left out of both
modalities at once, which allows for whatever the two share. Joining the two jackknives is this package's own step.
"""

from dataclasses import dataclass

import numpy as np

from mrmc_jax.analysis.cell_differences import ByCell, CellDifferences, cell_differences, cells_of
from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.indices.bounds import is_textbook_setting
from mrmc_jax.analysis.indices.index_estimate import UNBOUNDED, IndexEstimate, Unavailable
from mrmc_jax.analysis.indices.panels import panel_sizes, two_readers_reason
from mrmc_jax.inference.jackknife import reader_ellipse
from mrmc_jax.inference.quantiles import Ends
from mrmc_jax.inference.sandwich import Cells
from mrmc_jax.inference.variance_ratios import log_variance_changes, pitman_morgan_distance, squared_cluster_distances
from mrmc_jax.presentation.cells import number, percent
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import has_independent_pairs
from mrmc_jax.wording import quoted


@dataclass(frozen=True)
class _Spread:
    """One modality's differences about their mean. Each array has a value for each of ``differences.cells``."""

    differences: CellDifferences
    weights: ByCell  # these add up to 1

    @property
    def reader_shares(self) -> np.ndarray:
        """Of the differences, the share that each reader takes part in."""
        return np.bincount(self.differences.cells.reader, self.weights) * self.differences.readers_each

    def log_changes(self, groups: np.ndarray, cells_each: int = 1) -> np.ndarray:
        """In their variance, without each group of cells. A difference goes with any one of ``cells_each`` cells."""
        deviations = self.differences.mean - self.weights @ self.differences.mean
        squares = self.differences.variance + deviations**2
        return log_variance_changes(deviations, squares, cells_each * self.weights, groups, self.weights @ squares)


def _spread(fit: ComparisonFit, cells: Cells) -> _Spread:
    """A case counts as it does in V: by its pairs, but for sampled readers' BRWM by its readers less one."""
    differences = cell_differences(fit.pairing, fit.scores, cells)
    if fit.pairing.same_reader:
        weights = differences.count
    else:
        n = differences.weights
        weights = differences.shares * (n * (n + 1) if fit.fixed_readers else n)[cells.case]
    return _Spread(differences, weights / weights.sum())


def sd_ratio(test: ComparisonFit, reference: ComparisonFit, options: Options) -> IndexEstimate | Unavailable:
    """Both fits are of one kind, and of one modality each. Under a transform, these are the SDs of logarithms."""
    for fit in (test, reference):
        if fit.reason:
            return Unavailable(f"{quoted(fit.label)} has no {fit.kind} limits: {fit.reason}")
    if not reference.variance:
        return Unavailable("the reference's differences do not vary")
    if not test.variance:
        return IndexEstimate(0.0, UNBOUNDED, "the test's differences do not vary")
    value = float(np.sqrt(test.variance / reference.variance))
    distances = _log_distances(test, reference, options)
    if isinstance(distances, Unavailable):
        return IndexEstimate(value, UNBOUNDED, distances.reason)
    # The SDs' ratio is the root of the variances'.
    low, high = value * np.exp(distances * [-0.5, 0.5])
    return IndexEstimate(value, (low, high), sentence=_sentence(test, options, value, (low, high)))


def _log_distances(test: ComparisonFit, reference: ComparisonFit, options: Options) -> np.ndarray | Unavailable:
    """From log(V_test / V_reference) to its lower and its upper bound.

    One reader's pairs of replicates have Pitman and Morgan's interval, and the robust interval holds that too.
    """
    cells = cells_of(np.concatenate([test.scores, reference.scores], axis=2), test.clusters, test.fixed_readers)
    spreads = _spread(test, cells), _spread(reference, cells)
    if not test.pairing.same_reader:
        for fit in (test, reference):
            if 2 in fit.sampled_panels:
                return Unavailable(two_readers_reason(quoted(fit.label)))
    exact = _exact_distance(test, reference, spreads, options)
    if exact is not None and all(is_textbook_setting(fit, options) for fit in (test, reference)):
        return np.array([exact, exact])
    squared = _squared_jackknife_distances(spreads, cells, options.tail)
    if squared is None:
        return Unavailable("without one of its readers, cases or clusters, a modality's differences would not vary")
    return np.maximum(np.sqrt(squared), exact or 0)


def _exact_distance(
    test: ComparisonFit, reference: ComparisonFit, spreads: tuple[_Spread, _Spread], options: Options
) -> float | None:
    """None unless each independent case has one difference in each modality, between one reader's replicates."""
    if not all(fit.kind == "WRWM" and has_independent_pairs(fit.kind, fit.support) for fit in (test, reference)):
        return None
    cells = spreads[0].differences.cells
    read = [cells.by_case(spread.differences.count) > 0 for spread in spreads]
    if not np.array_equal(read[0], read[1]) or test.support.cases < 3:
        return None
    first, second = (cells.by_case(spread.differences.mean)[read[0]] for spread in spreads)
    return pitman_morgan_distance(np.corrcoef(first, second)[0, 1], test.support.cases, options.tail)


def _squared_jackknife_distances(spreads: tuple[_Spread, _Spread], cells: Cells, tail: float) -> np.ndarray | None:
    """The clusters' plus the readers'. None if leaving one of them out leaves a variance of zero."""
    clusters = cells.clusters[cells.case]
    by_cluster = np.array([spread.log_changes(clusters) for spread in spreads])
    if not np.isfinite(by_cluster).all():
        return None
    shares = np.bincount(clusters, spreads[0].weights + spreads[1].weights) / 2
    squared = squared_cluster_distances(by_cluster[0] - by_cluster[1], shares, tail)
    if not cells.random_readers:
        return squared

    by_reader = np.array([spread.log_changes(cells.reader, spread.differences.readers_each) for spread in spreads])
    if not np.isfinite(by_reader).all():
        return None
    # One modality's lone reader is fixed there, and may still be one of a sample in the other.
    reader_shares = np.array([spread.reader_shares for spread in spreads])
    reader_shares[np.isclose(reader_shares, 1)] = 0
    sizes = panel_sizes(reader_shares > 0, reader_shares)
    return squared + reader_ellipse(by_reader[:1] - by_reader[1:], sizes, tail).item()


def _sentence(test: ComparisonFit, options: Options, value: float, bounds: Ends) -> str:
    low, high = bounds
    ratio, least, most = (number(x, min(x, 10 * (high - low))) for x in (value, low, high))
    subject = "Repeated readings" if test.pairing.same_reader else "Readers"
    if test.fixed_readers and test.support.readers > 1:
        subject = "These readers' repeated readings" if test.pairing.same_reader else "These readers"
    verdict = "agree better" if high < 1 else "agree less well" if low > 1 else "are not shown to agree better"
    scale = " on the log scale" if options.transform else ""
    return (
        f"{subject} {verdict} on {quoted(test.label)} than on the reference: the standard deviation of their "
        f"differences{scale} is {ratio} times the reference's ({percent(options.confidence)} CI {least} to {most})."
    )
