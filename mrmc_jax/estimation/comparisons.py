"""The four kinds of difference, estimated from a study of any design."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Bool, Float

from mrmc_jax.estimation.estimate import Estimate, Spread, first_estimable, mix, reader_spread
from mrmc_jax.estimation.incomplete import Cells, ThreeWay, TwoWay, cells_of, three_way, two_way
from mrmc_jax.estimation.results import Limits
from mrmc_jax.estimation.table import THREE_WAY, TWO_WAY, VARIANCE_OF, Table, divide


@register_dataclass
@dataclass(frozen=True)
class Comparisons:
    """All that one pass over a study gives. The `_each` fields are stacked by modality."""

    limits: Limits[Estimate]
    brwm_each: Estimate
    wrwm_each: Estimate | None  # from replicates; None without a replicate axis
    table_each: Table
    wrbm_table: Table | None
    brbm_table: Table | None
    modality_row: tuple[Array, Array] | None  # sum of squares and degrees of freedom
    unpaired: Array  # BRBM came from different readers alone


def _at(stack: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], stack)


def _from_table(
    table: Table, sources: tuple[str, ...], mean: Array, of_variance: Any, of_mean: Any, spread: Spread
) -> Estimate:
    """``of_variance`` and ``of_mean`` weigh the table's components; replicate components default to zero."""
    n_rows, error = len(table.df), len(sources) - 1
    targets = [jnp.asarray(target, table.df.dtype) for target in (of_variance, of_mean)]
    targets = [jnp.pad(target, (0, n_rows - len(target))) for target in targets]
    (terms, mean_terms), estimable = table.solve(jnp.stack(targets))
    noise = [name in ("reader_case", "error") for name in sources] + [True] * (n_rows - len(sources))
    return Estimate(
        mean=mean,
        terms=terms,
        mean_terms=mean_terms,
        mean_floor=jnp.maximum(targets[1][error], 0) * divide(table.sum_squares[error], table.df[error]),
        df=table.effective_df,
        is_noise=jnp.array(noise),
        spread=spread,
        estimable=estimable[0],
    )


def _from_two_way(
    part: TwoWay, cells: Cells, mean: Array, of_variance: Any, of_mean: Any, noise: Array | float
) -> Estimate:
    """``noise`` is the multiple of the error component in V."""
    estimate = _from_table(part.table, TWO_WAY, mean, of_variance, of_mean, part.spread * noise)
    spread = estimate.spread
    for sum_squares, df, term in zip(cells.replicate_sum_squares, cells.replicate_df, estimate.terms[3:], strict=True):
        replicates = reader_spread(sum_squares, df, 1.0)
        spread = spread + replicates * divide(term, replicates.share.sum())
    return replace(estimate, spread=spread, is_noise=estimate.is_noise.at[TWO_WAY.index("case")].set(part.nested))


def _several_readers(mask: Float[Array, "reader case"]) -> Array:
    """1 where readers are a sample, 0 where a lone reader is fixed and adds no variance."""
    return (jnp.sum(mask.sum(1) > 0) > 1).astype(mask.dtype)


def _of_differences(
    part: TwoWay, cells: Cells, y: Array, weights: Float[Array, "reader case"], averaged: Array
) -> Estimate:
    """Within-reader limits, whose mean is the sum of ``weights`` × ``y``."""
    random = _several_readers(weights)
    loads = [random * jnp.sum(weights.sum(1) ** 2), jnp.sum(weights.sum(0) ** 2), jnp.sum(weights**2)]
    of_mean = jnp.concatenate([jnp.stack(loads), -jnp.sum(weights[None] ** 2 * averaged, axis=(1, 2))])
    return _from_two_way(part, cells, jnp.sum(weights * y), [random, 1, 1], of_mean, 1.0)


def _between_readers(part: TwoWay, cells: Cells) -> Estimate:
    # The case row of nested scores is mostly the cases' own variance, and says nothing of the readers' noise.
    noise = 2 * (~part.nested).astype(cells.means.dtype)
    return _from_two_way(part, cells, jnp.zeros_like(noise), [2, 0, 2], [0], noise)


def _replicated(scores: Array, mask: Array, cells: Cells, ss: str) -> Estimate:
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
        return _of_differences(two_way(y, there, none, cells, ss), cells, y, weights, none)

    weights = divide(divide(earlier, scale), earlier.sum())
    parts = lax.map(one, (contrasts, present, weights))
    sizes = present.sum((1, 2)) * parts.estimable
    pooled = mix(divide(sizes, sizes.sum()), parts)
    # The parts' means are already weighted to add up to the mean of all pairs, earlier minus later. A part too
    # sparse for a table of its own adds to that mean's variance as independent differences would.
    sparse = jnp.sum(jnp.sum(weights**2, axis=(1, 2)) * ~parts.estimable)
    return replace(
        pooled,
        mean=parts.mean.sum(),
        mean_terms=(parts.mean_terms * parts.estimable[:, None]).ravel() + sparse * pooled.terms,
        mean_floor=jnp.sum(parts.mean_floor * parts.estimable),
    )


