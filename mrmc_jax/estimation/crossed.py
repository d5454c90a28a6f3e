"""The paper's Table 1 and equations 1 to 12, for a study in which everyone reads everything once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mrmc_jax.estimation.estimate import Estimate, reader_spread
from mrmc_jax.estimation.results import Limits
from mrmc_jax.estimation.table import THREE_WAY, VARIANCE_OF, Table


@dataclass(frozen=True)
class Scatter:
    """The sufficient statistics of a crossed study.

    ``deviations`` is any matrix whose cross-products over the last axis are those of the scores about
    ``means``: the centred scores themselves, or a square root of their scatter matrix. Both hold one array
    for each modality: XLA's CPU code is several times slower on a short last axis or a concatenation.
    """

    means: Sequence[Float[Array, " reader"]]
    deviations: Sequence[Float[Array, "reader column"]]
    n_cases: Any
    # 1 for a reader who is in the study and 0 for padding, so that one compilation serves many panel sizes.
    present: Float[Array, " reader"] | None = None

    @property
    def n_readers(self) -> Any:
        return len(self.means[0]) if self.present is None else self.present.sum()


def scatter_of(scores: Float[Array, "reader case modality"]) -> Scatter:
    # Subtracting one reading is exact when the offset is large, which subtracting a rounded mean is not.
    parts = [scores[:, :, i] for i in range(scores.shape[2])]
    parts = [part - parts[0][0, 0] for part in parts]
    means = [part.mean(1) for part in parts]
    return Scatter(means, [part - mean[:, None] for part, mean in zip(parts, means, strict=True)], scores.shape[1])


@dataclass(frozen=True)
class _TwoWay:
    """The reader × case analysis of one linear combination of the modalities."""

    mean: Array
    reader: Array
    case: Array
    residual: Float[Array, " reader"]


def _two_way(scatter: Scatter, contrast: np.ndarray) -> _TwoWay:
    def combined(values: Sequence[Array]) -> Array:
        return reduce(jnp.add, (float(c) * value for c, value in zip(contrast, values, strict=True) if c))

    def kept(values: Array) -> Array:
        return values if scatter.present is None else jax.vmap(jnp.multiply)(scatter.present, values)

    means, deviations = combined(scatter.means), combined(scatter.deviations)
    mean = kept(means).sum() / scatter.n_readers
    by_case = kept(deviations).sum(0) / scatter.n_readers
    return _TwoWay(
        mean=mean,
        reader=scatter.n_cases * kept((means - mean) ** 2).sum(),
        case=scatter.n_readers * jnp.sum(by_case**2),
        residual=kept(jnp.sum((deviations - by_case[None]) ** 2, axis=1)),
    )


def _helmert(n: int) -> np.ndarray:
    """Orthonormal rows: the average of the modalities, then contrasts, the first being 0 minus 1."""
    rows = np.array([[1.0] * n] + [[1.0] * i + [-i] + [0.0] * (n - i - 1) for i in range(1, n)])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def expected_mean_squares(n_readers: Any, n_cases: Any, n_modalities: int, dtype: Any) -> tuple[Array, Array]:
    """Table 1's degrees of freedom and E(MS), in THREE_WAY order."""
    i, j, k = n_modalities, n_readers, n_cases
    df = [j - 1, k - 1, (j - 1) * (k - 1), (i - 1) * (j - 1), (i - 1) * (k - 1), (i - 1) * (j - 1) * (k - 1)]
    expected = [
        [i * k, 0, i, k, 0, 1],
        [0, i * j, i, 0, j, 1],
        [0, 0, i, 0, 0, 1],
        [0, 0, 0, k, 0, 1],
        [0, 0, 0, 0, j, 1],
        [0, 0, 0, 0, 0, 1],
    ]
    return jnp.array(df, dtype), jnp.array(expected, dtype)


@dataclass(frozen=True)
class CrossedAnova:
    table: Table
    modality_sum_squares: Array
    difference: Array  # modality 0 minus modality 1
    reader_case: Float[Array, " reader"]  # each reader's part of that sum of squares
    error: Float[Array, " reader"]


def crossed_anova(scatter: Scatter) -> CrossedAnova:
    """Table 1. The three-way analysis splits into two-way analyses of orthogonal modality contrasts."""
    n_modalities = len(scatter.means)
    average, *contrasts = (_two_way(scatter, row) for row in _helmert(n_modalities))
    error = sum(part.residual for part in contrasts)
    sum_squares = jnp.stack(
        [
            average.reader,
            average.case,
            average.residual.sum(),
            sum(part.reader for part in contrasts),
            sum(part.case for part in contrasts),
            jnp.sum(error),
        ]
    )
    df, expected = expected_mean_squares(scatter.n_readers, scatter.n_cases, n_modalities, sum_squares.dtype)
    return CrossedAnova(
        table=Table(sum_squares, df, df, expected * df[:, None]),
        modality_sum_squares=sum(part.mean**2 for part in contrasts) * scatter.n_readers * scatter.n_cases,
        difference=contrasts[0].mean * 2**0.5,
        reader_case=average.residual,
        error=jnp.asarray(error),
    )


def _estimate(kind: str, anova: CrossedAnova, scatter: Scatter) -> Estimate:
    table, j, k = anova.table, scatter.n_readers, scatter.n_cases
    dtype = table.df.dtype
    between_modalities = float(kind.endswith("bm"))
    of_mean = 2 * between_modalities * jnp.array([0, 0, 0, 1 / j, 1 / k, 1 / j / k], dtype)
    (terms, mean_terms), _ = table.solve(jnp.stack([jnp.array(VARIANCE_OF[kind], dtype), of_mean]))

    present = jnp.ones_like(anova.error) if scatter.present is None else scatter.present
    spread = reader_spread(anova.error, present * table.df[-1] / j, 1 - 1 / j) * 2
    if kind.startswith("br"):
        # The noise is then σ²_RC + σ²_ε = (MSRC + (I − 1) MSE) / I.
        pooled_df = present * (table.df[2] + table.df[-1]) / j
        spread = reader_spread(anova.reader_case + anova.error, pooled_df, 1 - 1 / j) * 2
    return Estimate(
        mean=between_modalities * anova.difference + 0.0,
        terms=terms,
        mean_terms=mean_terms,
        mean_floor=of_mean[-1] * table.sum_squares[-1] / table.df[-1],
        df=table.df,
        is_noise=jnp.array([name in ("reader_case", "error") for name in THREE_WAY]),
        spread=spread,
        estimable=jnp.array(True),
    )


def crossed_estimates(scatter: Scatter) -> Limits[Estimate]:
    """Within-modality kinds pool every modality; between-modality kinds compare the first two."""
    everything = pair = crossed_anova(scatter)
    if len(scatter.means) > 2:
        pair = crossed_anova(Scatter(scatter.means[:2], scatter.deviations[:2], scatter.n_cases, scatter.present))
    return Limits(
        **{kind: _estimate(kind, pair if kind.endswith("bm") else everything, scatter) for kind in VARIANCE_OF}
    )
