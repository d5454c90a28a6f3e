"""The category of each score, and how far two categories disagree."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from mrmc_jax.analysis.fits import rounding_error
from mrmc_jax.analysis.ties import with_exact_ties
from mrmc_jax.checks import check_choice
from mrmc_jax.errors import InputError
from mrmc_jax.wording import option

# The power to which a distance between two categories is raised.
_POWERS = {"linear": 1, "quadratic": 2}
# It decides only what is refused. A longer ordinal scale can still be given by its cut-offs.
_MOST_GRADES = 21

Disagreements = Float[np.ndarray, "category category"]


@dataclass(frozen=True)
class Grading:
    cutoffs: Float[np.ndarray, " cutoff"]
    rounding: float  # the largest floating-point error of a score
    disagreements: Disagreements  # 1 less the weight of agreement: 0 on the diagonal, and 1 between the two ends

    def categories(self, scores: np.ndarray) -> np.ndarray:
        """Numbered from 0, with NaN where there is no score. A score at a cut-off is in the category above it.

        So is one that misses it by rounding error, or that is the cut-off as float32 holds it, as 0.69999999 is 0.7.
        """
        categories = np.searchsorted(self.cutoffs - self.rounding, scores, side="right")
        with np.errstate(over="ignore"):
            for index, cutoff in enumerate(self.cutoffs.astype(np.float32).tolist()):
                categories[scores == cutoff] = np.maximum(categories[scores == cutoff], index + 1)
        return np.where(np.isnan(scores), np.nan, categories)


def grading_of(scores: np.ndarray, cutoffs: tuple[float, ...] | None, weights: str | None) -> Grading:
    """Categories between cut-offs are one step apart. Without cut-offs, each distinct score stands at its own value.

    Two categories at x and y disagree by |x − y| / range under linear weights, and by its square under quadratic ones.
    Without weights, any two disagree by 1.
    """
    positions = ordinal_grades(scores) if cutoffs is None else np.arange(len(cutoffs) + 1.0)
    distances = np.abs(np.subtract.outer(positions, positions)) / (np.ptp(positions) or 1)
    return Grading(
        cutoffs=positions[1:] if cutoffs is None else np.array(cutoffs),
        rounding=rounding_error(scores).difference,
        disagreements=(
            np.sign(distances) if weights is None else distances ** _POWERS[check_choice("weights", weights, _POWERS)]
        ),
    )


def ordinal_grades(scores: np.ndarray) -> np.ndarray:
    read = scores[~np.isnan(scores)]
    grades = np.unique(with_exact_ties(read, rounding_error(scores).difference))
    rarely_repeated_fractions = 2 * len(grades) > len(read) and np.any(grades % 1)
    if len(grades) > _MOST_GRADES or rarely_repeated_fractions:
        raise InputError(
            f"The {len(read):,} scores take {len(grades):,} different values, from {grades[0]:g} to {grades[-1]:g}, so "
            f"they look like measurements and not like grades. Say where the categories begin with {option('cutoffs')}."
        )
    return grades
