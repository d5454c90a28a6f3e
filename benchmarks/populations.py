"""Models of readings that the ANOVA does not assume. They use `jax.random`, and none of the package's samplers."""

from typing import ClassVar

import jax
import jax.numpy as jnp

import mrmc_jax as mj

NOISES = ("normal", "t, 5 df", "2% blunders")
BLUNDERS = 0.02


class Population(mj.Model):
    """Each variance is that of one modality's own effect. Reading noise has the variance 1.

    Every kind of data is a choice of these parameters, so that one compilation serves them all.
    """

    noise: float = 0  # its place in NOISES
    offsets: float = 0.0
    cases: float = 0.0
    bias: float = 0.0  # of the first modality
    blunder_size: float = 5.0  # in standard deviations
    difficulty: float = 0.0  # a case's noise is scaled by exp(difficulty × z)
    hard_clusters: float = 0  # 1 if a cluster's cases share that z
    size_log_sd: float = 0.0  # a case's size is exp(size_log_sd × z), and scales every error and the bias
    zeros: float = 0.0  # the share of cases whose size is zero
    shared_slopes: float = 0.0  # the variance that a reader's slope adds, in both modalities
    own_slopes: float = 0.0  # and in each
    reader_shape: float = 1e9  # of the inverse gamma from which each reader's noise variance in each modality comes
    spread: float = 0.0  # of the logarithms of the readers' noise SDs
    case_correlation: float = 0.0  # within a cluster
    noise_correlation: float = 0.0

    def _noise(self, key, shape):
        first, second = jax.random.split(key)
        z = jax.random.normal(first, shape)

        def t():
            return z * jnp.sqrt(3 / jnp.sum(jax.random.normal(second, (5, *shape)) ** 2, axis=0))

        def blunders():
            sizes = jnp.where(jax.random.uniform(second, shape) < BLUNDERS, self.blunder_size, 1)
            return z * sizes / jnp.sqrt(1 + BLUNDERS * (self.blunder_size**2 - 1))

        return jax.lax.switch(jnp.int32(self.noise), [lambda: z, t, blunders])

    def _mean_size(self):
        return jnp.exp(-(self.size_log_sd**2) / 2) * jnp.sqrt(1 - self.zeros)

    def draw(self, key, shape, dtype):
        (j, k, i, _), keys = shape, iter(jax.random.split(key, 8))
        clusters = self.clusters(k) if hasattr(self, "clusters") else None

        def alike(draw, shape, share):
            own = draw(next(keys), shape)
            if clusters is None:
                return own
            return jnp.sqrt(1 - share) * own + jnp.sqrt(share) * draw(next(keys), shape)[:, clusters]

        first, second = jax.random.split(jax.random.key(1) if self.same_readers else next(keys))
        offsets, spreads, own, shared = jax.random.normal(first, (4, j, 1, i, 1))
        variances = (self.reader_shape - 1) / jax.random.gamma(second, self.reader_shape, (j, 1, i, 1))
        slopes = jnp.sqrt(self.own_slopes) * own + jnp.sqrt(self.shared_slopes) * shared[:, :, :1]
        hard, large, level = jax.random.normal(next(keys), (3, 1, k, 1, 1))
        hard = hard if clusters is None else jnp.where(self.hard_clusters, hard[:, clusters], hard)

        noise = alike(self._noise, shape, self.noise_correlation) * jnp.sqrt(variances)
        noise *= jnp.exp(self.spread * spreads + self.difficulty * (hard - self.difficulty))
        cases = jnp.sqrt(self.cases) * alike(jax.random.normal, (1, k, i, 1), self.case_correlation)
        errors = jnp.sqrt(self.offsets) * offsets + cases + noise + self.bias * (jnp.arange(i) == 0)[:, None]
        sizes = jnp.exp(self.size_log_sd * (large - self.size_log_sd)) / jnp.sqrt(1 - self.zeros)
        sizes *= jax.random.uniform(next(keys), sizes.shape) >= self.zeros
        # Where the sizes differ, they are the cases' levels.
        return jnp.where(self.size_log_sd, 0, level) * (10 + slopes) + sizes * (10 + errors)

    def moments(self, n_modalities):
        if self.same_readers or self.spread:
            return None
        own, mean = 2 * (1 + self.offsets + self.own_slopes), self.bias * self._mean_size()
        wrbm = own + 2 * self.cases + self.bias**2 - mean**2
        # Without replicates, WRWM is all that the readers' and the cases' means leave of the paired differences.
        wrwm = own - 2 * self.offsets * self._mean_size() ** 2
        between = 2 * self.shared_slopes
        return {"wrwm": (0.0, wrwm), "brwm": (0.0, own + between), "wrbm": (mean, wrbm), "brbm": (mean, wrbm + between)}


class Panel(Population):
    """The same readers are in every study."""

    same_readers: ClassVar[bool] = True
    spread: float = 0.25


def in_clusters(base, numbers):
    """A model like ``base`` whose cases have these cluster numbers."""
    return type(base.__name__, (base,), {"clusters": lambda self, n_cases: numbers})


class Counts(mj.Model):
    """Poisson readings of gamma-distributed cases."""

    same_readers: ClassVar[bool] = True
    mean: float = 6.0

    def draw(self, key, shape, dtype):
        first, second = jax.random.split(key)
        means = self.mean / 3 * jnp.sum(jax.random.normal(first, (3, 1, shape[1], 1, 1)) ** 2, axis=0)
        return jax.random.poisson(second, means, shape).astype(dtype)

    def moments(self, n_modalities):
        return dict.fromkeys(["wrwm", "brwm", "wrbm", "brbm"], (0.0, 2 * self.mean))


class Unforeseen(mj.Model):
    """Three kinds of data that played no part in the choice of the method. Their true values come from the trials."""

    KINDS: ClassVar[tuple[str, ...]] = ("five grades", "readers who tire", "one reader in five a novice")
    kind: float = 0

    def draw(self, key, shape, dtype):
        (j, k, i, _), keys = shape, jax.random.split(key, 4)
        level, noise = jax.random.normal(keys[0], (1, k, 1, 1)), jax.random.normal(keys[1], shape)
        own, novice = jax.random.normal(keys[2], (j, 1, i, 1)), jax.random.uniform(keys[3], (j, 1, 1, 1)) < 0.2
        # The cases are read in an order of their own, which says nothing of their levels.
        order = jax.random.uniform(jax.random.fold_in(key, 4), (1, k, 1, 1), minval=-1)
        grades = jnp.clip(jnp.round(3 + 1.5 * level + 0.1 * own + 0.35 * noise), 1, 5)
        tiring = 10 * level + noise + own * order
        mixed = 10 * level + jnp.where(novice, 2 * noise + 0.5 * own, noise)
        return jnp.stack([grades, tiring, mixed])[jnp.int32(self.kind)]


def resampled(scores):
    """Cases drawn from one study's (reader, case, modality) scores, whose own differences are then the truth."""

    class Resampled(mj.Model):
        same_readers: ClassVar[bool] = True

        def draw(self, key, shape, dtype):
            return jnp.asarray(scores, dtype)[:, jax.random.randint(key, shape[1:2], 0, scores.shape[1]), :, None]

    return Resampled()
