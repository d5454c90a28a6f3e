"""Each reader's own limits, from the differences that they take part in.

Within readers, that is the study of this reader alone. Between readers, it is the BRBM of one fixed reader against a
panel of the rest. So every estimate and interval is one that `analyze` gives for those readings.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrmc_jax.analysis.comparisons import make_comparison
from mrmc_jax.analysis.fits import ComparisonFit, fit_anova
from mrmc_jax.analysis.inside import share_inside
from mrmc_jax.estimation.differences.listing import Scores
from mrmc_jax.estimation.pairing import Pairing, count_differences
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.comparison import ReaderComparison
from mrmc_jax.study.study import Study

_OTHER = "another reader"


def _is_first(fit: ComparisonFit, reader: int) -> bool:
    """Between modalities a reader is on the test's side, unless they read the reference alone."""
    return fit.kind != "BRBM" or bool(fit.counts[reader, :, 0].any())


def _sides(fit: ComparisonFit, reader: int, name: str) -> tuple[tuple[str, ...], list[int], np.ndarray]:
    """The names of the sides of a difference, their modalities, and the (reader, side) table of who is on each."""
    is_reader, modalities = np.arange(len(fit.scores)) == reader, list(range(len(fit.modalities)))
    if fit.pairing.same_reader:
        return fit.modalities, modalities, is_reader[:, None]
    if fit.pairing.same_modality:
        return (name, _OTHER), [0, 0], np.stack([is_reader, ~is_reader], axis=1)
    step = 1 if _is_first(fit, reader) else -1
    names = (f"{who} on {modality}" for who, modality in zip((name, _OTHER)[::step], fit.modalities, strict=True))
    return tuple(names), modalities, np.stack([is_reader, ~is_reader][::step], axis=1)


def _reader_fit(fit: ComparisonFit, reader: int, name: str, options: Options) -> ComparisonFit:
    """Only the readings that make a difference are kept."""
    # Every reader gets as many cases as the busiest one, their own first, so that one compilation serves them all.
    has_read = fit.anova.counts.sum(2) > 0
    cases = np.argsort(~has_read[reader], kind="stable")[: has_read.sum(1).max()]
    names, modalities, on_side = _sides(fit, reader, name)
    pairing = Pairing("brbm")
    if fit.pairing.same_reader:
        pairing = Pairing("wrwm", 0) if fit.pairing.same_modality else Pairing("wrbm")
    scores: Scores = np.where(on_side[:, None, :, None], fit.scores[:, cases][:, :, modalities], np.nan)
    scores[count_differences(pairing, np.sum(~np.isnan(scores), axis=3)) == 0] = np.nan
    if len(names) < len(fit.anova.names):  # an empty second modality gives the shape that is compiled already
        names, scores = (*names, ""), np.concatenate([scores, scores * np.nan], axis=2)
    clusters = None if fit.clusters is None else np.unique(fit.clusters[cases], return_inverse=True)[1]
    return ComparisonFit(fit_anova(names, scores, clusters, "auto", options.fixed_readers), pairing)


def reader_comparison(fit: ComparisonFit, reader: int, study: Study, options: Options) -> ReaderComparison:
    name = study.readers[reader]
    reader_fit = _reader_fit(fit, reader, name, options)
    comparison = make_comparison(reader_fit, share_inside(reader_fit, options), study, options)
    row = ReaderComparison(**vars(comparison), reader=name, is_first=_is_first(fit, reader))
    row = replace(row, kind=fit.kind, modalities=fit.modalities, note=None, anova=())
    return row if row.differences else replace(row, reason="they take part in no such difference", direction=None)


def reader_rows(fits: Sequence[ComparisonFit], study: Study, options: Options) -> tuple[ReaderComparison, ...]:
    """For each comparison that has differences of its own, but for a pooled one, a row for each reader."""
    return tuple(
        reader_comparison(fit, int(reader), study, options)
        for fit in fits
        if fit.support.differences and not fit.pairing.is_pooled
        for reader in np.flatnonzero(fit.counts.any((1, 2)))
    )
