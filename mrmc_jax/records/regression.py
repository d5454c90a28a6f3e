"""A straight line through the test's and the reference's readings."""

from dataclasses import dataclass

METHODS = ("deming", "passing-bablok")
METHOD_NAMES = {"deming": "Deming", "passing-bablok": "Passing-Bablok"}


@dataclass(frozen=True, kw_only=True)
class RegressionTerm:
    """The "intercept", the "slope", or the "bias" at a level. A bound that the study cannot give is None.

    The intercept and the slope are on the working scale. A bias is test minus reference, in the form of a
    `Comparison`'s mean. Its level is a reading of the reference, in the scores' own units.
    """

    term: str
    level: float | None = None
    value: float
    ci: tuple[float | None, float | None]
    ratio: float | None = None  # a bias in logarithms, as test over reference
    ratio_ci: tuple[float | None, float | None] | None = None


@dataclass(frozen=True, kw_only=True)
class Regression:
    """One test modality's case means on the reference's. Where ``reason`` says why there is no line, it has no terms.

    Attributes:
        cases: how many were read in both modalities.
        error_ratio: for Deming's line, the error variance of the reference's case means over that of the test's.
        note: what bears on how far to trust the line.
    """

    method: str
    comparison: str
    cases: int
    error_ratio: float | None = None
    terms: tuple[RegressionTerm, ...] = ()
    reason: str | None = None
    note: str | None = None
