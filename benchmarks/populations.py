"""Models of readings that the ANOVA does not assume. They use `jax.random`, and none of the package's samplers."""

from typing import ClassVar

import jax
import jax.numpy as jnp

import mrmc_jax as mj

NOISES = ("normal", "hard cases", "proportional error", "t, 5 df", "2% blunders", "hard clusters")
LOG_SD, BLUNDERS = 0.5, 0.02


class Population(mj.Model):
    """Each variance is that of one modality's own effect. Reading noise has the variance 1."""

    noise: float = 0  # its place in NOISES; as a parameter, it costs no compilation
    offsets: float = 0.0
    cases: float = 0.0
    bias: float = 0.0  # of the first modality; in proportion to the size where the errors are
    blunder_size: float = 5.0  # in standard deviations
    case_correlation: float = 0.0  # within a cluster
    noise_correlation: float = 0.0
    spread: float = 0.0  # of the logarithms of the readers' noise SDs

    def has(self, noise):
        return self.noise == NOISES.index(noise)

    def _noise(self, key, shape):
        first, second = jax.random.split(key)
        z = jax.random.normal(first, shape)

        def t():
            return z * jnp.sqrt(3 / jnp.sum(jax.random.normal(second, (5, *shape)) ** 2, axis=0))

        def blunders():
            sizes = jnp.where(jax.random.uniform(second, shape) < BLUNDERS, self.blunder_size, 1)
            return z * sizes / jnp.sqrt(1 + BLUNDERS * (self.blunder_size**2 - 1))

        return jax.lax.switch(self.has("t, 5 df") + 2 * self.has("2% blunders"), [lambda: z, t, blunders])

    def draw(self, key, shape, dtype):
        (j, k, i, _), keys = shape, iter(jax.random.split(key, 6))
        clusters = self.clusters(k) if hasattr(self, "clusters") else None

        def alike(draw, shape, share):
            own = draw(next(keys), shape)
            if clusters is None:
                return own
            return jnp.sqrt(1 - share) * own + jnp.sqrt(share) * draw(next(keys), shape)[:, clusters]

        of_readers = jax.random.normal(jax.random.key(1) if self.same_readers else next(keys), (2, j, 1, i, 1))
        noise = alike(self._noise, shape, self.noise_correlation) * jnp.exp(self.spread * of_readers[1])
        cases = jnp.sqrt(self.cases) * alike(jax.random.normal, (1, k, i, 1), self.case_correlation)
        scales = jnp.exp(LOG_SD * (jax.random.normal(next(keys), (1, k, 1, 1)) - LOG_SD))
        noise *= jnp.where(self.has("hard cases"), scales, 1)
        if clusters is not None:
            noise *= jnp.where(self.has("hard clusters"), scales[:, clusters], 1)
        errors = jnp.sqrt(self.offsets) * of_readers[0] + cases + noise + self.bias * (jnp.arange(i) == 0)[:, None]
        return jnp.where(self.has("proportional error"), scales * (10 + errors), errors)

    def moments(self, n_modalities):
        if self.same_readers or self.spread:
            return None
        mean = self.bias * jnp.where(self.has("proportional error"), jnp.exp(-(LOG_SD**2) / 2), 1)
        between = mean, 2 * (1 + self.offsets + self.cases) + self.bias**2 - mean**2
        return {"wrwm": (0.0, 2.0), "brwm": (0.0, 2 * (1 + self.offsets)), "wrbm": between, "brbm": between}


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


def resampled(scores):
    """Cases drawn from one study's (reader, case, modality) scores, whose own differences are then the truth."""

    class Resampled(mj.Model):
        same_readers: ClassVar[bool] = True

        def draw(self, key, shape, dtype):
            return jnp.asarray(scores, dtype)[:, jax.random.randint(key, shape[1:2], 0, scores.shape[1]), :, None]

    return Resampled()
