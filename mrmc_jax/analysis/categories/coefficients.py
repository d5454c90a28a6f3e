"""The indices of agreement on categories. Each is 1 − A / B, for two functions A and B of the same few means.

    O      the mean disagreement of a pair
    p_j    the shares of rater j's readings in the categories; π where the raters are pooled
    D      the matrix of the categories' disagreements

A and B come with their derivatives, from which the intervals are worked out. The forms for gaps and for weights are
those of Gwet (2014), written here for disagreement in place of agreement.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from mrmc_jax.analysis.categories.grading import Disagreements

Marginals = Float[np.ndarray, "rater category"]


@dataclass(frozen=True)
class Term:
    """A value, and its derivatives with respect to O and to the marginal shares."""

    value: float
    on_disagreement: float = 0.0
    on_marginals: np.ndarray | float = 0.0


Formula = Callable[[float, Marginals, Disagreements], tuple[Term, Term]]


@dataclass(frozen=True)
class Coefficient:
    formula: Formula
    by_rater: bool = False  # each rater has a row of marginal shares; otherwise all have one
    is_share: bool = False  # it lies from 0 to 1; otherwise it is corrected for chance
    needs_two_categories: bool = False
    by_readings: bool = False  # Krippendorff's weights of the subjects, and his correction for a small sample
    why_undefined: str = "all its readings are in one category, so chance alone would make them agree"


def agreement(observed: float, marginals: Marginals, disagreements: Disagreements) -> tuple[Term, Term]:
    """1 − O. Without weights, it is the share of the pairs whose readings are in one category."""
    return Term(observed, 1), Term(1)


def conger_kappa(observed: float, marginals: Marginals, disagreements: Disagreements) -> tuple[Term, Term]:
    """1 − O / E, with E the mean of p_j' D p_l over all pairs of different raters (Conger 1980).

    For two raters this is Cohen's (1960) kappa, and with weights Cohen's (1968).
    """
    n_raters = len(marginals)
    against_others = (marginals.sum(0) - marginals) @ disagreements / (n_raters * (n_raters - 1))
    return Term(observed, 1), Term(float(np.sum(marginals * against_others)), 0, 2 * against_others)


def fleiss_kappa(observed: float, marginals: Marginals, disagreements: Disagreements) -> tuple[Term, Term]:
    """1 − O / π'Dπ (Fleiss 1971). For two raters it is Scott's pi."""
    against_all = marginals @ disagreements
    return Term(observed, 1), Term(float(np.sum(marginals * against_all)), 0, 2 * against_all)


def gwet_ac(observed: float, marginals: Marginals, disagreements: Disagreements) -> tuple[Term, Term]:
    """1 − O / (1 − c Σ π (1 − π)), with c = Σ (1 − D) / (q (q − 1)) for q categories.

    This is Gwet's (2008) AC1, and with weights his AC2.
    """
    n_categories = len(disagreements)
    c = float(np.sum(1 - disagreements)) / (n_categories * (n_categories - 1))
    return Term(observed, 1), Term(1 - c * float(np.sum(marginals * (1 - marginals))), 0, 2 * c * marginals)


def specific_agreement(category: int) -> Formula:
    """1 − O / 2π_c, for two categories: if one reading of a pair is in c, the chance that the other is.

    In a 2 × 2 table with a pairs in c and m discordant ones, it is 2a / (2a + m) (Cicchetti and Feinstein 1990).
    """

    def formula(observed: float, marginals: Marginals, disagreements: Disagreements) -> tuple[Term, Term]:
        return Term(observed, 1), Term(2 * marginals[0, category], 0, 2 * np.eye(2)[category])

    return formula


def agreement_with_reference(category: int) -> Formula:
    """Of the pairs whose reference reading is in c, the share whose test reading is too (FDA 2007).

    With two categories, and the shares t of the test and r of the reference in c, the pairs that only the reference
    puts in c have the share (O + r − t) / 2. So this is 1 − (O + r − t) / 2r.
    """
    in_category = np.eye(2)[category]

    def formula(observed: float, marginals: Marginals, disagreements: Disagreements) -> tuple[Term, Term]:
        test, reference = marginals[:, category]
        missed = Term((observed + reference - test) / 2, 1 / 2, np.outer([-1 / 2, 1 / 2], in_category))
        return missed, Term(reference, 0, np.outer([0, 1], in_category))

    return formula


def coefficients(has_reference: bool) -> dict[str, Coefficient]:
    """By name, in the order of the table. Positive is the upper of two categories.

    Krippendorff's (2004) alpha is 1 − (1 − 1 / n) O / π'Dπ for n readings, with each subject counted by its readings.
    """
    of_category = agreement_with_reference if has_reference else specific_agreement
    reading = "reference reading" if has_reference else "reading"
    return {
        "agreement": Coefficient(agreement, is_share=True),
        **{
            f"{sign} agreement": Coefficient(
                of_category(category),
                by_rater=has_reference,
                is_share=True,
                needs_two_categories=True,
                why_undefined=f"no {reading} is {sign}",
            )
            for sign, category in (("positive", 1), ("negative", 0))
        },
        "kappa": Coefficient(conger_kappa, by_rater=True),
        "Fleiss kappa": Coefficient(fleiss_kappa),
        "Gwet AC": Coefficient(gwet_ac),
        "Krippendorff alpha": Coefficient(fleiss_kappa, by_readings=True),
    }
