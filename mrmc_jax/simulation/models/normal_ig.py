"""The paper's Normal-inverse-gamma model, and the same with reader offsets."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from mrmc_jax.simulation.models.base import Parameter, for_each_modality, modality_means, parameter
from mrmc_jax.simulation.models.population import Effect, NormalGivenReaders, Population


def _beta_shapes() -> Parameter:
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

    case_variance: Parameter = parameter(0.4, least=0)
    modality_case_variance: Parameter = parameter(0.4, least=0, each=True)
    reader_shape: Parameter = parameter(6.0, above=1)
    reader_scale: Parameter = parameter(1.0, least=0)
    modality_reader_shape: Parameter = parameter(6.0, above=1, each=True)
    modality_reader_scale: Parameter = parameter(1.0, least=0, each=True)
    mu: Parameter = parameter(0.0)
    tau: Parameter = parameter(0.0, each=True)
    case_beta: Parameter = _beta_shapes()
    modality_case_beta: Parameter = _beta_shapes()

    def _population(self, n_modalities: int) -> Population:
        def betas(name: str, count: int) -> list[Array] | None:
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

    reader_variance: Parameter = parameter(0.1, least=0)
    modality_reader_variance: Parameter = parameter(0.1, least=0, each=True)

    def _population(self, n_modalities: int) -> Population:
        offsets = self._effect("reader_variance", "modality_reader_variance", n_modalities)
        return dataclasses.replace(super()._population(n_modalities), offsets=offsets)
