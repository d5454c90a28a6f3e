"""The ANOVA's estimates, made to hold for cases that are clustered or unlike, and for fixed readers."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike

from mrmc_jax.estimation import differences
from mrmc_jax.estimation.arrays import at, divide
from mrmc_jax.estimation.clusters import Clusters, by_cluster, effective_count, with_clusters
from mrmc_jax.estimation.differences import Differences
from mrmc_jax.estimation.estimate import Estimate, Influence
from mrmc_jax.estimation.fixed_readers import for_these_readers, without_reader_spread
from mrmc_jax.estimation.incomplete.cells import by_replicate, cell_means
from mrmc_jax.estimation.incomplete.prepared import Comparisons
from mrmc_jax.estimation.results import Limits
from mrmc_jax.estimation.seating import OWN_SEATS, Seating


def _heavy_tails(found: Differences) -> Array:
    """The kurtosis of the readers' residuals, each on their own scale, in standard errors above the normal's."""
    residuals, weights = found.about_cases
    present = (weights > 0).astype(weights.dtype)
    squares = found.about_each_reader(residuals, present) ** 2
    n, second, fourth = found.seating.by_reader(jnp.stack([present, squares, squares**2]))
    kurtosis = divide(n * fourth, second**2)
    varies = second > 1e-18 * n * found.squares.sum()  # by more than rounding error
    excess = jnp.sum(jnp.where(varies, n * (kurtosis - 3 * (n - 1) / (n + 1)), 0))
    df = n.sum() - present.max(1).sum()
    return divide(excess, n.sum()) * jnp.sqrt(df / 24)


def _influence(found: Differences, clusters: Clusters | None, fixed_readers: bool) -> Influence:
    total, share = found.squares.sum(), found.share
    of_cases = [share, divide(found.deviations, jnp.sqrt(total)), divide(found.squares - share * total, total)]
    shares, on_mean, on_variance = by_cluster(jnp.stack(of_cases), clusters)
    powers = jnp.stack([on_mean**2, on_mean * on_variance, on_variance**2, on_variance**3])
    mean_squares, products, squares, cubes = powers.sum(1)
    return Influence(
        count=effective_count(shares),
        heavy_tails=_heavy_tails(found),
        cases_alone=fixed_readers | ~found.panels.any(),
        mean_squares=mean_squares,
        products=products,
        squares=squares,
        cubes=cubes,
    )


def differences_of(
    kind: str, readings: Array, present: Array, fixed_readers: bool, seating: Seating = OWN_SEATS
) -> Differences:
    """From `by_replicate` of one or two modalities. With two, BRWM is pooled and WRWM model-based."""
    if kind == "wrwm" and readings.shape[1] == 1:
        return replace(differences.wrwm(readings[:, 0], present[:, 0]), seating=seating)
    of_cells = {
        "wrwm": partial(differences.model_based_wrwm, seating=seating),
        "brwm": partial(differences.brwm, by_pairs=fixed_readers),
        "wrbm": partial(differences.wrbm),
        "brbm": partial(differences.brbm),
    }
    return replace(of_cells[kind](cell_means(readings, present)), seating=seating)


def for_real_cases(
    estimate: Estimate, found: Differences, clusters: Clusters | None, fixed_readers: bool, type2: ArrayLike
) -> Estimate:
    """The ANOVA's estimate of one comparison, with all that robust intervals need from its `differences_of`."""
    if fixed_readers:
        estimate = without_reader_spread(estimate) if found.about_readers else for_these_readers(found)
    if clusters is not None:
        estimate = with_clusters(estimate, found, clusters, random=not fixed_readers, type2=type2)
    return replace(estimate, influence=_influence(found, clusters, fixed_readers))


@register_dataclass
@dataclass(frozen=True)
class RowEstimates:
    """The estimates that an analysis of one or two modalities reports, by kind."""

    both: dict[str, Estimate]  # between the modalities, or pooled over them; WRWM is model-based
    stacks: dict[str, Estimate]  # by modality; WRWM is there if there is a replicate axis

    @cached_property
    def each(self) -> list[dict[str, Estimate]]:
        """Within each modality. The host cuts the stacks, since every cut would be a step to compile."""
        return [at(self.stacks, index) for index in range(len(self.stacks["brwm"].mean))]


def rows_for_real_cases(
    found: Comparisons[Estimate],
    scores: Array,
    mask: Array,
    clusters: Clusters | None,
    fixed_readers: bool,
    type2: Limits[Array],
    seating: Seating = OWN_SEATS,
) -> RowEstimates:
    readings, present = by_replicate(scores, mask)
    stacks = {"brwm": found.brwm_each} | ({} if found.wrwm_each is None else {"wrwm": found.wrwm_each})

    def made(estimate: Estimate, kind: str, readings: Array, present: Array) -> Estimate:
        own = differences_of(kind, readings, present, fixed_readers, seating)
        return for_real_cases(estimate, own, clusters, fixed_readers, getattr(type2, kind))

    def within(estimates: dict[str, Estimate], readings: Array, present: Array) -> dict[str, Estimate]:
        return {kind: made(estimate, kind, readings[:, None], present[:, None]) for kind, estimate in estimates.items()}

    limits = vars(found.limits) if scores.shape[2] > 1 else {}
    return RowEstimates(
        both={kind: made(estimate, kind, readings, present) for kind, estimate in limits.items()},
        stacks=jax.vmap(within, (0, 1, 1))(stacks, readings, present),
    )
