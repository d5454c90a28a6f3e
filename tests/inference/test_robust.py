"""Robust intervals: each term against the formulas of the manual, and their levels on data that are not normal."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mrmc_jax.estimation.api import design_of, estimates
from mrmc_jax.estimation.incomplete.cells import by_replicate
from mrmc_jax.estimation.real_cases import differences_of, for_real_cases
from mrmc_jax.inference import robust
from mrmc_jax.inference.decisions import agreement_p_value, within_margin
from mrmc_jax.inference.intervals import intervals, on_host

Z, TAIL, N_TRIALS = stats.norm.ppf(0.975), 0.025, 4000


@partial(jax.jit, static_argnames=("kind", "fixed"))
def _estimates(studies, clusters, kind, fixed):
    def one(scores):
        anova = getattr(estimates(scores, design_of(scores, None, "type2")), kind)
        readings = by_replicate(scores, jnp.ones(scores.shape, bool))
        return for_real_cases(anova, differences_of(kind, *readings, fixed), clusters, fixed, type2=True)

    return jax.vmap(one)(studies[..., None])


def estimated(studies, kind="wrbm", fixed=False, clusters=None):
    return on_host(_estimates(studies, clusters, kind, fixed))


def of_differences(d, fixed):
    return jax.tree.map(lambda leaf: leaf[0], estimated(np.stack([d, 0 * d], axis=2)[None], fixed=fixed))


def by_the_manual(d, row):
    """The intervals of the lower and the upper limit, from (reader, case) differences and their normal intervals."""
    (j, k), normal, variance = d.shape, intervals(row, Z, TAIL, "normal"), row.variance
    residuals = d - d.mean(0) - d.mean(1, keepdims=True) + d.mean()
    terms, df = np.array([d.var(ddof=1)]), np.array([k - 1])
    if j > 1:
        df = np.array([k - 1, (j - 1) * (k - 1)])
        terms = np.array([d.mean(0).var(ddof=1), np.sum(residuals**2) / df[1] * (1 - 1 / j - 1 / k)])
    nu = variance**2 / np.sum(terms**2 / df)

    v = np.mean((d - d.mean()) ** 2, axis=0)
    e, rho = stats.sem(v) / v.mean(), np.corrcoef(d.mean(0), v)[0, 1]
    rho = np.sign(rho) * max(abs(rho) - np.sqrt(3 / k) / 2, 0)
    evidence = np.clip((e**2 * nu / 2 - 1 - (j > 1) * (3 / np.sqrt(k) + 20 / k)) / 0.4, 0, 1)
    if j > 1:
        excess = np.mean(stats.kurtosis(residuals, axis=1, fisher=False)) - 3 * (k - 1) / (k + 1)
        evidence = max(evidence, np.clip(excess * np.sqrt((j - 1) * k / 24) - 1.5, 0, 1))
    skewness = max(stats.skew(v), 0) * (2 * Z**2 + 1) / (6 * np.sqrt(k))
    reach = np.hypot(e * (stats.t.isf(TAIL, k - 1) + skewness), Z * evidence * min(max(80 / nu, 4 / k), 0.35))
    weight, reach = (1, max(reach, Z * min(36 / nu, 0.24))) if j == 1 else (evidence, reach)

    half, t_error = Z * np.sqrt(variance), np.ptp(normal.mean) / 2
    of_mean = min(Z * np.sqrt(variance * d.mean(0).var() / k / v.mean()), t_error)
    found = {}
    sides = [
        (-1, 1 - np.exp(-Z * e), Z * np.sqrt(max(row.mean_terms.sum(), row.mean_floor))),
        (1, np.expm1(reach), t_error),
    ]
    for (side, margin, from_mean), bound in zip(sides, normal.variance, strict=True):
        of_cases = np.sum((terms * (df / stats.chi2.ppf(0.5 - side * 0.475, df) - 1)) ** 2)
        extra = weight * max((variance * margin) ** 2 - of_cases, 0)
        squares = np.array([(bound - variance) ** 2, of_cases]) + extra
        whole, cases = np.abs(Z * np.sqrt(variance + side * np.sqrt(squares)) - half)
        for limit in (-1, 1):
            together = 2 * weight * max(limit * rho, 0) * of_mean * cases
            found[limit, limit * side] = d.mean() + limit * (half + side * np.sqrt(from_mean**2 + whole**2 + together))
    return [found[key] for key in sorted(found)]


@cache
def examples():
    """Between them, these studies make every term count."""
    rng = np.random.default_rng(4)
    one = [rng.normal(size=(1, 100)), -rng.lognormal(0, 0.6, (1, 100)), rng.gamma(6, size=(1, 100))]
    several = [rng.standard_t(df, (5, 50)) for df in (4, 6, 8, 10, 10, 12)]
    several += [0.5 * rng.normal(size=(5, 50)) + rng.gamma(shape, size=50) / shape**0.5 for shape in (1, 2, 3, 4)]
    several.append(rng.normal(size=(40, 20)) * rng.lognormal(0, 0.5, 20))
    return [(d, of_differences(d, fixed=len(d) == 1)) for d in one + several]


def disagreements():
    pairs = [(intervals(row, Z, TAIL, "robust"), by_the_manual(d, row)) for d, row in examples()]
    return sum(not np.allclose([*found.lower, *found.upper], expected, rtol=1e-6) for found, expected in pairs)


def test_the_intervals_are_those_of_the_manual():
    assert disagreements() == 0


TERMS = [
    *("_evidence_among_cases", "_evidence_among_readings", "_skewness_term", "_unseen_case", "_least_error"),
    *("_unseen_cluster", "_by_chance", "_correlation", "_lower_margin", "t_quantile"),
]


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("factor", [0, 0.5])
def test_that_comparison_fails_without_any_one_term_or_with_half_of_it(term, factor, monkeypatch):
    whole = getattr(robust, term)
    monkeypatch.setattr(robust, term, lambda *arguments: factor * whole(*arguments))
    assert disagreements() > 0


def test_a_robust_interval_holds_the_normal_one_and_its_p_value_is_its_level():
    for _, row in examples():
        wide, narrow = (intervals(row, Z, TAIL, method) for method in ("robust", "normal"))
        for name, (low, high) in vars(narrow).items():
            assert getattr(wide, name)[0] <= low and high <= getattr(wide, name)[1]
        margin = (wide.lower[0], wide.upper[1] + 1)
        assert agreement_p_value(row, Z, margin, "robust") == pytest.approx(TAIL, rel=1e-6)
        assert not within_margin(wide, margin)


def noise(name, rng, shape):
    """Readings whose differences have the mean 0 and the variance 2."""
    by_case = (shape[0], 1, shape[2], 1)
    if name == "counts":
        return rng.poisson(rng.gamma(1.5, 4, by_case), shape) / np.sqrt(6)
    if name == "t":
        return rng.standard_t(5, shape) * np.sqrt(3 / 5)
    scales = {
        "normal": 1,
        "hard cases": np.exp(0.5 * rng.normal(size=by_case) - 0.25),
        "blunders": np.where(rng.random(shape) < 0.02, 5, 1) / np.sqrt(1.48),
    }
    return scales[name] * rng.normal(size=shape)


def rates(row, method, mean=0.0, variance=2.0):
    """The coverage of the upper limit, and how often its outer bound is too low."""
    (low, high), limit = intervals(row, Z, TAIL, method).upper, mean + Z * np.sqrt(variance)
    return np.mean((low < limit) & (limit < high)), np.mean(high < limit)


def assert_meets(found, coverage, false_agreement):
    assert found[0] >= coverage - 3 * np.sqrt(coverage * (1 - coverage) / N_TRIALS)
    assert found[1] <= false_agreement + 3 * np.sqrt(false_agreement * (1 - false_agreement) / N_TRIALS)


@pytest.mark.parametrize("name", ["hard cases", "counts", "t", "blunders"])
@pytest.mark.parametrize(("n_readers", "n_cases", "kind"), [(10, 50, "wrbm"), (1, 100, "wrbm"), (2, 100, "brwm")])
def test_levels_on_data_that_are_not_normal(name, n_readers, n_cases, kind):
    fixed = n_readers < 5
    row = estimated(noise(name, np.random.default_rng(11), (N_TRIALS, n_readers, n_cases, 2)), kind, fixed)
    assert_meets(rates(row, "robust"), *((0.92, 0.05) if fixed else (0.93, 0.04)))
    assert rates(row, "normal")[1] > rates(row, "robust")[1]


def test_normal_data_cost_a_sample_of_readers_little_width():
    row = estimated(noise("normal", np.random.default_rng(12), (N_TRIALS, 10, 50, 2)))
    wide, narrow = (np.median(np.ptp(intervals(row, Z, TAIL, how).upper, axis=0)) for how in ("robust", "normal"))
    assert wide <= 1.05 * narrow


def test_levels_with_unequal_clusters_and_hard_cases():
    rng, clusters = np.random.default_rng(13), np.repeat(np.arange(20), [1, 4, 2, 3] * 5)
    shared = rng.normal(size=(N_TRIALS, 1, 20, 2)) + 0.5 * rng.normal(size=(N_TRIALS, 10, 20, 2))
    studies = noise("hard cases", rng, (N_TRIALS, 10, 50, 2)) + shared[:, :, clusters]
    assert_meets(rates(estimated(studies, clusters=clusters), "robust", variance=4.5), 0.92, 0.05)
    assert rates(estimated(studies), "normal", variance=4.5)[0] < 0.9


def test_levels_on_resampled_blood_pressures(agreement):
    table = pd.read_csv(agreement / "sbp.csv").query("repl == 1").pivot(index="item", columns="meth", values="y")
    pairs = table[["S", "J"]].to_numpy(float)
    studies, d = pairs[np.random.default_rng(14).integers(85, size=(N_TRIALS, 1, 85))], pairs[:, 0] - pairs[:, 1]
    assert_meets(rates(estimated(studies, fixed=True), "robust", d.mean(), d.var()), 0.88, 0.07)
