"""Sums of squares with their expectations, and the method of moments that solves them."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Bool, Float

from mrmc_jax.estimation.equations import Number, in_rows


@jax.jit
def divide(numerator: Array, denominator: Array | float) -> Array:
    """A ratio that is zero, with a finite gradient, where the denominator is not positive."""
    positive = jnp.asarray(denominator) > 0
    return numerator * jnp.where(positive, 1 / jnp.where(positive, denominator, 1), 0)


@register_dataclass
@dataclass(frozen=True)
class MomentTable:
    """Row s has E[sum_squares[s]] = expectation[s] @ components.

    The first rows are those of ``sources``. Any others are the replicates of each modality.
    """

    sum_squares: Float[Array, " rows"]
    df: Float[Array, " rows"]
    # Unequal numbers of readings make a sum of squares vary as if it had fewer degrees of freedom.
    effective_df: Float[Array, " rows"]
    expectation: Float[Array, "rows rows"]
    sources: tuple[str, ...] = field(metadata={"static": True})

    def row(self, source: str) -> int:
        return self.sources.index(source)

    @property
    def replicate_rows(self) -> slice:
        return slice(len(self.sources), None)

    def weights(self, replicates: Number = 0, **by_source: Number) -> Float[Array, " rows"]:
        """A multiple of each component: those that are not named get zero."""
        of_replicates = jnp.zeros_like(self.df[self.replicate_rows]) + replicates
        return jnp.concatenate([in_rows(by_source, self.df.dtype, self.sources), of_replicates])

    @jax.jit
    def solve(
        self, targets: Float[Array, "targets rows"]
    ) -> tuple[Float[Array, "targets rows"], Bool[Array, " targets"]]:
        """Multiples of the mean squares that add up to an unbiased estimate of each target @ components.

        A row without degrees of freedom is replaced by its own component. A target is estimable when it
        then needs none of that row, as happens when it holds confounded components in equal parts.
        """
        empty = self.df < 0.5
        identity = jnp.eye(len(self.df), dtype=self.df.dtype)
        system = jnp.where(empty[:, None], identity, divide(self.expectation, self.df[:, None]))
        weights = jnp.linalg.solve(system.T, targets.T).T
        # What is left over is the share of a component by which the estimate would be biased.
        left_over = jnp.max(jnp.where(empty[None], jnp.abs(weights), 0), axis=1)
        tolerance = jnp.sqrt(jnp.finfo(weights.dtype).eps)
        estimable = left_over <= tolerance * jnp.maximum(jnp.max(jnp.abs(targets), axis=1), 1e-2)
        return weights * divide(self.sum_squares, self.df)[None], estimable

    def components(self) -> Float[Array, " rows"]:
        """The variance components, negative ones kept, NaN where confounded."""
        terms, estimable = self.solve(jnp.eye(len(self.df), dtype=self.df.dtype))
        return jnp.where(estimable, terms.sum(1), jnp.nan)
