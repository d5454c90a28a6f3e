"""The indices of agreement and reliability."""

from dataclasses import dataclass

# These are sizes of a difference, and so ratios or percentages under a transform.
IN_UNITS_OF_A_DIFFERENCE = ("RC", "RDC", "TDI", "lower quantile", "upper quantile", "SEM", "MDC")


@dataclass(frozen=True, kw_only=True)
class Index:
    """One index of one comparison. None stands for what the design cannot give, and ``reason`` says why.

    Attributes:
        index: its name. One that ends in ", these readers" takes a sampled panel of two as fixed.
        comparison: the label of the `Comparison`, such as "A" or "A minus B". An "SD ratio" has "A / B".
        ratio, ratio_ci: under a log transform, a size of a difference as a ratio.
        sentence: for "interchangeability" and "SD ratio", its meaning in words.
    """

    index: str
    kind: str
    comparison: str
    value: float | None = None
    ci: tuple[float | None, float | None] = (None, None)
    reason: str | None = None
    ratio: float | None = None
    ratio_ci: tuple[float | None, float | None] | None = None
    sentence: str | None = None
