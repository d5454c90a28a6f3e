"""ANOVA tables for any pattern of readings, by Henderson's method III.

Every table ends with one row for each modality's replicates. A cell's mean of n readings has the noise
variance of one reading less (1 − 1/n) times the replicate variance, so the error component, and every V made
from it, still describes single readings.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Bool, Float

from mrmc_jax.estimation.estimate import Spread, reader_spread
from mrmc_jax.estimation.incomplete.cells import CellMeans
from mrmc_jax.estimation.incomplete.projection import Fit, einsum, fit, matmul
from mrmc_jax.estimation.table import MomentTable, divide


class _Row(NamedTuple):
    """A sum of squares, and the random effect that it is named after."""

    fit: Fit
    same_effect: np.ndarray  # which pairs of slots share the effect
    lasts: bool  # the effect is the same in every case, as a reader's offset is


class _Factors(NamedTuple):
    """A least-squares model, in the arguments of `fit`."""

    absorbed: np.ndarray
    shared: np.ndarray
    covariate: np.ndarray | None = None


def _table(rows: Mapping[str, _Row], averaged: Float[Array, "modality slots cases"], cells: CellMeans) -> MomentTable:
    fits = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(row.fit for row in rows.values()))
    dtype = fits.df.dtype
    columns, effective_df = [], []
    for row in rows.values():
        same = jnp.asarray(row.same_effect, dtype)
        columns.append(jnp.sum((fits.across if row.lasts else fits.within) * same[None], axis=(1, 2)))
        if row.lasts:
            product = matmul(row.fit.across, same)
            effective_df.append(divide(jnp.trace(product) ** 2, jnp.sum(product * product.T)))
        else:
            effective_df.append(row.fit.df)

    replicate_df = cells.replicate_df.sum(1)
    lost = -einsum("spk,ipk->si", fits.diagonal, averaged)
    below = jnp.zeros((len(replicate_df), len(rows)), dtype)
    return MomentTable(
        sum_squares=jnp.concatenate([fits.sum_squares, cells.replicate_sum_squares.sum(1)]),
        df=jnp.concatenate([fits.df, replicate_df]),
        effective_df=jnp.concatenate([jnp.stack(effective_df), replicate_df]),
        expectation=jnp.block([[jnp.stack(columns, axis=1), lost], [below, jnp.diag(replicate_df)]]),
        sources=tuple(rows),
    )


def _fit_each(y: Array, models: Mapping[str, _Factors], masks: Mapping[str, Array]) -> dict[str, Fit]:
    """The fits by name. They are made in a loop, which compiles once for all the models."""
    factors = jax.tree.map(lambda *leaves: jnp.asarray(np.stack(leaves), y.dtype), *models.values())
    fits = lax.map(lambda job: fit(y, job[0], *job[1]), (jnp.stack([masks[name] for name in models]), factors))
    return {name: fits[index] for index, name in enumerate(models)}


def _where(condition: Array, yes: Fit, no: Fit) -> Fit:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


@register_dataclass
@dataclass(frozen=True)
class TwoWay:
    """The reader × case analysis of one matrix of scores or differences."""

    table: MomentTable
    spread: Spread  # of the mean square that holds the noise
    nested: Array  # there is no error row, and the case row holds the noise
    fits: dict[str, Fit]  # "mean", "reader", "case" and "both"


def two_way(
    y: Float[Array, "reader case"],
    mask: Float[Array, "reader case"],
    averaged: Float[Array, "modality reader case"],
    cells: CellMeans,
    ss: str,
) -> TwoWay:
    j = len(y)
    eye, ones = np.eye(j), np.ones((j, j))
    of_cases, no_cases = np.ones((1, j)), np.zeros((1, j))
    models = {
        "mean": _Factors(no_cases, ones * (np.arange(j) == 0)),
        "reader": _Factors(no_cases, eye),
        "case": _Factors(of_cases, 0 * eye),
        "both": _Factors(of_cases, eye),
    }
    fits = _fit_each(y, models, dict.fromkeys(models, mask))
    mean, reader, case, both = fits["mean"], fits["reader"], fits["case"], fits["both"]

    # Without an error term one factor is nested in the other, and only the outer one can come first.
    nested, one_case_each = both.df < 0.5, reader.df < 0.5
    reader_first = jnp.where(nested, ~one_case_each, ss == "reader-first")
    case_first = jnp.where(nested, one_case_each, ss == "case-first")
    rows = {
        "reader": _Row(_where(reader_first, mean - reader, case - both), eye, lasts=True),
        "case": _Row(_where(case_first, mean - case, reader - both), ones, lasts=False),
        "error": _Row(both, eye, lasts=False),
    }
    noise = _where(nested, reader, both)
    own = jnp.where(nested, 1, divide(jnp.sum(case.diagonal**2), case.df))
    df = jnp.where(noise.df > 0.5, noise.diagonal.sum(1), 0)
    spread = reader_spread(jnp.sum(noise.residual**2, axis=1), df, own)
    return TwoWay(_table(rows, averaged, cells), spread, nested & ~one_case_each, fits)


@dataclass(frozen=True)
class ThreeWay:
    """The reader × case × modality analysis of two modalities."""

    table: MomentTable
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


def three_way(cells: CellMeans, differences: TwoWay, ss: str) -> ThreeWay:
    """``cells`` holds two modalities and ``differences`` is the analysis of their paired differences.

    Models are named by their factors, as in the table of `docs/methods.md`: R for reader, C for case, M for
    modality, and two letters for an interaction.
    """
    _, j, k = cells.means.shape
    dtype = cells.means.dtype
    y, mask = cells.means.reshape(2 * j, k), cells.mask.reshape(2 * j, k)
    thinned = _one_reading_a_reader(cells.mask).reshape(2 * j, k).astype(dtype)

    modality = np.repeat(np.eye(2), j, axis=1)
    same_reader, eye, ones = np.tile(np.eye(j), (2, 2)), np.eye(2 * j), np.ones((2 * j, 2 * j))
    no_cases, c, cm = 0 * modality, np.array([[1], [0]]) * ones[:2], modality
    no_readers, grand_mean, r, rm = 0 * eye, ones * eye[0], same_reader * modality[0], eye
    no_covariate = None if ss == "type2" else 0 * modality[0]

    def model(absorbed: np.ndarray, shared: np.ndarray, m: np.ndarray | None = no_covariate) -> _Factors:
        return _Factors(absorbed, shared, m)

    interactions = {"C + RM": model(c, rm), "CM + R": model(cm, r), "CM + RM": model(cm, rm)}
    if ss == "type2":
        models = {"CM": model(cm, no_readers), "RM": model(no_cases, rm), **interactions}
    else:
        models = {
            "mean": model(no_cases, grand_mean),
            "first": model(no_cases, r) if ss == "reader-first" else model(c, no_readers),
            "C + R": model(c, r),
            "C + R + M": model(c, r, modality[0]),
        }
    unpaired = {f"unpaired {name}": factors for name, factors in interactions.items()}
    fits = _fit_each(y, models | unpaired, dict.fromkeys(models, mask) | dict.fromkeys(unpaired, thinned))
    paired_names = {"RC + M": "mean", "RC + RM": "reader", "RC + CM": "case", "full": "both"}
    fits |= {name: _from_differences(differences.fits[of]) for name, of in paired_names.items()}
    full = fits["full"]

    if ss == "type2":
        reader, case = fits["CM"] - fits["CM + R"], fits["RM"] - fits["C + RM"]
        reader_case, reader_modality = fits["CM + RM"] - full, fits["RC + CM"] - full
        paired = cells.mask[0] * cells.mask[1]
        raw = paired * (cells.means[0] - cells.means[1]) / 2
        shift = jnp.concatenate([raw, -raw]) - fits["RC + M"].residual
        modality_row = Fit(shift, full.diagonal, full.within, full.across, jnp.minimum(paired.sum(), 1))
    else:
        first, second = fits["mean"] - fits["first"], fits["first"] - fits["C + R"]
        reader, case = (first, second) if ss == "reader-first" else (second, first)
        reader_case, reader_modality = fits["C + R + M"] - fits["RC + M"], fits["RC + M"] - fits["RC + RM"]
        modality_row = fits["C + R"] - fits["C + R + M"]

    rows = {
        "reader": _Row(reader, same_reader, lasts=True),
        "case": _Row(case, ones, lasts=False),
        "reader_case": _Row(reader_case, same_reader, lasts=False),
        "reader_modality": _Row(reader_modality, eye, lasts=True),
        "case_modality": _Row(fits["RC + RM"] - full, modality.T @ modality, lasts=False),
        "error": _Row(full, eye, lasts=False),
    }
    averaged = jnp.asarray(modality, dtype)[:, :, None] * cells.averaged.reshape(1, 2 * j, k)
    return ThreeWay(
        table=_table(rows, averaged, cells),
        modality=modality_row,
        unpaired_case_modality=fits["unpaired C + RM"] - fits["unpaired CM + RM"],
        unpaired_reader_modality=fits["unpaired CM + R"] - fits["unpaired CM + RM"],
    )
