"""The four kinds of difference, estimated from a study of any design."""

from dataclasses import dataclass, replace
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Bool, Float

from mrmc_jax.estimation.equations import VARIANCE_OF
from mrmc_jax.estimation.estimate import Estimate, at, first_estimable, from_table, mix
from mrmc_jax.estimation.incomplete.between_modalities import pair_weights, paired_brbm, unpaired_brbm
from mrmc_jax.estimation.incomplete.cells import CellMeans, by_replicate, cell_means
from mrmc_jax.estimation.incomplete.tables import TwoWay, three_way, two_way
from mrmc_jax.estimation.incomplete.within_modality import (
    between_readers,
    between_replicates,
    of_differences,
    several_readers,
    without_replicates,
)
from mrmc_jax.estimation.results import Limits
from mrmc_jax.estimation.table import MomentTable, divide


@register_dataclass
@dataclass(frozen=True)
class StudyEstimates:
    """All that the estimators find in one study. The `_each` fields are stacked by modality."""

    limits: Limits[Estimate]
    brwm_each: Estimate
    wrwm_each: Estimate | None  # from replicates; None without a replicate axis
    table_each: MomentTable
    wrbm_table: MomentTable | None
    brbm_table: MomentTable | None
    modality_row: tuple[Array, Array] | None  # sum of squares and degrees of freedom
    unpaired: Array  # BRBM came from different readers alone


def _two_ways(cells: CellMeans, ss: str) -> tuple[TwoWay, Array, Array, Array]:
    """Stacked analyses of each modality, then of each pair's differences; with their data, masks and averaging."""
    n = len(cells.means)
    contrasts = [*np.eye(n), *(np.eye(n)[a] - np.eye(n)[b] for a, b in combinations(range(n), 2))]
    signs = jnp.asarray(np.stack(contrasts), cells.means.dtype)[:, :, None, None]
    mask = jnp.prod(jnp.where(signs != 0, cells.mask[None], 1), axis=1)
    y = mask * jnp.sum(signs * cells.means[None], axis=1)
    averaged = jnp.abs(signs) * cells.averaged[None]
    return lax.map(lambda job: two_way(job[0], job[1], job[2], cells, ss), (y, mask, averaged)), y, mask, averaged


def _average(stack: Estimate) -> Estimate:
    weights = stack.estimable.astype(stack.mean.dtype)
    return mix(divide(weights, weights.sum()), stack)


def compare(
    scores: Float[Array, "reader case modality replicate"],
    mask: Bool[Array, "reader case modality replicate"],
    ss: str,
) -> StudyEstimates:
    """Within-modality kinds pool every modality; between-modality kinds compare the first two."""
    n = scores.shape[2]
    readings, present = by_replicate(scores, mask)
    cells = cell_means(readings, present)
    parts, y, there, averaged = _two_ways(cells, ss)
    each = at(parts, slice(n))

    brwm_each = jax.vmap(lambda part: between_readers(part, cells))(each)
    brwm, wrwm_each, wrwm = _average(brwm_each), None, []
    nothing = replace(at(brwm_each, 0), estimable=jnp.array(False))
    if len(readings) > 1:
        by_modality = readings.swapaxes(0, 1), present.swapaxes(0, 1)
        wrwm_each = lax.map(lambda job: between_replicates(job[0], job[1], cells, ss), by_modality)
        wrwm.append(_average(wrwm_each))
    if n == 1:
        limits = Limits(first_estimable(*wrwm, nothing), brwm, nothing, nothing)
        return StudyEstimates(limits, brwm_each, wrwm_each, each.table, None, None, None, jnp.array(False))

    from_model = without_replicates(at(parts, slice(n, None)))
    wrwm.append(replace(from_model, estimable=from_model.estimable & (cells.replicate_df.sum() == 0)))
    differences = at(parts, n)
    wrbm = of_differences(differences, cells, y[n], divide(there[n], there[n].sum()), averaged[n])
    if n > 2:
        pair = compare(scores[:, :, :2], mask[:, :, :2], ss)
        limits = Limits(first_estimable(*wrwm), brwm, wrbm, pair.limits.brbm)
        return replace(pair, limits=limits, brwm_each=brwm_each, wrwm_each=wrwm_each, table_each=each.table)

    analysis = three_way(cells, differences, ss)
    table, weights = analysis.table, pair_weights(cells.mask)
    spread = jax.tree.map(lambda leaf: leaf.mean(0), brwm_each.spread)
    panels = several_readers(cells.mask[0]) * several_readers(cells.mask[1]) > 0
    paired = paired_brbm(analysis, cells, weights, spread)
    paired = replace(paired, estimable=paired.estimable & panels)
    brbm = first_estimable(paired, unpaired_brbm(analysis, each, cells, weights, spread))
    brbm = replace(brbm, estimable=brbm.estimable & jnp.any(weights != 0))

    equation_6 = from_table(table, brwm.mean, table.weights(**VARIANCE_OF["brwm"]), table.weights(), spread)
    equation_6 = replace(equation_6, estimable=paired.estimable & jnp.all(brwm_each.estimable))
    return StudyEstimates(
        limits=Limits(first_estimable(*wrwm), first_estimable(equation_6, brwm), wrbm, brbm),
        brwm_each=brwm_each,
        wrwm_each=wrwm_each,
        table_each=each.table,
        wrbm_table=differences.table,
        brbm_table=table,
        modality_row=(analysis.modality.sum_squares, analysis.modality.df),
        unpaired=~paired.estimable,
    )
