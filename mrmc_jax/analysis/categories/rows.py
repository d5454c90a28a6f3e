"""Every index of agreement on categories, for every comparison, or the reason why the design has none."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mrmc_jax.analysis.categories.bounds import classical_bounds, robust_bounds
from mrmc_jax.analysis.categories.coefficients import Coefficient, coefficients
from mrmc_jax.analysis.categories.errors import variances_of
from mrmc_jax.analysis.categories.grading import Grading, grading_of
from mrmc_jax.analysis.categories.pairs import Pairs, pairs_of
from mrmc_jax.analysis.categories.ratios import ratio_of
from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.indices.index_estimate import UNBOUNDED, IndexEstimate, IndicesByName, Unavailable
from mrmc_jax.checks import as_scalar, check_number
from mrmc_jax.errors import InputError
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.records.analysis import Options, readings
from mrmc_jax.records.indices import Index
from mrmc_jax.records.scale import Scale
from mrmc_jax.study.study import Study

_UNTRANSFORMED = Scale(None)
# An index is of the order of 1, so a shorter interval is rounding error.
_NO_WIDTH = 1e-12


def checked_cutoffs(cutoffs: object) -> tuple[float, ...] | None:
    """One number, or several in increasing order."""
    if cutoffs is None:
        return None
    cutoffs = as_scalar(cutoffs)
    listed = (
        cutoffs if isinstance(cutoffs, Collection) and not isinstance(cutoffs, str | bytes | Mapping) else [cutoffs]
    )
    numbers = tuple(check_number("each of the cutoffs", cutoff) for cutoff in listed)
    if not numbers or any(low >= high for low, high in pairwise(numbers)):
        raise InputError(f"cutoffs must be one or more numbers, each larger than the one before; got {list(numbers)}")
    return numbers


def category_rows(
    fits: Sequence[ComparisonFit],
    study: Study,
    options: Options,
    cutoffs: tuple[float, ...] | None,
    weights: str | None,
) -> tuple[Index, ...]:
    """Pooled BRWM has none, since each of its modalities has its own."""
    grading = grading_of(readings(study, options.modalities, _UNTRANSFORMED), cutoffs, weights)
    return tuple(
        _record(name, fit, index)
        for fit in fits
        if fit.pairing != Pairing("brwm")
        for name, index in _comparison_indices(fit, study, grading, options).items()
    )


def _comparison_indices(fit: ComparisonFit, study: Study, grading: Grading, options: Options) -> IndicesByName:
    if reason := _why_no_indices(fit, grading):
        return dict.fromkeys(coefficients(not fit.pairing.same_modality), Unavailable(reason))
    categories = grading.categories(readings(study, fit.modalities, _UNTRANSFORMED))
    pairs = pairs_of(fit.pairing, categories, fit.cells, grading.disagreements)
    has_panel = bool(fit.sampled_panels)
    indices = pair_indices(pairs, options.tail, has_panel, options.intervals == "classical")
    if 2 not in fit.sampled_panels:
        return indices

    # Two readers say next to nothing of a population of readers, so the indices for those two alone are given too.
    fixed = pair_indices(pairs, options.tail, False, options.intervals == "classical")
    ordered: IndicesByName = {}
    for name, index in indices.items():
        ordered[name] = index
        if fixed[name].reason is None:
            ordered[f"{name}, these readers"] = fixed[name]
    return ordered


def _why_no_indices(fit: ComparisonFit, grading: Grading) -> str | None:
    if fit.pairing.is_model_based:
        return "no reading was repeated"
    if fit.support.differences == 0:
        return fit.reason
    return "every score is the same" if len(grading.disagreements) == 1 else None


def pair_indices(pairs: Pairs, tail: float, has_panel: bool, classical: bool) -> IndicesByName:
    """``has_panel`` says that the readers are a sample. The classical intervals cannot allow for that."""
    pairs = replace(pairs, cells=replace(pairs.cells, random_readers=has_panel))
    indices: IndicesByName = {}
    for name, coefficient in coefficients(not pairs.pairing.same_modality).items():
        if coefficient.needs_two_categories and len(pairs.disagreements) > 2:
            indices[name] = Unavailable("it needs two categories: give one cut-off")
        else:
            indices[name] = _index(coefficient, pairs, tail, classical and not has_panel)
    return indices


def _index(coefficient: Coefficient, pairs: Pairs, tail: float, classical: bool) -> IndexEstimate | Unavailable:
    ratio = ratio_of(coefficient, pairs)
    if not ratio.is_defined:
        return Unavailable(coefficient.why_undefined)
    value = 1 - ratio.value
    if np.count_nonzero(pairs.by_cluster(ratio.shares)) < 2:
        unit = "cluster" if np.ptp(pairs.case) else "case"
        return IndexEstimate(value, UNBOUNDED, f"all its pairs come from one {unit}")
    if classical:
        low, high = classical_bounds(ratio, tail)
        if high - low < _NO_WIDTH:
            return IndexEstimate(value, UNBOUNDED, "its classical standard error is zero")
    else:
        variances = variances_of(ratio)
        if pairs.cells.random_readers and not len(variances.readers):
            return IndexEstimate(value, UNBOUNDED, "one pair of readers cannot show how other pairs would agree")
        low, high = robust_bounds(ratio, variances, tail)
    return IndexEstimate(value, (1 - high, 1 - low))


def _record(name: str, fit: ComparisonFit, index: IndexEstimate | Unavailable) -> Index:
    record = Index(index=name, kind=fit.kind, comparison=fit.label, reason=index.reason)
    if isinstance(index, Unavailable):
        return record
    low, high = (None, None) if index.reason else map(float, index.ci)
    return replace(record, value=float(index.value), ci=(low, high))
