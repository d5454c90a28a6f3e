"""`anova` and `limits`: check the arrays, then take the crossed or the general route."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from mrmc_jax.checks import KINDS, SUMS_OF_SQUARES, check_choice, resolve_multiplier
from mrmc_jax.errors import InputError
from mrmc_jax.estimation.comparisons import compare
from mrmc_jax.estimation.crossed import crossed_anova, crossed_estimates, scatter_of
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.results import Agreement, Anova, Limits, Sources
from mrmc_jax.estimation.table import THREE_WAY, TWO_WAY, divide

T = TypeVar("T")


def is_crossed(shape: tuple[int, ...], mask: Any) -> bool:
    """Whether Table 1 applies as printed. The shape has a replicate axis."""
    return mask is None and min(shape[:3]) > 1 and shape[3] == 1


def _as_array(name: str, values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"{name} is a NumPy masked array; pass plain arrays, with a mask that is true at the readings")
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array; mark gaps with a false mask") from None


def checked_mask(mask: Any, shape: tuple[int, ...]) -> Any:
    """The mask with a replicate axis, or None where it is known to hide nothing."""
    if mask is None:
        return None
    mask = mask if isinstance(mask, Tracer) else _as_array("mask", mask)
    if mask.dtype != bool:
        raise InputError(f"mask must be boolean, true where a reading exists; got dtype {mask.dtype}")
    if mask.shape != shape:
        raise InputError(f"mask has shape {mask.shape}, but the scores have shape {shape}")
    if not isinstance(mask, Tracer) and mask.all():
        return None
    return mask.reshape(*shape[:3], -1)


def estimates(scores: Array, mask: Array | None, ss: str) -> Limits[Estimate]:
    """Scores and mask have the axes (reader, case, modality, replicate)."""
    if is_crossed(scores.shape, mask):
        return crossed_estimates(scatter_of(scores[..., 0]))
    return compare(scores, jnp.ones(scores.shape, bool) if mask is None else mask, ss).limits


def agreements(parts: Limits[Estimate], multiplier: Array | float) -> Limits[Agreement]:
    return Limits(*(getattr(parts, kind).agreement(multiplier) for kind in KINDS))


@partial(jax.jit, static_argnames="ss")
def _limits(scores: Array, mask: Array | None, multiplier: float, ss: str) -> Limits[Agreement]:
    return agreements(estimates(scores, mask, ss), multiplier)


@partial(jax.jit, static_argnames="ss")
def _anova(scores: Array, mask: Array | None, ss: str) -> Anova:
    zero = jnp.zeros((), scores.dtype)
    sources: tuple[str, ...] = THREE_WAY
    if is_crossed(scores.shape, mask):
        crossed = crossed_anova(scatter_of(scores[..., 0]))
        table, modality = crossed.table, (crossed.modality_sum_squares, zero + scores.shape[2] - 1)
    elif scores.shape[2] > 2:
        raise InputError(
            f"anova takes {scores.shape[2]} modalities only from a fully crossed study with two or more readers "
            "and cases, no replicates and no traced mask; pass two at a time, as in scores[:, :, [0, 1]]"
        )
    else:
        found = compare(scores, jnp.ones(scores.shape, bool) if mask is None else mask, ss)
        modality = found.modality_row or (zero, zero)
        if found.brbm_table is None:
            table, sources = jax.tree.map(lambda leaf: leaf[0], found.table_each), TWO_WAY
        else:
            table = found.brbm_table

    def by_source(values: Array, of_modality: Array, absent: Array) -> Sources:
        rows = dict.fromkeys(THREE_WAY, absent) | dict(zip(sources, values, strict=False))
        return Sources(modality=of_modality, **rows)

    df, sum_squares = by_source(table.df, modality[1], zero), by_source(table.sum_squares, modality[0], zero)
    mean_squares = jax.tree.map(lambda s, d: jnp.where(d > 0, divide(s, d), jnp.nan), sum_squares, df)
    return Anova(df, sum_squares, mean_squares, by_source(table.components(), zero + jnp.nan, zero + jnp.nan))


def _call(kernel: Callable[[Array, Any], T], scores: Any, mask: Any) -> T:
    """Run a kernel on checked arrays, in the precision that the scores came in."""
    scores = scores if isinstance(scores, Array) else _as_array("scores", scores)
    if scores.ndim not in (3, 4) or 0 in scores.shape:
        raise InputError(
            f"scores must have the axes (reader, case, modality) and perhaps replicate; got shape {scores.shape}"
        )
    floating = jnp.issubdtype(scores.dtype, jnp.floating)
    if not floating and not jnp.issubdtype(scores.dtype, jnp.integer):
        raise InputError(f"scores must be real numbers; got dtype {scores.dtype}")
    mask = checked_mask(mask, scores.shape)
    scores = (scores if floating else scores.astype(float)).reshape(*scores.shape[:3], -1)

    if scores.dtype == np.float64 and not jax.enable_x64.value and not isinstance(mask, Tracer):
        # JAX would round these to float32 without a word, and cannot hold the float64 results.
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            return jax.device_get(kernel(scores, mask))
    if scores.dtype.itemsize < 4:
        wide = kernel(scores.astype(np.float32), mask)
        return jax.tree.map(lambda leaf: leaf if leaf.dtype == bool else leaf.astype(scores.dtype), wide)
    return kernel(scores, mask)


def anova(scores: ArrayLike, mask: ArrayLike | None = None, *, ss: str = "type2") -> Anova:
    """The three-way mixed-effect ANOVA of Wen and Gallas (2022), Table 1.

    Args:
        scores: readings with the axes (reader, case, modality), and perhaps replicate. With replicates the
            table is that of the cell means, and the error component is still that of a single reading.
        mask: true where a reading exists. An incomplete study takes one or two modalities.
        ss: the sums of squares of an incomplete study: "type2", "case-first" or "reader-first".

    >>> import numpy as np, mrmc_jax as mj
    >>> table = mj.anova(np.random.default_rng(0).normal(size=(5, 40, 2)))
    >>> float(table.df.error)
    156.0
    """
    return _call(partial(_anova, ss=check_choice("ss", ss, SUMS_OF_SQUARES)), scores, mask)


def limits(
    scores: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    coverage: float | None = None,
    multiplier: float | None = None,
    ss: str = "type2",
) -> Limits[Agreement]:
    """The four kinds of limits of agreement, mean ± multiplier · √V (Wen and Gallas 2022, equations 1 to 12).

    WRBM and BRBM are modality 0 minus modality 1. WRWM and BRWM pool all the modalities. Without replicates,
    WRWM is the model-based equation 9.

    Args:
        scores: readings with the axes (reader, case, modality), and perhaps replicate.
        mask: true where a reading exists. What stands under a false mask is never used.
        coverage: the share of differences between the limits, 0.95 by default.
        multiplier: the number of standard deviations, in place of ``coverage``.
        ss: the sums of squares of an incomplete study: "type2", "case-first" or "reader-first".

    >>> import numpy as np, mrmc_jax as mj
    >>> scores = np.random.default_rng(0).normal(size=(5, 40_000, 2))
    >>> round(float(mj.limits(scores).wrbm.variance), 1)
    2.0
    """
    options = {
        "multiplier": resolve_multiplier(coverage, multiplier),
        "ss": check_choice("ss", ss, SUMS_OF_SQUARES),
    }
    return _call(partial(_limits, **options), scores, mask)
