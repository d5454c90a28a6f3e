"""What both methods give: a line, and its errors over samples of cases."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from mrmc_jax.analysis.cell_differences import ByCase

# A line passes through any two.
FEWEST_POINTS = 3

# The terms are the slope, and then the bias at each level. The intercept is the bias at zero.
ByTerm = Float[np.ndarray, " term"]
Bounds = Float[np.ndarray, "2 term"]


@dataclass(frozen=True)
class EstimatingEquations:
    """Σ ψ(e) = 0 and Σ z ψ(e) = 0, over the cases' residuals e. They say how a line moves when the readings do."""

    positions: ByCase  # z, a case's place along the line
    scores: ByCase  # ψ(e)
    weights: ByCase  # the derivative of ψ at e


@dataclass(frozen=True)
class FittedLine:
    values: ByTerm
    distances: Bounds  # down to the lower bound and up to the upper one, for these readers; infinite if there is none
    equations: EstimatingEquations

    @property
    def slope(self) -> float:
        return float(self.values[0])
