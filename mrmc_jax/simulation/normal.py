"""Models whose readings are normal given the readers: Normal-IG, the additive model, and their union."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mrmc_jax.simulation.draws import beta, gamma, normals
from mrmc_jax.simulation.model import Model, Shape, for_each_modality, mean_difference, modality_means, parameter, root

# Streams of one study's key. The Wishart path uses 16.
_PRECISIONS, _OFFSETS, _CASES, _READINGS, _CASE_BETA, _MODALITY_CASE_BETA = 1, 2, 3, 4, 5, 7


@dataclass(frozen=True)
class Effect:
    """The variance of an effect that all modalities share, and of each modality's own."""

    shared: Array
    own: Float[Array, " modality"]

    def stacked(self) -> Float[Array, " parts"]:
        return jnp.concatenate([self.shared[None], self.own])


@dataclass(frozen=True)
class Population:
    """A model in the terms of equation 4, with noise variances that may differ from reader to reader."""

    means: Float[Array, " modality"]
    offsets: Effect | None  # σ²_R, σ²_mR
    cases: Effect  # σ²_C, σ²_mC
    noise: Effect  # σ²_RC, σ²_ε, averaged over readers
    noise_shape: Effect | None  # the inverse-gamma shapes of the readers' noise variances
    case_betas: tuple[Any, Any] = (None, None)  # the (a, b) of case effects that are not normal

    @property
    def normal_cases(self) -> bool:
        return all(shapes is None for shapes in self.case_betas)


@dataclass(frozen=True)
class Panel:
    """One draw of the readers."""

    means: Float[Array, "modality reader"]
    shared_noise: Float[Array, " reader"]  # R_j
    own_noise: Float[Array, "modality reader"]  # [τR]_ij
    gammas: Any


def _correlated(shared: Array, own: list[Array], z: list[Array]) -> list[Array]:
    """Give standard normals the covariance shared·11ᵀ + diag(own), by its Cholesky factor in closed form.

    That takes one draw fewer than adding a shared effect to each: a third of all draws, with two modalities.
    """
    values: list[Array] = []
    carried: Any = 0
    shared = jnp.where(shared < 0, jnp.nan, shared)
    for variance, draw in zip(own, z, strict=True):
        total = shared + jnp.where(variance < 0, jnp.nan, variance)
        inverse = 1 / jnp.where(total == 0, 1, total)
        values.append(carried + root(total)[..., None] * draw)
        carried = carried + (shared * jnp.sqrt(inverse))[..., None] * draw
        shared = shared * variance * inverse
    return values


def draw_panel(key: Array, population: Population, n_readers: int, also: Array | None = None) -> Panel:
    """``also`` holds the shapes of further gamma draws: sharing one rejection loop halves its compile time."""

    def by_reader(values: Array) -> Array:
        return jnp.broadcast_to(values[:, None], (len(values), n_readers))

    means, noise = by_reader(population.means), by_reader(population.noise.stacked())
    if population.noise_shape is not None:
        shape = by_reader(population.noise_shape.stacked())
        draws = gamma(key, _PRECISIONS, shape.ravel() if also is None else jnp.append(shape, also))
        noise, also = noise * (shape - 1) / draws[: shape.size].reshape(shape.shape), draws[shape.size :]
    elif also is not None:
        also = gamma(key, _PRECISIONS, also)
    if population.offsets is not None:
        z = normals(key, _OFFSETS, len(means), (n_readers,), means.dtype)
        means = means + jnp.stack(_correlated(population.offsets.shared, list(population.offsets.own), z))
    return Panel(means, noise[0], noise[1:], also)


def case_effects(population: Population, z: list[Array]) -> list[Array]:
    """Each modality's normal case effects, from as many (column,) arrays of standard normals."""
    return _correlated(population.cases.shared, list(population.cases.own), z)


