"""Every index of every comparison, or the reason why the design has none."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.indices.coefficients import (
    coefficient_of_variation,
    measurement_error,
    repeatability,
    reproducibility,
)
from mrmc_jax.analysis.indices.concordance import concordance
from mrmc_jax.analysis.indices.deviations import DEVIATIONS, deviation_indices
from mrmc_jax.analysis.indices.index_estimate import (
    IndexEstimate,
    IndicesByName,
    Unavailable,
)
from mrmc_jax.analysis.indices.interchangeability import interchangeability
from mrmc_jax.analysis.indices.intraclass import ICCS, between_reader_iccs, within_reader_icc
from mrmc_jax.analysis.indices.retest import RETEST_ICCS, retest_iccs
from mrmc_jax.analysis.indices.sd_ratio import sd_ratio
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.indices import IN_UNITS_OF_A_DIFFERENCE, Index
from mrmc_jax.records.scale import Scale

_NAMES = {
    "WRBM": ("CCC", *DEVIATIONS),
    "BRBM": ("interchangeability", "CCC", *DEVIATIONS),
    "BRWM": (*ICCS, "CCC", "RDC", *DEVIATIONS),
    "WRWM": ("ICC(1)", "RC", "wCV", *DEVIATIONS),
}
_NO_REPEATS = Unavailable("no reading was repeated")
_ONE_MODALITY = Unavailable("it needs two modalities")


def all_indices(fits: Sequence[ComparisonFit], options: Options) -> tuple[Index, ...]:
    """Pooled BRWM has none, since each of its modalities has its own.

    Those of test and retest and the SD ratios come last, for programs that take the rows by position.
    """
    records = [
        _index_record(name, fit.kind, fit.label, index, options)
        for fit in fits
        if fit.pairing != Pairing("brwm")
        for name, index in _comparison_indices(fit, options).items()
    ]
    if options.reference is None:
        records.append(_index_record("interchangeability", "BRBM", options.tests[0], _ONE_MODALITY, options))
    records += [
        _index_record(name, fit.kind, fit.label, index, options)
        for fit in fits
        if fit.kind == "WRWM"
        for name, index in _retest_indices(fit, options).items()
    ]
    records += [
        _index_record(name, kind, " / ".join(filter(None, (test, options.reference))), index, options)
        for kind in ("BRWM", "WRWM")
        for test in options.tests
        for name, index in _sd_ratios(fits, kind, test, options).items()
    ]
    return tuple(records)


def _comparison_indices(fit: ComparisonFit, options: Options) -> IndicesByName:
    if fit.pairing.is_model_based:
        return dict.fromkeys(("RC", "wCV"), _NO_REPEATS)
    if fit.support.cases < 2:
        return dict.fromkeys(_NAMES[fit.kind], Unavailable(str(fit.reason)))
    indices = _correlations_and_interchangeability(fit, options) | deviation_indices(fit, options)
    if fit.kind == "BRWM":
        indices["RDC"] = reproducibility(fit, options)
    elif fit.kind == "WRWM":
        indices["RC"] = repeatability(fit, options)
        indices["wCV"] = coefficient_of_variation(fit, options)

    fixed = _correlations_and_interchangeability(fit.with_fixed_readers, options) if 2 in fit.sampled_panels else {}
    return _with_these_readers({name: indices[name] for name in _NAMES[fit.kind]}, fixed)


def _retest_indices(fit: ComparisonFit, options: Options) -> IndicesByName:
    """A modality without repeated readings has no rows for the two ICCs, whose names are then BRWM's alone."""
    if fit.pairing.is_model_based:
        return dict.fromkeys(("SEM", "MDC"), _NO_REPEATS)
    if fit.support.cases < 2:
        iccs = RETEST_ICCS if fit.support.cases else ()
        return dict.fromkeys((*iccs, "SEM", "MDC"), Unavailable(str(fit.reason)))
    fixed = retest_iccs(fit.with_fixed_readers, options) if 2 in fit.sampled_panels else {}
    errors: IndicesByName = {"SEM": measurement_error(fit, options), "MDC": repeatability(fit, options)}
    return _with_these_readers(retest_iccs(fit, options) | errors, fixed)


def _sd_ratios(fits: Sequence[ComparisonFit], kind: str, test: str, options: Options) -> IndicesByName:
    if options.reference is None:
        return {"SD ratio": _ONE_MODALITY}
    of_kind = {fit.modalities: fit for fit in fits if fit.kind == kind}
    if (test,) not in of_kind:
        return {"SD ratio": _NO_REPEATS}
    first, second = of_kind[test,], of_kind[options.reference,]
    fixed: IndicesByName = {}
    if 2 in first.sampled_panels + second.sampled_panels:
        fixed["SD ratio"] = sd_ratio(first.with_fixed_readers, second.with_fixed_readers, options)
    return _with_these_readers({"SD ratio": sd_ratio(first, second, options)}, fixed)


def _with_these_readers(indices: IndicesByName, fixed: IndicesByName) -> IndicesByName:
    """Two readers say next to nothing of a population of readers, so the indices for those two alone are given too."""
    ordered: IndicesByName = {}
    for name, index in indices.items():
        ordered[name] = index
        if name in fixed and fixed[name].reason is None:
            ordered[f"{name}, these readers"] = fixed[name]
    return ordered


def _correlations_and_interchangeability(fit: ComparisonFit, options: Options) -> IndicesByName:
    if fit.kind == "WRWM":
        return {"ICC(1)": within_reader_icc(fit, options)}
    indices: IndicesByName = {"CCC": concordance(fit, options)}
    if fit.kind == "BRWM":
        indices |= between_reader_iccs(fit, options)
    elif fit.kind == "BRBM":
        indices["interchangeability"] = interchangeability(fit, options)
    return indices


def _index_record(name: str, kind: str, label: str, index: IndexEstimate | Unavailable, scale: Scale) -> Index:
    """In the units that a user reads, with None for an end that cannot be given."""
    record = Index(index=name, kind=kind, comparison=label, reason=index.reason)
    if isinstance(index, Unavailable):
        return record
    numbers, is_difference = np.array([index.value, *index.ci], float), name in IN_UNITS_OF_A_DIFFERENCE

    def converted(convert: Callable[[np.ndarray], np.ndarray]) -> list[float | None]:
        return [float(new) if math.isfinite(old) else None for old, new in zip(numbers, convert(numbers), strict=True)]

    if is_difference and scale.in_ratios:
        ratio, low, high = converted(scale.back)
        record = replace(record, ratio=ratio, ratio_ci=(low, high))
    value, low, high = converted(scale.reported if is_difference else np.asarray)
    return replace(record, value=value, ci=(low, high), sentence=index.sentence)
