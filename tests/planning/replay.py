"""A model that always draws one given study, so that a simulation can be set beside `analyze` exactly."""

import jax.numpy as jnp
import numpy as np

import mrmc_jax as mj


class Replay(mj.Model):
    same_readers = True
    scores: float = 0.0

    def draw(self, key, shape, dtype):
        room = [(0, size - own) for size, own in zip(shape, self.scores.shape, strict=True)]
        return jnp.pad(self.scores.astype(dtype), room, constant_values=99)


class ReplayInPairs(Replay):
    def clusters(self, n_cases):
        return np.arange(n_cases) // 2


def replayed(mask, in_pairs):
    """The model, and its study. The readers and cases are unequal."""
    rng, (j, k, i, _) = np.random.default_rng(0), mask.shape
    scales = np.exp(0.5 * rng.standard_normal((1, k, 1, 1)))
    scores = sum(rng.standard_normal(shape) for shape in ((j, 1, i, 1), (1, k, i, 1)))
    scores = 0.4 * scores + scales * rng.standard_normal(mask.shape)
    model = (ReplayInPairs if in_pairs else Replay)(scores=scores)
    return model, mj.Study.from_scores(scores, mask, clusters=model.clusters(k) if in_pairs else None)


def widest(row):
    return max(np.ptp(row.lower_ci), np.ptp(row.upper_ci))
