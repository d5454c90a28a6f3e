"""Which comparisons an analysis reports, and in what order."""

import numpy as np

from mrmc_jax.analysis.comparisons import FittedRow, PairFit
from mrmc_jax.analysis.compute import compute
from mrmc_jax.analysis.design import cluster_numbers
from mrmc_jax.records.analysis import Options
from mrmc_jax.study.study import Study


def fit_pairs(study: Study, scores: np.ndarray, options: Options) -> list[PairFit]:
    """One fit for each test modality with the reference. They share a shape, and so one compilation."""
    last, clusters = len(options.modalities) - 1, cluster_numbers(study) if study.clusters else None
    fits = []
    for chosen in [[index, last] for index in range(last)] or [[0]]:
        part, names = scores[:, :, chosen], tuple(options.modalities[index] for index in chosen)
        fits.append(PairFit(names, part, study, clusters, compute(part, clusters, options), options))
    return fits


def fit_rows(study: Study, scores: np.ndarray, options: Options) -> list[FittedRow]:
    """``scores`` come from `working_scores`."""
    fits = fit_pairs(study, scores, options)
    pairs = [part for part in fits if len(part.names) == 2]
    singles = [(part, 0) for part in fits] + [(part, 1) for part in pairs[:1]]
    rows = [*(part.wrbm() for part in pairs), *(part.brbm() for part in pairs)]
    rows += [*(part.brwm(index) for part, index in singles), *(part.pooled_brwm() for part in pairs)]
    if not pairs or np.sum(~np.isnan(scores), axis=3).max() > 1:
        return rows + [part.wrwm(index) for part, index in singles]
    return rows + [part.model_based_wrwm() for part in pairs]
