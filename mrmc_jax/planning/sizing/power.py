"""The power of a design, by running the analysis's own intervals on simulated studies."""

import math
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from mrmc_jax.inference.decisions import within_margin
from mrmc_jax.inference.intervals import intervals
from mrmc_jax.simulation.models.base import Model
from mrmc_jax.simulation.padded import padded_estimates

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

    def outcome(self, n_readers: int, n_cases: int, *, key: Array, n_batches: int = 1) -> Power:
        most = max(size for size in self.panels if (size <= _SMALL_PANEL) == (n_readers <= _SMALL_PANEL))
        widths, successes = [], []
        for part in jax.random.split(key, n_batches):
            (estimate,) = padded_estimates(
                part, self.model, (self.kind,), n_readers, n_cases, most_readers=most, n_trials=self.batch
            )
            bounds = intervals(estimate, self.multiplier, self.tail)
            widths.append(bounds.upper[1] - bounds.upper[0])
            successes.append(widths[-1] <= self.width if self.margin is None else within_margin(bounds, self.margin))
        power = float(np.mean(successes))
        return Power(power, math.sqrt(power * (1 - power) / np.size(successes)), float(np.median(widths)))
