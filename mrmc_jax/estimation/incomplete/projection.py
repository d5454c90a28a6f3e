"""Least-squares fits to incomplete data that never form a case × case matrix.

A case is a vector of `slots` (readers, or modalities × readers). Factors that involve the case act within
that vector and are absorbed: Q_k = diag(m_k) − U_k U_kᵀ. The factors that are left are shared by all cases and
need one slot-sized system, N = Σ_k Q_k. With H its generalised inverse on those factors, the residual maker
has the blocks M_kk' = δ_kk' Q_k − Q_k H Q_k'. The cost is O(cases · slots² + slots³).
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Bool, Float

from mrmc_jax.estimation.table import divide

# Accelerators multiply float32 at reduced precision unless told otherwise.
einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)
matmul = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


@register_dataclass
@dataclass(frozen=True)
class Fit:
    """A residual maker M applied to the data, with the traces that give E[yᵀMy].

    Subtracting the fit of a larger model leaves the same description of the sum of squares between the two.
    """

    residual: Float[Array, "*stack slots cases"]
    diagonal: Float[Array, "*stack slots cases"]  # of M: one minus the leverage
    within: Float[Array, "*stack slots slots"]  # Σ_k M_kk, for effects drawn anew for each case
    across: Float[Array, "*stack slots slots"]  # Σ_kk' M_kk', for effects that all cases share
    df: Float[Array, "*stack"]

    def __sub__(self, larger: "Fit") -> "Fit":
        return jax.tree.map(jnp.subtract, self, larger)

    def __getitem__(self, index: object) -> "Fit":
        return jax.tree.map(lambda leaf: leaf[index], self)

    @property
    def sum_squares(self) -> Array:
        return jnp.sum(self.residual**2, axis=(-2, -1))


def _roots(linked: Bool[Array, "n n"], weight: Float[Array, " n"]) -> Bool[Array, " n"]:
    """One node, the heaviest, from each connected part of a graph."""
    nodes = jnp.arange(len(weight))
    linked = linked | (nodes[:, None] == nodes[None])

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        best = jnp.max(jnp.where(linked, state[0][None], -1), axis=1)
        return best, state[0]

    heavier = (weight[:, None] > weight[None]) | ((weight[:, None] == weight[None]) & (nodes[:, None] < nodes[None]))
    rank = heavier.sum(1)
    labels, _ = lax.while_loop(lambda state: jnp.any(state[0] != state[1]), step, (rank, rank - 1))
    return labels == rank


def fit(
    y: Float[Array, "slots cases"],
    mask: Float[Array, "slots cases"],
    absorbed: Float[Array, "levels slots"],
    shared: Float[Array, "slots slots"],
    covariate: Float[Array, " slots"] | None = None,
) -> Fit:
    """Fit one effect for each case and row of ``absorbed``, and one for each column of ``shared``.

    Both hold disjoint 0/1 groups of slots, padded with zeros. ``covariate`` is one more shared column.
    """
    # Sums within a case are written as products: XLA's CPU reductions over a leading axis slow down with size.
    sizes = matmul(absorbed, mask)
    # The levels are disjoint, so one array holds all the columns of U.
    basis = mask * matmul(absorbed.T, jnp.sqrt(divide(jnp.ones_like(sizes), sizes)))
    same_level = matmul(absorbed.T, absorbed)

    def projected(values: Array) -> Array:
        return basis * matmul(absorbed.T, matmul(absorbed, basis * values))

    def absorb(values: Array) -> Array:
        return mask * values - projected(values)

    counts = mask.sum(1)
    information = jnp.diag(counts) - matmul(basis, basis.T) * same_level
    normal = matmul(shared.T, matmul(information, shared))

    # With cases absorbed, `normal` is the Laplacian of the graph of who shares a case with whom. Its
    # off-diagonal entries are sums of negative terms, exactly zero where there is no link, so the rank comes
    # from the design and needs no threshold. Fixing one level in each connected part makes it invertible.
    weight = matmul(counts, shared)
    fixed = jnp.where(jnp.any(absorbed > 0), _roots(normal < 0, weight), weight == 0)
    inverse = jnp.linalg.inv(normal + jnp.diag(jnp.where(fixed, weight + 1, 0)))
    hat = matmul(shared, matmul(inverse, shared.T))
    rank = jnp.sum(sizes > 0) + jnp.sum(~fixed)

    if covariate is not None:
        rest = covariate - matmul(hat, matmul(information, covariate))
        norm = jnp.sum(absorb(rest[:, None]) ** 2)
        # If it is not confounded, a cycle through at most `slots` readings shows that: norm ≥ 1 / (2 slots).
        new = norm > 0.1 / len(rest)
        hat = hat + divide(jnp.outer(rest, rest), jnp.where(new, norm, 0))
        rank = rank + new.astype(rank.dtype)

    centred = absorb(y)
    residual = centred - absorb(matmul(hat, centred.sum(1))[:, None])

    # Q H Q = D H D − F Uᵀ − U Fᵀ, with D = diag(m) and F = D H U − U (Uᵀ H U) / 2.
    diagonal, cross = mask * (1 - jnp.diag(hat))[:, None] - basis**2, jnp.zeros_like(hat)
    for level in absorbed:
        reached = matmul(hat * level[None], basis)
        half = mask * reached - 0.5 * projected(reached)
        diagonal += 2 * level[:, None] * basis * half
        cross += matmul(half, basis.T) * level[None]
    return Fit(
        residual=residual,
        diagonal=diagonal,
        within=information - matmul(mask, mask.T) * hat + cross + cross.T,
        across=information - matmul(information, matmul(hat, information)),
        df=(jnp.sum(mask > 0) - rank).astype(y.dtype),
    )