def deviations(panel: Panel, cases: list[Array], z: list[Array]) -> list[Array]:
    """Readings less their reader's mean, from one (reader, column) array of normals for each modality and replicate."""
    n_replicates = len(z) // len(cases)
    modality = [slot // n_replicates for slot in range(len(z))]
    noise = _correlated(panel.shared_noise, [panel.own_noise[i] for i in modality], z)
    return [values + cases[i][None] for values, i in zip(noise, modality, strict=True)]


def _standardised(key: Array, stream: int, shapes: Any, size: tuple[int, int], dtype: Any) -> Array:
    """Draws with mean 0 and variance 1: normal, or beta(a, b) moved and scaled."""
    if shapes is None:
        return normals(key, stream, 1, size, dtype)[0]
    a, b = (jnp.broadcast_to(value[:, None], size) for value in shapes)
    return (beta(key, stream, a, b) * (a + b) - a) * jnp.sqrt((a + b + 1) / (a * b))


class NormalGivenReaders(Model):
    """A model that a `Population` describes. That one description gives its draws, true values and precision."""

    def _population(self, n_modalities: int) -> Population:
        raise NotImplementedError

    def _effect(self, shared: str, own: str, n_modalities: int) -> Effect:
        return Effect(jnp.asarray(getattr(self, shared)), for_each_modality(own, getattr(self, own), n_modalities))

    def draw(self, key: Array, shape: Shape, dtype: Any) -> Array:
        n_readers, n_cases, n_modalities, n_replicates = shape
        population = self._population(n_modalities)
        panel = draw_panel(key, population, n_readers)
        if population.normal_cases:
            cases = case_effects(population, normals(key, _CASES, n_modalities, (n_cases,), dtype))
        else:
            shared = _standardised(key, _CASE_BETA, population.case_betas[0], (1, n_cases), dtype)
            own = _standardised(key, _MODALITY_CASE_BETA, population.case_betas[1], (n_modalities, n_cases), dtype)
            cases = list(root(population.cases.shared) * shared + root(population.cases.own)[:, None] * own)
        z = normals(key, _READINGS, n_modalities * n_replicates, (n_readers, n_cases), dtype)
        slots = [
            values + panel.means[slot // n_replicates, :, None]
            for slot, values in enumerate(deviations(panel, cases, z))
        ]
        return jnp.stack(slots, axis=-1).reshape(shape)

    def moments(self, n_modalities: int) -> dict[str, tuple[Any, Any]]:
        population = self._population(n_modalities)
        offsets = population.offsets or Effect(0 * population.noise.shared, 0 * population.noise.own)
        own = population.noise.own + offsets.own
        readers = 2 * (population.noise.shared + offsets.shared)
        difference = mean_difference(self, n_modalities)
        wrbm = own[:2].sum() + population.cases.own[:2].sum()
        return {
            "wrwm": (0.0, 2 * population.noise.own.mean()),
            "brwm": (0.0, readers + 2 * own.mean()),
            "wrbm": (difference, wrbm),
            "brbm": (difference, readers + wrbm),
        }


def _beta_shapes() -> Any:
    return dataclasses.field(default=None, metadata={"above": 0, "pair": True})


class NormalIG(NormalGivenReaders):
    """The Normal-inverse-gamma model of Wen and Gallas (2022), equations 14 to 16.

    X_ijkl = μ + τ_i + N(C_k, R_j) + N([τC]_ik, [τR]_ij). Readers differ in precision and have no offsets.
    Every ``modality_`` parameter takes one number, or one for each modality.

    Args:
        case_variance: σ²_C, a variance and never a standard deviation.
        modality_case_variance: σ²_τC.
        reader_shape, reader_scale: α_R > 1 and β_R, of R_j ~ InvG(α_R, β_R).
        modality_reader_shape, modality_reader_scale: α_τR > 1 and β_τR.
        mu: the grand mean.
        tau: each modality's effect, or one number: the test modality's shift from the others.
        case_beta, modality_case_beta: (a, b) to draw that case effect from a beta distribution, centred and
            scaled to the variance above. In the second, a and b are both numbers or both one for each modality.

    >>> import mrmc_jax as mj
    >>> round(float(mj.true_limits(mj.NormalIG(reader_shape=11)).brbm.variance), 4)
    1.4
    """

    case_variance: Any = parameter(0.4, least=0)
    modality_case_variance: Any = parameter(0.4, least=0, each=True)
    reader_shape: Any = parameter(6.0, above=1)
    reader_scale: Any = parameter(1.0, least=0)
    modality_reader_shape: Any = parameter(6.0, above=1, each=True)
    modality_reader_scale: Any = parameter(1.0, least=0, each=True)
    mu: Any = parameter(0.0)
    tau: Any = parameter(0.0, each=True)
    case_beta: Any = _beta_shapes()
    modality_case_beta: Any = _beta_shapes()

    def _population(self, n_modalities: int) -> Population:
        def betas(name: str, count: int) -> Any:
            pair = getattr(self, name)
            return None if pair is None else [for_each_modality(name, value, count) for value in pair]

        shape = self._effect("reader_shape", "modality_reader_shape", n_modalities)
        scale = self._effect("reader_scale", "modality_reader_scale", n_modalities)
        mean = jnp.where(shape.stacked() > 1, scale.stacked() / (shape.stacked() - 1), jnp.nan)
        return Population(
            means=modality_means(self.mu, self.tau, n_modalities),
            offsets=None,
            cases=self._effect("case_variance", "modality_case_variance", n_modalities),
            noise=Effect(mean[0], mean[1:]),
            noise_shape=shape,
            case_betas=(betas("case_beta", 1), betas("modality_case_beta", n_modalities)),
        )


class OffsetNormalIG(NormalIG):
    """Normal-IG with systematic reader offsets too, as real panels have. Sizing fits this model to a pilot.

    Args:
        reader_variance: σ²_R, of each reader's offset.
        modality_reader_variance: σ²_mR, of each reader's further offset in each modality.
    """

    reader_variance: Any = parameter(0.1, least=0)
    modality_reader_variance: Any = parameter(0.1, least=0, each=True)

    def _population(self, n_modalities: int) -> Population:
        offsets = self._effect("reader_variance", "modality_reader_variance", n_modalities)
        return dataclasses.replace(super()._population(n_modalities), offsets=offsets)


class Additive(NormalGivenReaders):
    """The additive (adapted Roe–Metz) model, equation 4: readers have offsets and are equally precise.

    The parameters are the variances σ²_R, σ²_C, σ²_RC, σ²_mR, σ²_mC and σ²_ε; the last three take one number,
    or one for each modality. ``mu`` and ``tau`` are as in `NormalIG`.
    """

    reader_variance: Any = parameter(0.1, least=0)
    case_variance: Any = parameter(0.4, least=0)
    reader_case_variance: Any = parameter(0.2, least=0)
    modality_reader_variance: Any = parameter(0.1, least=0, each=True)
    modality_case_variance: Any = parameter(0.4, least=0, each=True)
    error_variance: Any = parameter(0.2, least=0, each=True)
    mu: Any = parameter(0.0)
    tau: Any = parameter(0.0, each=True)

    def _population(self, n_modalities: int) -> Population:
        return Population(
            means=modality_means(self.mu, self.tau, n_modalities),
            offsets=self._effect("reader_variance", "modality_reader_variance", n_modalities),
            cases=self._effect("case_variance", "modality_case_variance", n_modalities),
            noise=self._effect("reader_case_variance", "error_variance", n_modalities),
            noise_shape=None,
        )
