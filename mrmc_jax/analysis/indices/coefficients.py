"""QIBA's repeatability and reproducibility coefficients, the SEM, and the within-subject coefficient of variation.

The definitions and the classical intervals are those of Raunig et al. (2015). z is the multiplier of the limits.
"""

from dataclasses import replace

import numpy as np

from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.gaps import mean_of
from mrmc_jax.analysis.indices.bounds import hull, mean_square_factors, normal_differences
from mrmc_jax.analysis.indices.index_estimate import IndexEstimate, Unavailable, without_interval
from mrmc_jax.estimation.differences.listing import Scores
from mrmc_jax.inference.quantiles import chi_square_factors
from mrmc_jax.records.analysis import Options


def reproducibility(fit: ComparisonFit, options: Options) -> IndexEstimate | Unavailable:
    """RDC = z √V, which is BRWM's limit. Its classical interval takes the readers as equally precise."""
    if fit.estimate is None:
        return Unavailable(str(fit.reason))
    if not fit.varies:
        return without_interval(fit, 0.0)
    normal = normal_differences(replace(fit.estimate, noise_shares=fit.estimate.noise_shares * 0), options)
    low, high = options.multiplier * np.array(normal.sd_ci)
    return IndexEstimate(options.multiplier * normal.sd, (low, high))


def measurement_error(fit: ComparisonFit, options: Options) -> IndexEstimate:
    """SEM = s, the standard deviation among replicates.

    In the table of cases by occasions s² = σ²_occasion + σ²_error, so this is the SEM for agreement of de Vet et al.
    (2006). Their smallest detectable change, z √2 SEM, is `repeatability`.
    """
    return _replicate_sd(fit, options)


def repeatability(fit: ComparisonFit, options: Options) -> IndexEstimate:
    """RC = z √2 s, where s is the standard deviation among replicates. Drift between them counts as error."""
    sd, factor = _replicate_sd(fit, options), options.multiplier * np.sqrt(2)
    return replace(sd, value=factor * sd.value, ci=(factor * sd.ci[0], factor * sd.ci[1]))


def coefficient_of_variation(fit: ComparisonFit, options: Options) -> IndexEstimate | Unavailable:
    """wCV is the s of the scores over their cell's mean. These are the scores themselves, whatever the transform."""
    scores = options.back(fit.scores)
    means, repeated = mean_of(scores, 3), fit.counts > 1
    if np.nanmin(scores) < 0 or np.any(repeated & (means == 0)):
        return Unavailable("it needs scores that are not negative, and a mean above zero for every case")
    return _replicate_sd(fit, options, scores / np.where(means == 0, 1, means)[..., None])


def _replicate_sd(fit: ComparisonFit, options: Options, other_scores: Scores | None = None) -> IndexEstimate:
    """s² = Σ (x − its cell's mean)² / ν, with ν = Σ (n − 1) over the cells. Its classical bounds are ν s² / χ²(ν).

    The robust interval, and that for clusters, also holds the one that WRWM's mean squared difference implies.
    """
    scores = fit.scores if other_scores is None else other_scores
    df = np.maximum(fit.counts - 1, 0).sum()
    variance = np.nansum((scores - mean_of(scores, 3)[..., None]) ** 2) / df
    if fit.estimate is None or not fit.varies:
        return without_interval(fit, np.sqrt(variance))
    below, above = chi_square_factors(np.asarray(df, float), options.tail)
    factors = float(1 - below), float(1 + above)
    if options.intervals == "robust" or fit.support.clusters:
        estimate = fit.estimate if other_scores is None else fit.refit(other_scores)
        if estimate.variance > 0:
            factors = hull(factors, mean_square_factors(estimate, options))
    low, high = np.sqrt(variance * np.array(factors))
    return IndexEstimate(np.sqrt(variance), (low, high))