def _without_replicates(differences: TwoWay) -> Estimate:
    """Equation 9: twice the three-way error mean square, pooled over a stack of modality pairs."""
    sum_squares, df = differences.table.sum_squares[:, 2], differences.table.df[:, 2]
    weights, zero = divide(df, df.sum()), jnp.zeros((), df.dtype)
    return Estimate(
        mean=zero,
        terms=divide(sum_squares.sum(), df.sum())[None],
        mean_terms=zero[None],
        mean_floor=zero,
        df=df.max()[None],
        is_noise=jnp.array([True]),
        spread=jax.tree.map(lambda leaf: jnp.sum(weights[:, None] * leaf, axis=0), differences.spread),
        estimable=df.sum() > 0,
    )


def _pair_weights(mask: Float[Array, "2 reader case"]) -> Float[Array, "2 reader case"]:
    """Signed weights that give the mean over all same-case pairs of different readers."""
    partners = mask * (mask.sum(1, keepdims=True) - mask)[::-1]
    return divide(jnp.stack([partners[0], -partners[1]]), partners[0].sum())


def _paired_brbm(analysis: ThreeWay, cells: Cells, weights: Array, spread: Spread) -> Estimate:
    shared_by = [(0, 2), (0, 1), (0,), (2,), (1,), ()]  # the axes that each THREE_WAY effect is constant on
    loads = jnp.stack([jnp.sum(weights.sum(axes) ** 2) for axes in shared_by])
    of_mean = jnp.concatenate([loads, -jnp.sum(weights**2 * cells.averaged, axis=(1, 2))])
    mean = jnp.sum(weights * cells.means)
    return _from_table(analysis.table, THREE_WAY, mean, VARIANCE_OF["brbm"], of_mean, spread)


def _unpaired_brbm(analysis: ThreeWay, sides: TwoWay, cells: Cells, weights: Array, spread: Spread) -> Estimate:
    """BRBM where too few readers used both modalities for the three-way table to be solved.

    V = σ²_d + Σ_i (σ²_R,i + σ²_e,i), where σ²_d is the variance of a case's true difference and the rest
    comes from each modality's own two-way table. The case × modality sum of squares has the expectation
    a σ²_d + Σ_i b_i σ²_e,i. A lone reader has b = a, so their noise need not be told apart from σ²_d.

    Readers on both panels cancel their shared offset, of variance σ²_R, out of the mean. The reader × modality
    sum of squares estimates it: its expectation is Σ_i c_i (σ²_R,i − σ²_R) + Σ_i d_i σ²_e,i.
    """
    cases, readers = analysis.unpaired_case_modality, analysis.unpaired_reader_modality
    j, dtype = cells.means.shape[1], cells.means.dtype
    a = jnp.where(cases.df > 0.5, cases.within[:j, :j].sum(), 0)
    c = jnp.where(readers.df > 0.5, jnp.diag(readers.across).reshape(2, j).sum(1), 0)
    of_difference = jnp.sum(weights[0].sum(0) ** 2)
    cancelled = divide(-2 * jnp.sum(weights[0].sum(1) * weights[1].sum(1)), c.sum())

    def side(i: Array) -> Estimate:
        w, averaged, which = weights[i], cells.averaged[i], jnp.eye(2, dtype=dtype)[i]
        of_cases, of_readers = (row.diagonal.reshape(cells.mask.shape)[i] for row in (cases, readers))
        random = _several_readers(cells.mask[i])
        b, lost = divide(of_cases.sum(), a), divide(jnp.sum(of_cases * averaged), a)
        of_variance = jnp.concatenate([jnp.array([random, 0, random * (1 - b)], dtype), which * lost])
        of_mean = [
            jnp.sum(w.sum(1) ** 2) - cancelled * c[i],
            0,
            jnp.sum(w**2) - of_difference * b - cancelled * of_readers.sum(),
        ]
        of_replicates = of_difference * lost + jnp.sum((cancelled * of_readers - w**2) * averaged)
        loads = jnp.concatenate([random * jnp.array(of_mean, dtype), which * of_replicates])
        return _from_table(_at(sides.table, i), TWO_WAY, jnp.zeros_like(a), of_variance, loads, spread)

    both = mix(jnp.ones(2, dtype), jax.vmap(side)(jnp.arange(2)))
    term = divide(cases.sum_squares, a)
    return Estimate(
        mean=jnp.sum(weights * cells.means),
        terms=jnp.append(both.terms, jnp.array([term, 0])),
        mean_terms=jnp.append(both.mean_terms, jnp.array([of_difference * term, cancelled * readers.sum_squares])),
        mean_floor=both.mean_floor,
        df=jnp.append(both.df, jnp.array([cases.df, readers.df])),
        is_noise=jnp.pad(both.is_noise, (0, 2)),
        spread=spread,
        estimable=both.estimable & (a > 0),
    )


