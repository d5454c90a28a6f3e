"""ANOVA tables for any pattern of readings, by Henderson's method III.

Every table ends with one row for each modality's replicates. A cell's mean of n readings has the noise
variance of one reading less (1 − 1/n) times the replicate variance, so the error component, and every V made
from it, still describes single readings.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Bool, Float

from mrmc_jax.estimation.estimate import Spread, reader_spread
from mrmc_jax.estimation.projection import Fit, einsum, fit, matmul
from mrmc_jax.estimation.table import Table, divide


@dataclass(frozen=True)
class Cells:
    """A study reduced to its cell means, zero where there is no reading."""

    means: Float[Array, "modality reader case"]
    mask: Float[Array, "modality reader case"]
    averaged: Float[Array, "modality reader case"]  # 1 − 1/n
    replicate_sum_squares: Float[Array, "modality reader"]
    replicate_df: Float[Array, "modality reader"]


def cells_of(
    scores: Float[Array, "replicate modality reader case"],
    mask: Float[Array, "replicate modality reader case"],
) -> Cells:
    counts = mask.sum(0)
    means = divide(scores.sum(0), counts)
    extra = jnp.maximum(counts - 1, 0)
    scatter = jnp.sum(mask * (scores - means[None]) ** 2, axis=(0, 3))
    return Cells(means, counts - extra, divide(extra, counts), scatter, extra.sum(2))


def _table(
    rows: Fit,
    patterns: list[tuple[str, np.ndarray]],
    averaged: Float[Array, "modality slots cases"],
    cells: Cells,
) -> Table:
    """A table from its stacked rows and, for each random effect, which slots share it."""
    dtype = rows.df.dtype
    columns, effective_df = [], []
    for row, (scope, pattern) in enumerate(patterns):
        same = jnp.asarray(pattern, dtype)
        columns.append(jnp.sum(getattr(rows, scope) * same[None], axis=(1, 2)))
        effective_df.append(rows.df[row])
        if scope == "across":
            product = matmul(rows.across[row], same)
            effective_df[row] = divide(jnp.trace(product) ** 2, jnp.sum(product * product.T))

    replicate_df = cells.replicate_df.sum(1)
    lost = -einsum("spk,ipk->si", rows.diagonal, averaged)
    below = jnp.zeros((len(replicate_df), len(patterns)), dtype)
    return Table(
        sum_squares=jnp.concatenate([rows.sum_squares, cells.replicate_sum_squares.sum(1)]),
        df=jnp.concatenate([rows.df, replicate_df]),
        effective_df=jnp.concatenate([jnp.stack(effective_df), replicate_df]),
        expectation=jnp.block([[jnp.stack(columns, axis=1), lost], [below, jnp.diag(replicate_df)]]),
    )


def _stack(*fits: Fit) -> Fit:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *fits)


def _where(condition: Array, yes: Fit, no: Fit) -> Fit:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


@register_dataclass
@dataclass(frozen=True)
class TwoWay:
    """The reader × case analysis of one matrix of scores or differences."""

    table: Table
    spread: Spread  # of the mean square that holds the noise
    nested: Array  # there is no error row, and the case row holds the noise
    fits: Fit  # the mean alone; readers; cases; both


def two_way(
    y: Float[Array, "reader case"],
    mask: Float[Array, "reader case"],
    averaged: Float[Array, "modality reader case"],
    cells: Cells,
    ss: str,
) -> TwoWay:
    j = len(y)
    eye, ones = np.eye(j), np.ones((j, j))
    absorbed = np.array([0, 0, 1, 1])[:, None, None] * np.ones((1, 1, j))
    shared = np.stack([ones * (np.arange(j) == 0), eye, 0 * eye, eye])
    models = jnp.asarray(absorbed, y.dtype), jnp.asarray(shared, y.dtype)
    fits = lax.map(lambda model: fit(y, mask, *model), models)
    mean, reader, case, both = (fits[index] for index in range(4))

    # Without an error term one factor is nested in the other, and only the outer one can come first.
    nested, one_case_each = both.df < 0.5, reader.df < 0.5
    reader_first = jnp.where(nested, ~one_case_each, ss == "reader-first")
    case_first = jnp.where(nested, one_case_each, ss == "case-first")
    rows = _stack(
        _where(reader_first, mean - reader, case - both), _where(case_first, mean - case, reader - both), both
    )
    table = _table(rows, [("across", eye), ("within", ones), ("within", eye)], averaged, cells)
    noise = _where(nested, reader, both)
    own = jnp.where(nested, 1, divide(jnp.sum(case.diagonal**2), case.df))
    spread = reader_spread(jnp.sum(noise.residual**2, axis=1), noise.diagonal.sum(1) * (noise.df > 0.5), own)
    return TwoWay(table, spread, nested & ~one_case_each, fits)


@dataclass(frozen=True)
class ThreeWay:
    """The reader × case × modality analysis of two modalities."""

    table: Table
    modality: Fit
    # For designs that lack paired readings: two interactions, from one reading of each reader and case.
    unpaired_case_modality: Fit
    unpaired_reader_modality: Fit


def _from_differences(differences: Fit) -> Fit:
    """A model that has reader × case effects sees only the paired differences."""
    sign = jnp.array([[0.5, -0.5], [-0.5, 0.5]], differences.df.dtype)
    return Fit(
        residual=jnp.kron(sign[:, :1], differences.residual),
        diagonal=jnp.tile(differences.diagonal / 2, (2, 1)),
        within=jnp.kron(sign, differences.within),
        across=jnp.kron(sign, differences.across),
        df=differences.df,
    )


def _one_reading_a_reader(mask: Float[Array, "2 reader case"]) -> Bool[Array, "2 reader case"]:
    """Where a reader read a case both ways, keep the reading in the modality that has fewer of that case.

    A tie keeps neither, so that it does not matter which modality is the test.
    """
    paired = mask[0] * mask[1] > 0
    counts = mask.sum(1, keepdims=True)
    return (mask > 0) & ~(paired[None] & (counts >= counts[::-1]))


def three_way(cells: Cells, differences: TwoWay, ss: str) -> ThreeWay:
    """``cells`` holds two modalities and ``differences`` is the analysis of their paired differences."""
    _, j, k = cells.means.shape
    dtype = cells.means.dtype
    y, mask = cells.means.reshape(2 * j, k), cells.mask.reshape(2 * j, k)
    thinned = _one_reading_a_reader(cells.mask).reshape(2 * j, k).astype(dtype)

    modality = np.repeat(np.eye(2), j, axis=1)
    same_reader, eye, ones = np.tile(np.eye(j), (2, 2)), np.eye(2 * j), np.ones((2 * j, 2 * j))
    absorbed = {"": 0 * modality, "C": np.array([[1], [0]]) * ones[:2], "CM": modality}
    shared = {"": 0 * eye, "1": ones * eye[0], "R": same_reader * modality[0], "RM": eye}
    names = {
        "type2": ["CM ", "CM R", " RM", "C RM", "CM RM"],
        "reader-first": [" 1", " R", "C R", "C R M"],
        "case-first": [" 1", "C ", "C R", "C R M"],
    }[ss]
    specs = [name.split(" ") for name in [*names, "C RM", "CM R", "CM RM"]]
    models = (
        jnp.asarray(np.stack([absorbed[spec[0]] for spec in specs]), dtype),
        jnp.asarray(np.stack([shared[spec[1]] for spec in specs]), dtype),
        None if ss == "type2" else jnp.asarray(np.stack([modality[0] * (len(s) == 3) for s in specs]), dtype),
    )
    thin = jnp.arange(len(specs)) >= len(names)
    fits = lax.map(lambda job: fit(y, jnp.where(job[0], thinned, mask), *job[1]), (thin, models))
    rc_m, rc_rm, rc_cm, full = (_from_differences(differences.fits[index]) for index in range(4))

    if ss == "type2":
        cm, r_cm, rm, c_rm, rm_cm = (fits[index] for index in range(5))
        rows = [cm - r_cm, rm - c_rm, rm_cm - full, rc_cm - full]
        paired = cells.mask[0] * cells.mask[1]
        raw = paired * (cells.means[0] - cells.means[1]) / 2
        shift = jnp.concatenate([raw, -raw]) - rc_m.residual
        modality_row = Fit(shift, full.diagonal, full.within, full.across, jnp.minimum(paired.sum(), 1))
    else:
        mean, first, r_c, r_c_m = (fits[index] for index in range(4))
        mains = [mean - first, first - r_c]
        rows = [*(mains if ss == "reader-first" else mains[::-1]), r_c_m - rc_m, rc_m - rc_rm]
        modality_row = r_c - r_c_m

    patterns = [
        ("across", same_reader),
        ("within", ones),
        ("within", same_reader),
        ("across", eye),
        ("within", modality.T @ modality),
        ("within", eye),
    ]
    averaged = jnp.asarray(modality, dtype)[:, :, None] * cells.averaged.reshape(1, 2 * j, k)
    table = _table(_stack(*rows, rc_rm - full, full), patterns, averaged, cells)
    return ThreeWay(table, modality_row, fits[-3] - fits[-1], fits[-2] - fits[-1])
