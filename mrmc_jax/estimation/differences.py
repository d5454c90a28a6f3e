"""A study's own differences of each kind, summed case by case without ever listing the pairs.

The ANOVA takes cases as independent and alike. These sums show how far they are not.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from mrmc_jax.estimation.arrays import divide
from mrmc_jax.estimation.incomplete.cells import CellMeans
from mrmc_jax.estimation.incomplete.layout import partners
from mrmc_jax.estimation.seating import OWN_SEATS, Seating


@dataclass(frozen=True)
class Differences:
    """A side is one matrix of scores or of paired differences. Their mean is Σ signs × weights × values.

    Where ``signs`` are zero the mean is zero by definition, and ``weights`` only say how much each value counts.
    """

    values: Float[Array, "side reader case"]
    weights: Float[Array, "side reader case"]  # each side's add up to 1
    signs: tuple[int, ...]
    squares: Float[Array, " case"]  # they add up to the mean squared distance of a difference from the mean
    of_replicates: Array  # the part of that which lies among a cell's own readings
    replicate_df: Array
    about_readers: bool = False  # the squares are about each reader's own mean, as in equation 9
    seating: Seating = OWN_SEATS  # the second axis holds its seats

    @cached_property
    def share(self) -> Float[Array, " case"]:
        """Each case's weight."""
        share = self.weights.sum((0, 1))
        return divide(share, share.sum())

    def signed(self, values: Float[Array, "side reader case"]) -> Float[Array, "reader case"]:
        """What the values of each reader and case add to the mean."""
        return jnp.sum(jnp.asarray(self.signs, values.dtype)[:, None, None] * self.weights * values, axis=0)

    @property
    def mean(self) -> Array:
        return self.signed(self.values).sum()

    @cached_property
    def panels(self) -> Bool[Array, " side"]:
        """Whether each side has several readers."""
        return jnp.sum(self.seating.by_reader(self.weights) > 0, axis=1) > 1

    @cached_property
    def deviations(self) -> Float[Array, " case"]:
        """Each case's share times its distance from the mean."""
        parts = self.signed(self.values).sum(0)
        return parts - self.share * parts.sum()

    @cached_property
    def about_cases(self) -> tuple[Float[Array, "side reader case"], Float[Array, "side reader case"]]:
        """Each value less its case's mean, scaled to the variance of one value; and its weight if it has company."""
        present = (self.weights > 0).astype(self.values.dtype)
        n = present.sum(1, keepdims=True)
        residuals = about_mean(self.values, present, 1) * jnp.sqrt(divide(n, n - 1))
        return residuals, jnp.where(n > 1, self.weights, 0)

    def about_each_reader(self, values: Array, present: Array) -> Array:
        """The values less their reader's mean, and zero where they are not present."""
        means = divide(*self.seating.by_reader(jnp.stack([present * values, present])))
        return present * (values - self.seating.at_seats(means))


def about_mean(values: Array, present: Array, axis: int) -> Array:
    """The values less their mean along an axis, and zero where they are not present."""
    return present * (values - divide(jnp.sum(present * values, axis, keepdims=True), present.sum(axis, keepdims=True)))


def _within_reader(values: Array, pairs: Array, scatter: Array, replicate_df: Array) -> Differences:
    """From each reader and case's number of differences, their mean, and their mean square about it."""
    weights = divide(pairs, pairs.sum())
    squares = weights * ((values - jnp.sum(weights * values)) ** 2 + scatter)
    return Differences(values[None], weights[None], (1,), squares.sum(0), jnp.sum(weights * scatter), replicate_df)


def wrbm(cells: CellMeans) -> Differences:
    """A reader and case count once, however many replicates they have."""
    paired = cells.mask[0] * cells.mask[1]
    return _within_reader(cells.means[0] - cells.means[1], paired, cells.scatter.sum(0), cells.replicate_df.sum())


def wrwm(scores: Float[Array, "replicate reader case"], mask: Float[Array, "replicate reader case"]) -> Differences:
    """Every pair of replicates, earlier minus later."""
    n = mask.sum(0)
    centred, pairs = about_mean(scores, mask, 0), n * (n - 1) / 2
    later_less_earlier = n[None] + 1 - 2 * jnp.cumsum(mask, axis=0)
    values = divide(jnp.sum(later_less_earlier * centred, axis=0), pairs)
    scatter = divide(n * jnp.sum(centred**2, axis=0), pairs) - values**2
    return _within_reader(values, pairs, scatter, jnp.maximum(n - 2, 0).sum())


def model_based_wrwm(cells: CellMeans, seating: Seating) -> Differences:
    """What is left of the paired differences without their readers' and cases' means, as in equation 9."""
    paired = replace(wrbm(cells), seating=seating)
    residuals, weights = paired.about_cases
    residuals = paired.about_each_reader(residuals, (weights > 0).astype(weights.dtype))
    weights = divide(weights, weights.sum())
    return replace(
        paired, weights=weights, signs=(0,), squares=jnp.sum(weights * residuals**2, axis=(0, 1)), about_readers=True
    )


def brwm(cells: CellMeans, *, by_pairs: bool) -> Differences:
    """Pooled over the modalities. A case counts by its pairs, or as in the ANOVA: by its readers less one."""
    means, mask = cells.means, cells.mask
    n = mask.sum(1, keepdims=True)
    factor = n if by_pairs else jnp.ones_like(n)
    weights = mask * factor * divide(n - 1, n)
    total = weights.sum((1, 2), keepdims=True) * len(means) / 2
    of_readers = divide(factor * about_mean(means, mask, 1) ** 2, total)
    of_replicates = divide(weights * cells.scatter, total)
    return Differences(
        values=means,
        weights=divide(weights, weights.sum((1, 2), keepdims=True)),
        signs=(0,) * len(means),
        squares=jnp.sum(of_readers + of_replicates, axis=(0, 1)),
        of_replicates=of_replicates.sum(),
        replicate_df=cells.replicate_df.sum(),
    )


def brbm(cells: CellMeans) -> Differences:
    """Every pair of different readers of a case."""
    pairs = partners(cells.mask > 0, cells.mask.dtype)
    n_pairs = pairs[0].sum()
    signed = divide(pairs, n_pairs)
    weights, mean = jnp.abs(signed), jnp.sum(signed * cells.means)
    # Taken about each case's own level, the squares below do not cancel to rounding error.
    level = divide(cells.means.sum((0, 1)), cells.mask.sum((0, 1)))[None]
    first, second = cells.mask[0] * (cells.means[0] - level - mean), cells.mask[1] * (cells.means[1] - level)
    products = divide(first.sum(0) * second.sum(0) - jnp.sum(first * second, axis=0), n_pairs)
    squares = jnp.sum(weights * (jnp.stack([first, second]) ** 2 + cells.scatter), axis=(0, 1)) - 2 * products
    of_replicates = jnp.sum(weights * cells.scatter)
    return Differences(cells.means, weights, (1, -1), squares, of_replicates, cells.replicate_df.sum())