def _centred(scores: Array, mask: Array) -> Array:
    """The readings less one of them, and zero elsewhere, whatever stood under the mask."""
    scores = jnp.where(mask, scores, 0)
    return jnp.where(mask, scores - scores.ravel()[jnp.argmax(mask)], 0)


def _two_ways(cells: Cells, ss: str) -> tuple[TwoWay, Array, Array, Array]:
    """Stacked analyses of each modality, then of each pair's differences; with their data, masks and averaging."""
    n = len(cells.means)
    contrasts = [*np.eye(n), *(np.eye(n)[a] - np.eye(n)[b] for a, b in combinations(range(n), 2))]
    signs = jnp.asarray(np.stack(contrasts), cells.means.dtype)[:, :, None, None]
    mask = jnp.prod(jnp.where(signs != 0, cells.mask[None], 1), axis=1)
    y = mask * jnp.sum(signs * cells.means[None], axis=1)
    averaged = jnp.abs(signs) * cells.averaged[None]
    return (
        lax.map(lambda job: two_way(job[0], job[1], job[2], cells, ss), (y, mask, averaged)),
        y,
        mask,
        averaged,
    )


def compare(
    scores: Float[Array, "reader case modality replicate"],
    mask: Bool[Array, "reader case modality replicate"],
    ss: str,
) -> Comparisons:
    """Within-modality kinds pool every modality; between-modality kinds compare the first two."""
    n, dtype = scores.shape[2], scores.dtype
    readings = _centred(scores, mask).transpose(3, 2, 0, 1)
    present = mask.transpose(3, 2, 0, 1).astype(dtype)
    cells = cells_of(readings, present)
    parts, y, there, averaged = _two_ways(cells, ss)
    each = _at(parts, slice(n))

    def average(stack: Estimate) -> Estimate:
        weights = stack.estimable.astype(dtype)
        return mix(divide(weights, weights.sum()), stack)

    brwm_each = jax.vmap(lambda part: _between_readers(part, cells))(each)
    brwm, wrwm_each, wrwm = average(brwm_each), None, []
    nothing = replace(_at(brwm_each, 0), estimable=jnp.array(False))
    if len(readings) > 1:
        by_modality = readings.swapaxes(0, 1), present.swapaxes(0, 1)
        wrwm_each = lax.map(lambda job: _replicated(job[0], job[1], cells, ss), by_modality)
        wrwm.append(average(wrwm_each))
    if n == 1:
        limits = Limits(first_estimable(*wrwm, nothing), brwm, nothing, nothing)
        return Comparisons(limits, brwm_each, wrwm_each, each.table, None, None, None, jnp.array(False))

    from_model = _without_replicates(_at(parts, slice(n, None)))
    wrwm.append(replace(from_model, estimable=from_model.estimable & (cells.replicate_df.sum() == 0)))
    differences = _at(parts, n)
    wrbm = _of_differences(differences, cells, y[n], divide(there[n], there[n].sum()), averaged[n])
    if n > 2:
        pair = compare(scores[:, :, :2], mask[:, :, :2], ss)
        limits = Limits(first_estimable(*wrwm), brwm, wrbm, pair.limits.brbm)
        return replace(pair, limits=limits, brwm_each=brwm_each, wrwm_each=wrwm_each, table_each=each.table)

    analysis = three_way(cells, differences, ss)
    weights = _pair_weights(cells.mask)
    spread = jax.tree.map(lambda leaf: leaf.mean(0), brwm_each.spread)
    panels = _several_readers(cells.mask[0]) * _several_readers(cells.mask[1]) > 0
    paired = _paired_brbm(analysis, cells, weights, spread)
    paired = replace(paired, estimable=paired.estimable & panels)
    brbm = first_estimable(paired, _unpaired_brbm(analysis, each, cells, weights, spread))
    brbm = replace(brbm, estimable=brbm.estimable & jnp.any(weights != 0))

    equation_6 = _from_table(analysis.table, THREE_WAY, brwm.mean, VARIANCE_OF["brwm"], [0], spread)
    equation_6 = replace(equation_6, estimable=paired.estimable & jnp.all(brwm_each.estimable))
    return Comparisons(
        limits=Limits(first_estimable(*wrwm), first_estimable(equation_6, brwm), wrbm, brbm),
        brwm_each=brwm_each,
        wrwm_each=wrwm_each,
        table_each=each.table,
        wrbm_table=differences.table,
        brbm_table=analysis.table,
        modality_row=(analysis.modality.sum_squares, analysis.modality.df),
        unpaired=~paired.estimable,
    )
