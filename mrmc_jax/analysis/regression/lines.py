"""The lines that an analysis was asked for."""

from collections.abc import Sequence

import numpy as np

from mrmc_jax.analysis.fits import ComparisonFit
from mrmc_jax.analysis.regression.fit import regression
from mrmc_jax.records.analysis import Options
from mrmc_jax.records.regression import Regression

ONE_MODALITY = "it needs a test modality and a reference"


def regressions(fits: Sequence[ComparisonFit], options: Options) -> tuple[Regression, ...]:
    """One for each test modality."""
    if options.regression is None:
        return ()
    if options.reference is None:
        return (Regression(method=options.regression, comparison=options.tests[0], cases=0, reason=ONE_MODALITY),)
    levels = None if options.at is None else np.array(options.at)
    return tuple(
        regression(fit, options, options.regression, levels, options.error_ratio) for fit in fits if fit.kind == "WRBM"
    )
