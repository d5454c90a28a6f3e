"""The range of sizes that a pilot leaves open."""

import json
import warnings

import jax
import numpy as np
import pytest
from analysis.studies import default_options
from scipy import stats

import mrmc_jax as mj
from mrmc_jax.estimation.crossed import crossed_estimates, scatter_of
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.inference.intervals import confidence_intervals
from mrmc_jax.inference.normal import panel_error
from mrmc_jax.planning.sizing.pilot.fit import Pilot
from mrmc_jax.planning.sizing.pilot.populations import N_DRAWS
from mrmc_jax.records.sizing import PlannedDesign

Z = stats.norm.isf(0.025)
# Of the share of the draws that lie beyond a bound of a 95% interval.
TAIL_SE = np.sqrt(0.025 * 0.975 / N_DRAWS)


def size(scores, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = mj.size(mj.Study.from_scores(scores), intervals="normal", **options)
    assert [str(warning.message) for warning in caught] == list(plan.warnings)
    return plan, " ".join(repr(plan).split())


def one_reader(n):
    """Differences with the mean 1 and the standard deviation 2."""
    rng = np.random.default_rng(1)
    differences = 1 + 2 * stats.zscore(rng.standard_normal(n), ddof=1)
    return np.stack([differences, np.zeros(n)], -1)[None] + rng.normal(0, 9, (1, n, 1))


def panel(seed, offsets=0.4):
    normal = np.random.default_rng(seed).standard_normal
    return 3 * normal((1, 60, 1)) + offsets * normal((8, 1, 2)) + 0.5 * normal((1, 60, 2)) + normal((8, 60, 2))


def comparison(scores):
    study = mj.Study.from_scores(scores)
    return Pilot.of(study, default_options(study)).fit(Pairing("wrbm"), PlannedDesign(), (8,)).comparison


def test_one_readers_range_is_that_of_the_noncentral_t_over_the_pilots_t_and_chi_square():
    m, rng = 200, np.random.default_rng(0)
    plan, text = size(one_reader(m), margin=6.2)
    sd = 2 * np.sqrt((m - 1) / rng.chisquare(m - 1, 40_000))
    distance = (6.2 - 1) / sd + rng.standard_normal(len(sd)) / np.sqrt(m)  # the other margin is far off

    def share_with_the_power(n):
        above = Z * (np.sqrt((n - 1) / stats.chi2.ppf(0.025, n - 1)) - 1)
        outer = Z + np.hypot(stats.t.isf(0.025, n - 1) / n**0.5, above)
        return np.mean(stats.nct.sf(outer * n**0.5, n - 1, distance * n**0.5) >= 0.8)

    low, high = plan.n_cases_ci
    assert [share_with_the_power(low), share_with_the_power(high)] == pytest.approx([0.025, 0.975], abs=3 * TAIL_SE)
    assert f"the need for 1 reader at {low} to {high} cases" in text and not plan.warnings
    assert plan.reader_share is None and "not estimated for fixed readers or a lone one" in text
    assert json.loads(json.dumps(plan.to_dict()))["n_cases_ci"] == [low, high]


@pytest.mark.parametrize(("margin", "has_answer"), [(5.3, True), (4.7, False)])
def test_a_pilot_whose_limit_may_lie_on_either_side_of_the_margin_is_too_small(margin, has_answer):
    """The upper limit is 4.92, with a 95% interval from 4.5 to 5.4."""
    plan, text = size(one_reader(200), margin=margin)
    assert (plan.n_cases is not None) == has_answer and plan.n_cases_ci[0] >= 20 and plan.n_cases_ci[1] is None
    assert "too small to size this study" in plan.warnings[-1] and "may lie outside the margin" in plan.warnings[-1]
    assert "may be out of reach however many cases are read" in text


def test_a_pilot_that_rules_the_margin_out_is_not_too_small():
    plan, text = size(one_reader(200), margin=4.2)
    assert plan.n_cases_ci == (None, None) and not plan.warnings
    assert "shows that no number of cases is enough for 1 reader" in text


def test_a_width_that_the_panel_may_never_give_is_put_down_to_the_readers():
    plan, text = size(panel(0), width=1.9, n_readers=8, n_trials=2000)
    assert plan.n_cases and plan.n_cases_ci[1] is None
    assert "the readers may differ too much for a panel of 8" in plan.warnings[-1]
    low, high = plan.reader_share_ci
    assert f"{plan.reader_share:.1%} of the variance of a difference ({low:.1%} to {high:.1%})" in text


def test_the_readers_share_is_that_of_the_two_way_table_and_its_pivots():
    scores, rng = panel(0), np.random.default_rng(0)
    d = scores[..., 0] - scores[..., 1]
    (j, k), residuals = d.shape, d - d.mean(0) - d.mean(1, keepdims=True) + d.mean()
    df = np.array([j - 1, k - 1, (j - 1) * (k - 1)])
    mean_squares = np.array([k * d.mean(1).var(ddof=1), j * d.mean(0).var(ddof=1), np.sum(residuals**2) / df[2]])

    def share(readers, cases, error):
        return (readers - error) / k / ((readers - error) / k + (cases - error) / j + error)

    pilot, pivots = comparison(scores), share(*(mean_squares * df / rng.chisquare(df, (100_000, 3))).T)
    assert pilot.estimated().reader_share[0] == pytest.approx(share(*mean_squares), rel=1e-9)
    bounds = np.quantile(pilot.draw(0, Z, "robust").reader_share, [0.025, 0.975])
    assert [np.mean(pivots < bound) for bound in bounds] == pytest.approx([0.025, 0.975], abs=3 * TAIL_SE)


def test_the_populations_have_the_pilots_robust_interval_for_v():
    scores = panel(1) * np.exp(0.5 * np.random.default_rng(1).standard_normal((1, 60, 1)))
    pilot = comparison(scores)
    expected = confidence_intervals(pilot.estimate, Z, 0.025, "robust").variance
    assert np.quantile(pilot.draw(0, Z, "robust").variance, [0.025, 0.975]) == pytest.approx(expected, rel=0.01)


def test_equal_readers_noise_varies_by_chance_as_much_as_is_taken_away():
    """E e² = (2 / df) f / (f − 1). With four readers that factor is 1.5."""
    studies = np.random.default_rng(0).standard_normal((4000, 4, 30, 2))
    noise, error, _ = jax.jit(jax.vmap(lambda y: panel_error(crossed_estimates(scatter_of(y)).wrbm)))(studies)
    squares = np.asarray((noise * error / noise.mean()) ** 2)
    assert squares.mean() == pytest.approx(2 / (3 * 29) * 1.5, abs=4 * squares.std() / np.sqrt(len(squares)))
