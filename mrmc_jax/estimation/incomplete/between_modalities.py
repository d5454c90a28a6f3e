"""BRBM, from the three-way table or, where too few readings are paired, from each modality's own."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mrmc_jax.estimation.equations import VARIANCE_OF
from mrmc_jax.estimation.estimate import Estimate, Source, Spread, at, from_table, mix
from mrmc_jax.estimation.incomplete.cells import CellMeans
from mrmc_jax.estimation.incomplete.tables import ThreeWay, TwoWay
from mrmc_jax.estimation.incomplete.within_modality import several_readers
from mrmc_jax.estimation.table import divide

_MODALITY, _READER, _CASE = range(3)


def pair_weights(mask: Float[Array, "2 reader case"]) -> Float[Array, "2 reader case"]:
    """Signed weights that give the mean over all same-case pairs of different readers."""
    partners = mask * (mask.sum(_READER, keepdims=True) - mask)[::-1]
    return divide(jnp.stack([partners[0], -partners[1]]), partners[0].sum())


def paired_brbm(analysis: ThreeWay, cells: CellMeans, weights: Array, spread: Spread) -> Estimate:
    def load(*constant_on: int) -> Array:
        """The multiple of an effect's variance in that of the mean."""
        return jnp.sum(weights.sum(constant_on) ** 2)

    table = analysis.table
    of_mean = table.weights(
        reader=load(_MODALITY, _CASE),
        case=load(_MODALITY, _READER),
        reader_case=load(_MODALITY),
        reader_modality=load(_CASE),
        case_modality=load(_READER),
        error=load(),
        replicates=-jnp.sum(weights**2 * cells.averaged, axis=(_READER, _CASE)),
    )
    return from_table(table, jnp.sum(weights * cells.means), table.weights(**VARIANCE_OF["brbm"]), of_mean, spread)


def unpaired_brbm(analysis: ThreeWay, sides: TwoWay, cells: CellMeans, weights: Array, spread: Spread) -> Estimate:
    """BRBM where too few readers used both modalities for the three-way table to be solved.

    V = σ²_d + Σ_i (σ²_R,i + σ²_e,i), where σ²_d is the variance of a case's true difference and the rest
    comes from each modality's own two-way table. The case × modality sum of squares has the expectation
    a σ²_d + Σ_i b_i σ²_e,i. A lone reader has b = a, so their noise need not be told apart from σ²_d.

    Readers on both panels cancel their shared offset, of variance σ²_R, out of the mean. The reader × modality
    sum of squares estimates it: its expectation is Σ_i c_i (σ²_R,i − σ²_R) + Σ_i d_i σ²_e,i.
    """
    cases, readers = analysis.unpaired_case_modality, analysis.unpaired_reader_modality
    j, dtype = cells.means.shape[_READER], cells.means.dtype
    a = jnp.where(cases.df > 0.5, cases.within[:j, :j].sum(), 0)
    c = jnp.where(readers.df > 0.5, jnp.diag(readers.across).reshape(2, j).sum(1), 0)
    of_difference = jnp.sum(weights[0].sum(0) ** 2)
    cancelled = divide(-2 * jnp.sum(weights[0].sum(1) * weights[1].sum(1)), c.sum())

    def side(i: Array) -> Estimate:
        table, w, averaged, which = at(sides.table, i), weights[i], cells.averaged[i], jnp.eye(2, dtype=dtype)[i]
        of_cases, of_readers = (row.diagonal.reshape(cells.mask.shape)[i] for row in (cases, readers))
        random = several_readers(cells.mask[i])
        b, lost = divide(of_cases.sum(), a), divide(jnp.sum(of_cases * averaged), a)
        of_variance = table.weights(reader=random, error=random * (1 - b), replicates=which * lost)
        of_mean = table.weights(
            reader=random * (jnp.sum(w.sum(1) ** 2) - cancelled * c[i]),
            error=random * (jnp.sum(w**2) - of_difference * b - cancelled * of_readers.sum()),
            replicates=which * (of_difference * lost + jnp.sum((cancelled * of_readers - w**2) * averaged)),
        )
        return from_table(table, jnp.zeros_like(a), of_variance, of_mean, spread)

    both = mix(jnp.ones(2, dtype), jax.vmap(side)(jnp.arange(2)))
    term = divide(cases.sum_squares, a)
    return Estimate(
        mean=jnp.sum(weights * cells.means),
        terms=jnp.append(both.terms, jnp.array([term, 0], dtype)),
        mean_terms=jnp.append(both.mean_terms, jnp.array([of_difference * term, cancelled * readers.sum_squares])),
        mean_floor=both.mean_floor,
        df=jnp.append(both.df, jnp.array([cases.df, readers.df])),
        source=jnp.append(both.source, Source.of(["case_modality", "reader_modality"])),
        spread=spread,
        estimable=both.estimable & (a > 0),
    )
