"""BRWM and WRWM from two-way tables, and the limits of any matrix of paired differences."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mrmc_jax.estimation.estimate import Estimate, Source, Systematic, from_table, mix, reader_spread
from mrmc_jax.estimation.incomplete.cells import CellMeans
from mrmc_jax.estimation.incomplete.tables import TwoWay, two_way
from mrmc_jax.estimation.table import divide


def _from_two_way(
    part: TwoWay, cells: CellMeans, mean: Array, of_variance: Array, of_mean: Array, noise: Array | float
) -> Estimate:
    """``noise`` is the multiple of the error component in V."""
    table = part.table
    estimate = from_table(table, mean, of_variance, of_mean, part.spread * noise)
    spread, replicate_terms = estimate.spread, estimate.terms[table.replicate_rows]
    for sum_squares, df, term in zip(cells.replicate_sum_squares, cells.replicate_df, replicate_terms, strict=True):
        replicates = reader_spread(sum_squares, df, 1.0)
        spread = spread + replicates * divide(term, replicates.share.sum())
    of_case_row = jnp.where(part.nested, Source.NOISE, Source.CASE).astype(estimate.source.dtype)
    return replace(estimate, spread=spread, source=estimate.source.at[table.row("case")].set(of_case_row))


def several_readers(mask: Float[Array, "reader case"]) -> Array:
    """1 where readers are a sample, 0 where a lone reader is fixed and adds no variance."""
    return (jnp.sum(mask.sum(1) > 0) > 1).astype(mask.dtype)


def of_differences(
    part: TwoWay, cells: CellMeans, y: Array, weights: Float[Array, "reader case"], averaged: Array
) -> Estimate:
    """Within-reader limits, whose mean is the sum of ``weights`` × ``y``."""
    random = several_readers(weights)
    of_mean = part.table.weights(
        reader=random * jnp.sum(weights.sum(1) ** 2),
        case=jnp.sum(weights.sum(0) ** 2),
        error=jnp.sum(weights**2),
        replicates=-jnp.sum(weights[None] ** 2 * averaged, axis=(1, 2)),
    )
    of_variance = part.table.weights(reader=random, case=1, error=1)
    return _from_two_way(part, cells, jnp.sum(weights * y), of_variance, of_mean, 1.0)


def between_readers(part: TwoWay, cells: CellMeans) -> Estimate:
    # The case row of nested scores is mostly the cases' own variance, and says nothing of the readers' noise.
    noise = 2 * (~part.nested).astype(cells.means.dtype)
    of_variance, of_mean = part.table.weights(reader=2, error=2), part.table.weights()
    return _from_two_way(part, cells, jnp.zeros_like(noise), of_variance, of_mean, noise)


def between_replicates(scores: Array, mask: Array, cells: CellMeans, ss: str) -> Estimate:
    """WRWM of one modality from its (replicate, reader, case) readings.

    Each replicate is set against the mean of those before it, scaled to the variance of one difference.
    These contrasts are independent; with two replicates there is just the plain difference of equation 1.
    """
    earlier = (jnp.cumsum(mask, axis=0) - mask)[1:] * mask[1:]
    scale = jnp.sqrt(2 * earlier / (earlier + 1))
    contrasts = scale * (divide((jnp.cumsum(scores, axis=0) - scores)[1:], earlier) - scores[1:])
    present = (earlier > 0).astype(scores.dtype)
    none = jnp.zeros_like(cells.averaged)

    def one(job: tuple[Array, Array, Array]) -> Estimate:
        y, there, weights = job
        return of_differences(two_way(y, there, none, cells, ss), cells, y, weights, none)

    weights = divide(divide(earlier, scale), earlier.sum())
    parts = lax.map(one, (contrasts, present, weights))
    sizes = jnp.where(parts.estimable, present.sum((1, 2)), 0)
    pooled = mix(divide(sizes, sizes.sum()), parts)
    # The parts' means are already weighted to add up to the mean of all pairs, earlier minus later. A part too
    # sparse for a table of its own adds to that mean's variance as independent differences would.
    sparse = jnp.sum(jnp.where(parts.estimable, 0, jnp.sum(weights**2, axis=(1, 2))))
    pooled = replace(
        pooled,
        mean=parts.mean.sum(),
        mean_terms=jnp.where(parts.estimable[:, None], parts.mean_terms, 0).ravel() + sparse * pooled.terms,
        mean_floor=jnp.sum(jnp.where(parts.estimable, parts.mean_floor, 0)),
    )
    return pooled if len(contrasts) == 1 else _with_drift(pooled, parts, contrasts, weights, mask.sum(0))


def _with_drift(pooled: Estimate, parts: Estimate, contrasts: Array, weights: Array, counts: Array) -> Estimate:
    """Each contrast was taken about its own mean, but all pairs share one pair of limits.

    So V is the mean square of all pairs about their one mean, plus the variance of that mean. What this adds is
    the spread of the shifts between replicates, and the delta method gives its error.
    """
    # The squares of a cell's n (n − 1) / 2 differences add up to n / 2 times those of its contrasts.
    n_pairs = jnp.sum(counts * (counts - 1)) / 2
    of_square = divide(counts / 2, n_pairs)[None]
    variance = jnp.sum(of_square * contrasts**2) - pooled.mean**2 + pooled.mean_terms.sum()

    totals = weights.sum((1, 2))
    slopes = 2 * (divide(jnp.sum(of_square * contrasts, axis=(1, 2)), totals) - pooled.mean)
    errors = jnp.where(parts.estimable, jnp.maximum(parts.mean_terms.sum(1), parts.mean_floor), 0)
    readers, cases = (jnp.sum(counts.max(axis) > 1).astype(counts.dtype) for axis in (1, 0))
    several = jnp.sum(totals > 0) > 1
    drift = Systematic(
        value=jnp.where(several, variance - pooled.terms.sum(), 0),
        variance=jnp.sum(slopes**2 * errors),
        df=jnp.where(readers > 1, jnp.minimum(readers, cases), cases) - 1,
    )
    # Cells with more replicates count by their pairs, which leaves fewer effective degrees of freedom.
    df = jnp.maximum(counts - 1, 0)
    efficiency = divide(n_pairs**2, df.sum() * jnp.sum(df * counts**2 / 4))
    return replace(pooled, systematic=drift, df=pooled.df * jnp.where(pooled.source == Source.READER, 1, efficiency))


def without_replicates(differences: TwoWay) -> Estimate:
    """Equation 9: twice the three-way error mean square, pooled over a stack of modality pairs."""
    table = differences.table
    sum_squares, df = table.sum_squares[:, table.row("error")], table.df[:, table.row("error")]
    weights, zero = divide(df, df.sum()), jnp.zeros((), df.dtype)
    return Estimate(
        mean=zero,
        terms=divide(sum_squares.sum(), df.sum())[None],
        mean_terms=zero[None],
        mean_floor=zero,
        df=df.max()[None],
        source=Source.of(["error"]),
        spread=jax.tree.map(lambda leaf: jnp.sum(weights[:, None] * leaf, axis=0), differences.spread),
        estimable=df.sum() > 0,
    )
