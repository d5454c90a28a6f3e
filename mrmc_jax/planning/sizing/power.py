"""The power of a design, by running the analysis's own intervals on simulated studies."""

import math
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np
from jax import Array

from mrmc_jax.inference.decisions import within_margin
from mrmc_jax.inference.intervals import intervals
from mrmc_jax.simulation.models.base import Model
from mrmc_jax.simulation.models.population import has_normal_cases
from mrmc_jax.simulation.padded import MOST_DRAWN_CASES, padded_estimates

# Panels up to this size are padded apart from larger ones, whose trials cost much more.
_SMALL_PANEL = 12


@dataclass(frozen=True)
class Power:
    power: float
    power_se: float
    median_width: float


@dataclass(frozen=True)
class PowerSimulator:
    """A study succeeds when it shows agreement within ``margin`` or, without one, has intervals within ``width``."""

    model: Model
    kind: str
    margin: tuple[float, float] | None
    width: float | None
    multiplier: float
    tail: float
    panels: tuple[int, ...]
    batch: int  # trials at a time; holding it fixed saves a compilation
    intervals: str

    def for_searching(self) -> "PowerSimulator":
        """Robust intervals need every reading drawn, so a search takes normal ones where the Wishart path is open.

        They lie within the robust ones. So the search can only flatter a design, which confirming it puts right.
        """
        return (
            replace(self, intervals="normal") if self.intervals != "normal" and has_normal_cases(self.model) else self
        )

    def method(self, n_cases: int) -> str:
        return self.intervals if n_cases <= MOST_DRAWN_CASES else "normal"

    def outcome(self, n_readers: int, n_cases: int, *, key: Array, n_batches: int = 1) -> Power:
        most = max(size for size in self.panels if (size <= _SMALL_PANEL) == (n_readers <= _SMALL_PANEL))
        method, widths, successes = self.method(n_cases), [], []
        run = partial(padded_estimates, most_readers=most, n_trials=self.batch, draw_scores=method == "robust")
        for part in jax.random.split(key, n_batches):
            (estimate,) = run(part, self.model, (self.kind,), n_readers, n_cases)
            bounds = intervals(estimate, self.multiplier, self.tail, method)
            widths.append(np.maximum(bounds.upper[1] - bounds.upper[0], bounds.lower[1] - bounds.lower[0]))
            successes.append(widths[-1] <= self.width if self.margin is None else within_margin(bounds, self.margin))
        power = float(np.mean(successes))
        return Power(power, math.sqrt(power * (1 - power) / np.size(successes)), float(np.median(widths)))
