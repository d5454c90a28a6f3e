"""Simulated readings that the ANOVA does not assume, in NumPy and apart from the package's own simulator."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

LOG_SD, BLUNDERS = 0.5, 0.02


@dataclass(frozen=True)
class Population:
    """Each variance is that of one modality's own effect. Reading noise has the variance 1, or a count's own."""

    noise: str = "normal"
    offsets: float = 0.0
    cases: float = 0.0
    bias: float = 0.0  # of modality 0; in proportion to the size where the errors are
    blunder_size: float = 5.0  # in standard deviations
    case_correlation: float = 0.0  # within a cluster
    noise_correlation: float = 0.0

    def _noise(self, rng, shape):
        if self.noise == "t, 5 df":
            return rng.standard_t(5, shape) * np.sqrt(3 / 5)
        z = rng.standard_normal(shape)
        if self.noise == "2% blunders":
            z *= np.where(rng.random(shape) < BLUNDERS, self.blunder_size, 1)
            z /= np.sqrt(1 + BLUNDERS * (self.blunder_size**2 - 1))
        return z

    def draw(self, rng, n_trials, n_readers, n_cases, clusters=None, panel=None):
        """(trial, reader, case, modality) scores. ``panel`` is a seed for unequal readers whom all trials share."""
        shape, by_case = (n_trials, n_readers, n_cases, 2), (n_trials, 1, n_cases, 1)
        if self.noise == "counts":
            return rng.poisson(rng.gamma(1.5, 4, by_case), shape).astype(float)

        def alike(draw, share):
            return draw() if not share else np.sqrt(1 - share) * draw() + np.sqrt(share) * draw()[:, :, clusters]

        readers, of_readers = (rng, n_trials) if panel is None else (np.random.default_rng(panel), 1)
        offsets = np.sqrt(self.offsets) * readers.standard_normal((of_readers, n_readers, 1, 2))
        noise = alike(lambda: self._noise(rng, shape), self.noise_correlation)
        if panel is not None:
            noise *= np.exp(0.25 * readers.standard_normal((1, n_readers, 1, 2)))
        cases = np.sqrt(self.cases) * alike(
            lambda: rng.standard_normal((n_trials, 1, n_cases, 2)), self.case_correlation
        )
        scales = np.exp(LOG_SD * (rng.standard_normal(by_case) - LOG_SD))
        if self.noise == "hard clusters":
            noise *= scales[:, :, clusters]
        systematic = offsets + cases + [self.bias, 0]
        if self.noise == "proportional error":
            return scales * (10 + systematic + noise)
        return systematic + (scales * noise if self.noise == "hard cases" else noise)

    def truth(self, kind):
        """The mean and variance of a difference, over random readers."""
        if self.noise == "counts":
            return 0.0, 12.0
        if kind.startswith("WRWM"):
            return 0.0, 2.0
        if kind.startswith("BRWM"):
            return 0.0, 2 * (1 + self.offsets)
        mean = self.bias * (np.exp(-(LOG_SD**2) / 2) if self.noise == "proportional error" else 1)
        return mean, 2 * (1 + self.offsets + self.cases) + self.bias**2 - mean**2


def enumerated(scores, mask, kind):
    """The mean and variance of every difference of a kind in (trial, reader, case, modality) scores."""
    readers = range(scores.shape[1])
    pairs = zip(readers, readers, strict=True) if kind == "WRBM" else permutations(readers, 2)
    sides = {"BRWM": [(0, 0), (1, 1)], "BRWM, one modality": [(0, 0)]}.get(kind, [(0, 1)])
    sums = np.zeros(3)
    for (a, b), (i, m) in product(pairs, sides):
        d = (scores[:, a, :, i] - scores[:, b, :, m])[:, mask[a, :, i] & mask[b, :, m]]
        sums += d.size, d.sum(), np.sum(d**2)
    _, mean, square = sums / sums[0]
    return mean, square - mean**2
