from dataclasses import dataclass

import jax
import numpy as np
import pytest

import mrmc_jax as mj
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.planning.sizing.designs import Shapes
from mrmc_jax.planning.sizing.search import search
from mrmc_jax.planning.sizing.simulator import Outcome
from mrmc_jax.records.sizing import PlannedDesign
from mrmc_jax.simulation.padded import PaddedCrossed, WishartStudies


@dataclass
class Formula:
    """A simulator whose power is known: it levels off at 1 − 1/J, and confirming trials find it ``lower`` less."""

    scale: float
    lower: float = 0.0
    cost_of_robustness: float = 0.0  # in power, which the quick path does not see
    panels = (3, 4, 6, 9, 15)
    shapes, batch, most_cases, has_wishart_guide = Shapes(PlannedDesign()), 2000, 1_000_000, True

    def power(self, j, k):
        return (1 - 1 / j) * k / (k + self.scale / j)

    def reports_wishart_at(self, k):
        return not self.cost_of_robustness

    def wishart(self, j, k, *, key, n_trials):
        return Outcome(self.power(j, k), 0.0, n_trials, None)

    def reported(self, j, k, *, key, n_trials):
        return Outcome(
            self.power(j, k) - self.lower * (n_trials > self.batch) - self.cost_of_robustness, 0.0, n_trials, None
        )


@pytest.mark.parametrize("seed", range(12))
def test_the_search_finds_what_trying_every_design_finds(seed):
    rng = np.random.default_rng(seed)
    goal, prices = (
        Formula(10 ** rng.uniform(1, 4.5), 0.01 * (seed % 3 == 1), 0.02 * (seed % 3 == 2)),
        rng.uniform(0, [500, 10, 1]),
    )

    def cost(j, k):
        return prices @ [j, k, 2 * j * k]

    rows, best = search(goal, 0.8, cost, jax.random.key(0))
    cases = np.arange(20, 1_000_000)
    cheapest = min(
        cost(j, cases[goal.power(j, cases) - goal.lower - goal.cost_of_robustness >= 0.8][0]) for j in (6, 9, 15)
    )
    assert [row.n_cases is None for row in rows] == [True, True, False, False, False]
    assert best.confirmed and best.outcome.power >= 0.8
    assert cheapest <= cost(best.n_readers, best.n_cases) <= 1.02 * cheapest


@pytest.mark.parametrize("loss", ["lower", "cost_of_robustness"])
def test_a_design_that_fails_its_confirmation_at_every_size_is_not_returned(loss):
    rows, best = search(Formula(100, **{loss: 0.2}), 0.8, lambda j, k: j * k, jax.random.key(0))
    assert best is None and all(row.n_cases is None for row in rows)


@dataclass
class Noisy(Formula):
    """Its trials succeed by chance. The runs of one key share their draws, as simulated studies do."""

    batch: int = 400  # of n_trials=2000
    has_wishart_guide: bool = True

    def reports_wishart_at(self, k):
        return False

    def run(self, power, key, n_trials):
        share = np.mean(np.random.default_rng(np.asarray(jax.random.key_data(key))).random(n_trials) < power)
        return Outcome(share, np.sqrt(share * (1 - share) / n_trials), n_trials, None)

    def wishart(self, j, k, *, key, n_trials):
        return self.run(self.power(j, 1.3 * k), key, n_trials)

    def reported(self, j, k, *, key, n_trials):
        return self.run(self.power(j, k), key, n_trials)

    drawn = reported


@pytest.mark.parametrize("guided", [True, False])
@pytest.mark.parametrize(("batch", "fewest_trials"), [(100, 500), (400, 1000), (2000, 1000)])
def test_every_row_rests_on_a_thousand_studies_or_all_that_were_asked_for(batch, fewest_trials, guided):
    rows, _ = search(Noisy(200, batch=batch, has_wishart_guide=guided), 0.8, lambda j, k: j * k, jax.random.key(0))
    assert min(row.outcome.n_trials for row in rows) >= fewest_trials


@pytest.mark.parametrize("guided", [True, False])
def test_a_rows_range_holds_the_exact_number_of_cases(guided):
    goal, held, widths = Noisy(600, has_wishart_guide=guided), [], {6: [], 9: [], 15: []}
    for seed in range(40):
        for row in search(goal, 0.8, lambda j, k: j * k, jax.random.key(seed))[0][2:]:
            j, (low, high) = row.n_readers, row.n_cases_range
            exact = 0.8 * goal.scale / j / (0.2 - 1 / j)
            assert row.n_cases is None or low <= row.n_cases <= (high or np.inf)
            held.append((low or np.inf) <= exact <= (high or np.inf))
            widths[j].append((high or np.inf) / (low or 1))
    assert np.mean(held) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(held))
    # Six readers level off at 83%, and fifteen at 93%.
    assert np.median(widths[6]) > 3 and np.median(widths[15]) < 1.5


def test_a_padded_study_has_the_mean_and_variance_of_the_study_itself():
    model, n = mj.OffsetNormalIG(reader_shape=12, modality_reader_shape=12, tau=1), 20_000
    studies = WishartStudies(model, PaddedCrossed(np.array(3.0), np.array(11.0), 5), None, Pairing("brbm"), 2)
    found = jax.jit(WishartStudies.estimates)(studies, jax.random.split(jax.random.key(3), n))
    exact, variances = mj.precision(model, n_readers=3, n_cases=11).brbm, found.terms.sum(1)
    checks = [
        (variances, exact.true_variance),
        ((variances - exact.true_variance) ** 2, exact.estimate_variance),
        ((found.mean - 1) ** 2, exact.mean_variance),
    ]
    for values, expected in checks:
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(n)
