"""The variances behind the intervals of `categories`, against studies that are analysed again without a part."""

import numpy as np
import pytest

from mrmc_jax.analysis.categories.coefficients import coefficients
from mrmc_jax.analysis.categories.errors import variances_of
from mrmc_jax.analysis.categories.pairs import pairs_of
from mrmc_jax.analysis.categories.ratios import ratio_of
from mrmc_jax.analysis.cell_differences import cells_of
from mrmc_jax.estimation.pairing import Pairing

PAIRINGS = [Pairing("wrbm"), Pairing("brbm"), Pairing("brwm", 0), Pairing("wrwm", 0)]
NAMES = list(coefficients(True))


def simulated(n_readers, n_cases, gaps=0.0):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1, n_cases, 1, 1)) + rng.normal(0, 0.4, (n_readers, 1, 2, 1))
    values = values + rng.normal(0, 0.6, (n_readers, n_cases, 2, 2))
    return np.where(rng.random(values.shape) < gaps, np.nan, values > 0.4)


def ratio(pairing, name, categories):
    categories = categories[:, :, pairing.modalities]
    pairs = pairs_of(pairing, categories, cells_of(categories, None, False), 1 - np.eye(2))
    return ratio_of(coefficients(not pairing.same_modality)[name], pairs)


@pytest.mark.parametrize("pairing", PAIRINGS, ids=lambda pairing: pairing.kind)
@pytest.mark.parametrize("name", NAMES)
def test_a_cases_influence_is_the_change_from_one_more_copy(pairing, name):
    """Among 100 copies of the study, the terms of second order are about a hundredth of the change."""
    categories = simulated(4, 12, gaps=0.25)
    copies = np.tile(categories, (1, 100, 1, 1))
    before = ratio(pairing, name, copies).value
    changes = [ratio(pairing, name, np.hstack([copies, categories[:, [case]]])).value - before for case in range(4)]
    influence = ratio(pairing, name, categories).cluster_influence
    assert 100 * np.array(changes) == pytest.approx(influence[:4], abs=0.01 * np.abs(influence).max())


@pytest.mark.parametrize("pairing", PAIRINGS, ids=lambda pairing: pairing.kind)
@pytest.mark.parametrize("name", NAMES)
def test_the_readers_variance_is_tukeys_jackknife(pairing, name):
    """It is exact for the agreement, which is a mean. For a ratio it errs by the order of 1 / J."""
    n_readers = 20
    categories = simulated(n_readers, 30)
    left_out = [ratio(pairing, name, np.delete(categories, j, 0)).value for j in range(n_readers)]
    variance = variances_of(ratio(pairing, name, categories)).readers.sum()
    assert variance == pytest.approx(
        (n_readers - 1) * np.var(left_out), rel=1e-9 if name == "agreement" else 2 / n_readers
    )
