"""Errors of a regression over the cases that allow for clusters and for a sample of readers, on the host.

Each case has one value, which is the mean over its differences. The cases' part is the sandwich over clusters, with
Bell and McCaffrey's leverage and degrees of freedom. The readers' part is the jackknife, to first order. Both hold
the reading noise, so it is taken out of the second.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mrmc_jax.inference.quantiles import Ends, ratio, t_quantile

# Where one or two clusters decide a value, the residuals of all the others still bound its error.
_FEWEST_DF = 6


@dataclass(frozen=True)
class Cells:
    """The pairs of a reader and a case that have readings."""

    reader: np.ndarray
    case: np.ndarray
    clusters: np.ndarray  # the number of each case's
    random_readers: bool

    def by_case(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.case, values, len(self.clusters))


def _sums(groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(groups, column) for column in rows.T], axis=1)


def _squares(parts: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    return np.einsum("cp,pq,cq->c", contrasts, parts.T @ parts, contrasts)


def _products(rows: np.ndarray) -> np.ndarray:
    return (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)


@dataclass(frozen=True)
class Errors:
    """Independent parts of the error of some coefficients: a row for each cluster, reader or cell."""

    clusters: np.ndarray
    alike: np.ndarray  # for each case, had every case the usual residual
    readers: np.ndarray
    cells: np.ndarray
    loads: np.ndarray  # how much each cluster counts in each coefficient
    reader_df: float

    def __sub__(self, other: "Errors") -> "Errors":
        """Those of the difference of two regressions with one design."""
        return replace(
            self,
            clusters=self.clusters - other.clusters,
            alike=0 * self.alike,
            readers=self.readers - other.readers,
            cells=self.cells - other.cells,
            reader_df=min(self.reader_df, other.reader_df),
        )

    def _of_cases(self, contrasts: np.ndarray) -> np.ndarray:
        """A fit passes close to a lone case at an extreme level, whose own residual then shows nothing."""
        return np.maximum(_squares(self.clusters, contrasts), _squares(self.alike, contrasts))

    def variances(self, contrasts: np.ndarray) -> np.ndarray:
        """Of each row of ``contrasts`` @ coefficients."""
        beyond_noise = _squares(self.readers, contrasts) - _squares(self.cells, contrasts)
        return self._of_cases(contrasts) + np.maximum(beyond_noise, 0)

    def margin(self, contrasts: np.ndarray, tail: float) -> np.ndarray:
        """Their t margins, with Satterthwaite's degrees of freedom."""
        of_cases, of_readers = self._of_cases(contrasts), _squares(self.readers, contrasts)
        variance = self.variances(contrasts)
        # Σ (load · contrast)⁴, from sums that hold no array of clusters by contrasts.
        case_df = ratio(_squares(self.loads, contrasts) ** 2, _squares(_products(self.loads), _products(contrasts))) - 1
        most = max(np.count_nonzero(self.loads.any(1)) - contrasts.shape[1], 1)
        case_df = np.minimum(np.maximum(case_df, _FEWEST_DF), most)
        df = ratio(variance**2, of_cases**2 / case_df + of_readers**2 / max(self.reader_df, 1), np.inf)
        df = np.maximum(df, np.minimum(case_df, max(self.reader_df, 1) if self.reader_df else np.inf))
        return t_quantile(np.minimum(df, 1e9), tail) * np.sqrt(variance)

    def skewed_margins(self, tail: float) -> Ends:
        """Below and above a single coefficient that is a mean of squares, whose errors have one long tail.

        A study that missed the extreme cases or readers has too small an error as well. The Cornish–Fisher term
        lengthens the margin on the side of the tail. It is doubled, since such a study shows too little skewness too.
        """
        one = np.ones((1, 1))
        margin, variance = float(self.margin(one, tail)[0]), float(self.variances(one)[0])
        of_readers = ratio(np.maximum(variance - np.sum(self.clusters**2), 0), np.sum(self.readers**2))
        third = np.sum(self.clusters**3) + of_readers**1.5 * np.sum(self.readers**3)
        shift = float(ratio(third, np.asarray(variance)) * (2 * special.ndtri(tail) ** 2 + 1) / 3)
        return margin + max(-shift, 0), margin + max(shift, 0)


def regression(
    cells: Cells, basis: np.ndarray, weights: np.ndarray, shares: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, Errors]:
    """Weighted least squares over the cases: the coefficients, and their errors.

    Args:
        basis, weights: a row and a weight for each case.
        shares: for each cell, the share of its case's differences that its reader takes part in.
        values: for each cell, the mean over those differences.
    """
    of_case = ratio(cells.by_case(shares * values), cells.by_case(shares))
    loads = (basis * weights[:, None]) @ np.linalg.pinv(basis.T @ (basis * weights[:, None]), hermitian=True)
    coefficients = of_case @ loads
    fitted, leverage = basis @ coefficients, np.bincount(cells.clusters, np.sum(loads * basis, axis=1))
    by_cluster = (
        _sums(cells.clusters, loads * (of_case - fitted)[:, None]) / np.sqrt(np.maximum(1 - leverage, 0.05))[:, None]
    )
    usual = weights @ (of_case - fitted) ** 2 / max(np.count_nonzero(weights) - basis.shape[1], 1)

    # A reader who takes part in every difference cannot be left out, and is taken as fixed.
    part = np.bincount(cells.reader, shares * weights[cells.case]) / weights.sum()
    part = np.where((part < 1 - 1e-9) & cells.random_readers, part, 0)
    n_readers = float(ratio(part.sum() ** 2, np.sum(part**2), 1))
    scale = (np.where(part > 0, np.sqrt(1 - 1 / n_readers) / (1 - part), 0)[cells.reader] * shares)[:, None]
    return coefficients, Errors(
        clusters=by_cluster,
        alike=loads * np.sqrt(ratio(usual, weights))[:, None],
        readers=_sums(cells.reader, scale * loads[cells.case] * (values - fitted[cells.case])[:, None]),
        cells=scale * loads[cells.case] * (values - of_case[cells.case])[:, None],
        loads=_sums(cells.clusters, loads),
        reader_df=n_readers - 1,
    )
