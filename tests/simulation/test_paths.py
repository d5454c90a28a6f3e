"""The Wishart path has the law of the scores path, and is taken only where it does."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from simulation.montecarlo import KEY, KINDS, NORMAL_IG, SMALL, assert_mean, assert_same, first_trials

import mrmc_jax as mj
from mrmc_jax.estimation.incomplete.prepared import prepare
from mrmc_jax.simulation.job import make_job
from mrmc_jax.simulation.trials import over_trials

OTHER_KEY = jax.random.key(1)
SHARES = np.array([1e-4, 1e-3, 0.01, 0.1, 0.5])


def smallest_p(first, second):
    """The least p-value, after Bonferroni, that two (estimate, trial) samples differ.

    Given how many pooled trials fall in a region, the first sample's share is binomial or tighter. The regions
    are the tails of each estimate, of random mixtures of them, and the four corners of every pair.
    """
    n, pooled = first.shape[1], np.concatenate([first, second], axis=1)
    pooled = pooled[np.unique(pooled[:, :3].round(9), axis=0, return_index=True)[1]]
    pooled = pooled[pooled.std(1) > 1e-9]
    low, middle, high = np.quantile(pooled[:, ::20], [0.02, 0.5, 0.98], axis=1, keepdims=True)
    weights = np.random.default_rng(0).normal(size=(10, len(pooled)))
    mixtures = weights @ ((pooled - middle) / (high - low))
    counts = []
    ranks = (SHARES * pooled.shape[1]).astype(int)
    for values in (*pooled, *mixtures):
        ours, ordered = np.sort(values[:n]), np.sort(values)
        # The pooled trials are counted too, since a value that is cut off at zero has ties.
        counts.append([np.searchsorted(part, ordered[ranks]) for part in (ours, ordered)])
        counts.append([len(part) - np.searchsorted(part, ordered[::-1][ranks], "right") for part in (ours, ordered)])
    for corners in (np.concatenate([pooled < low, pooled > high]), pooled > middle):
        halves = [np.packbits(half, axis=1) for half in np.split(corners, 2, axis=1)]
        both = [np.bitwise_count(bits[:, None] & bits).sum(2, dtype=int) for bits in halves]
        counts.append([both[0].ravel(), (both[0] + both[1]).ravel()])
    own, total = np.concatenate(counts, axis=1)
    return 2 * len(total) * stats.binom.cdf(np.minimum(own, total - own), total, 0.5).min()


def estimates(key, model, **options):
    trials = mj.simulate(key, model, **SMALL | options)
    fields = ("mean", "variance", "mean_variance", "lower", "upper")
    return np.array([getattr(getattr(trials, kind), field) for kind in KINDS for field in fields], float)


@pytest.mark.optimised
@pytest.mark.parametrize(("shape", "dtype"), [(2, "float64"), (7, "float32")])
def test_the_estimates_have_one_joint_distribution(shape, dtype):
    model = replace(NORMAL_IG, reader_shape=shape, modality_reader_shape=shape)
    scores = estimates(KEY, model, method="scores", dtype=dtype)
    assert smallest_p(scores, estimates(OTHER_KEY, model, method="wishart", dtype=dtype)) > 1e-3


@pytest.mark.optimised
def test_the_comparison_notices_one_more_case_or_a_lost_dependence():
    scores = estimates(KEY, NORMAL_IG, method="scores")
    assert smallest_p(scores, estimates(OTHER_KEY, NORMAL_IG, method="wishart", n_cases=13)) < 1e-6
    shuffled = estimates(OTHER_KEY, NORMAL_IG, method="wishart")
    shuffled[1] = np.roll(shuffled[1], 1)
    assert smallest_p(scores, shuffled) < 1e-6


SHARED_TERMS = {"reader_mean": 0.1, "case_mean": 0.3, "replicate_reader_mean": 0.4, "replicate_case_mean": 0.05}
OTHER_TERMS = {
    "modality_reader_mean": 0.25,
    "modality_case_mean": 0.15,
    "error_reader_mean": 0.12,
    "error_case_mean": 0.2,
}
GALLAS = mj.Gallas(**SHARED_TERMS, **OTHER_TERMS, case_variance=0.7, mu=2, tau=0.5)


@pytest.mark.optimised
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_gallas_sums_have_the_joint_distribution_of_its_terms_and_the_closed_forms_moments(dtype):
    size = {"n_readers": 3, "n_cases": 7}
    sums = estimates(KEY, GALLAS, **size, dtype=dtype)
    assert smallest_p(sums, estimates(OTHER_KEY, GALLAS, **size, method="scores", dtype=dtype)) > 1e-3
    truth, exact = mj.true_limits(GALLAS), mj.precision(GALLAS, **size)
    for kind, (mean, variance, *_) in zip(KINDS, np.split(sums, len(KINDS)), strict=True):
        # Without replicates, equation 9 estimates WRBM.
        expected = float(getattr(truth, "wrbm" if kind == "wrwm" else kind).variance)
        assert_mean(variance, expected)
        assert_mean((variance - expected) ** 2, float(getattr(exact, kind).estimate_variance))
        if kind.endswith("bm"):
            assert_mean(mean, 0.5)


def test_gallas_sums_have_the_true_gradient_even_where_whole_terms_are_absent():
    def estimates_of_v(model):
        return mj.simulate(KEY, model, n_readers=3, n_cases=7, n_trials=4000).brbm.variance

    slopes = jax.jit(jax.jacfwd(estimates_of_v))
    for absent in ({}, SHARED_TERMS, SHARED_TERMS | OTHER_TERMS):
        model = jax.tree.map(float, replace(GALLAS, **dict.fromkeys(absent, 0)))
        exact, simulated = jax.grad(lambda model: mj.true_limits(model).brbm.variance)(model), slopes(model)
        for name, expected in vars(exact).items():
            if expected == 0:
                np.testing.assert_allclose(getattr(simulated, name), 0, atol=1e-9)
            else:
                assert_mean(getattr(simulated, name), float(expected))


@pytest.mark.optimised
def test_a_subclass_of_gallas_keeps_its_own_draw():
    class Doubled(mj.Gallas):
        def draw(self, key, shape, dtype):
            return 2 * super().draw(key, shape, dtype)

    size = {"n_readers": 3, "n_cases": 7}
    plain = np.asarray(mj.simulate(KEY, mj.Gallas(), **SMALL | size, method="scores").wrbm.variance)[:5]
    np.testing.assert_allclose(mj.simulate(KEY, Doubled(), **size, n_trials=5).wrbm.variance, 4 * plain)


@jax.jit
def _pieces(key, job):
    def trials(keys):
        found = vars(job.trials(keys)).values()
        columns = [[part.mean, part.variance, part.mean_terms.sum(1), part.mean_floor] for part in found]
        columns += [[*part.terms.T, *part.noise_shares.influence.T] for part in found]
        return jnp.column_stack([column for kind in columns for column in kind])

    return over_trials(trials, key, 30_000, job.chunk, job.placement)


def pieces(key, model, method, **design):
    """All that the intervals are made of, by (piece, trial)."""
    job = make_job(model, method=method, **design)
    if "mask" in design:  # a simulation of limits alone does not lay V out in terms
        whole = prepare(design["mask"][..., None], "auto", job.dtype)
        # The scores keep every sum, so designs of one shape share their kernel.
        needed = whole if method == "scores" else whole.restricted_to(list(vars(whole.estimators.limits).values()))
        job = replace(job, path=replace(job.path, design=needed))
    return np.asarray(_pieces(key, job)).T


def test_the_mean_squares_and_reader_spreads_agree_with_three_modalities_and_the_fewest_cases():
    model = mj.OffsetNormalIG(
        modality_case_variance=(0.1, 0.5, 0), modality_reader_shape=(3, 9, 2), modality_reader_variance=(0, 0.3, 1)
    )

    size = {"n_readers": 3, "n_cases": 10, "n_modalities": 3}
    assert smallest_p(pieces(KEY, model, "scores", **size), pieces(OTHER_KEY, model, "wishart", **size)) > 1e-3


READER, CASE, MODALITY = np.indices((5, 14, 2))
PATTERNS = {
    # The blocks share a reader and differ in size, one has fewer cases than readings, and a case lacks one reading.
    "split plot": {"mask": np.where(CASE < 9, READER < 3, READER > 1) & (READER + CASE + MODALITY > 0)},
    "replicates": {"n_readers": 2, "n_cases": 9, "n_replicates": 3},
    "two panels": {"mask": (READER < 2) == (MODALITY == 0)},
    "a device against a panel": {"mask": (READER == 0) == (MODALITY == 0)},
}
UNEQUAL = mj.OffsetNormalIG(**vars(NORMAL_IG) | {"modality_reader_scale": (1, 4)}, modality_reader_variance=(0.1, 0.4))


@pytest.mark.parametrize("design", PATTERNS)
def test_designs_with_a_few_patterns_have_one_joint_distribution(design):
    scores = pieces(KEY, UNEQUAL, "scores", **PATTERNS[design])
    assert smallest_p(scores, pieces(OTHER_KEY, UNEQUAL, "wishart", **PATTERNS[design])) > 1e-3
    other = replace(UNEQUAL, reader_scale=3.3)
    assert smallest_p(scores, pieces(OTHER_KEY, other, "wishart", **PATTERNS[design])) < 1e-6


def test_the_patterns_path_has_the_slopes_of_the_true_variance_and_takes_traced_cases():
    def variances(size):
        model = mj.Additive(error_variance=size[0])
        return mj.simulate(KEY, model, n_readers=2, n_cases=size[1], n_replicates=2, n_trials=20_000).wrwm.variance

    along = jax.jit(lambda size, direction: jax.jvp(variances, [size], [direction]))
    (values, in_variance), (_, in_cases) = jax.device_get([along(np.array([0.5, 20.5]), step) for step in np.eye(2)])
    assert_mean(np.column_stack([values, in_variance, in_cases]), [1, 2, 0])
    # V is nearly a mean over the cases, so its variance falls as 1 / K.
    assert np.mean(2 * (values - 1) * in_cases) == pytest.approx(-np.var(values) / 20.5, rel=0.1)


@pytest.mark.optimised
def test_a_traced_number_of_cases_is_exact_or_nan():
    model = mj.Additive(error_variance=0.5)
    run = jax.jit(lambda n_cases: mj.simulate(KEY, model, n_readers=3, n_cases=n_cases, n_trials=20_000))
    assert_same(run(12.0), first_trials(20_000, model, method="wishart"))
    for n_cases in (2.0, 5.0, 9.0, 10.5):
        df = 2 * (n_cases - 1)
        assert stats.kstest(np.asarray(run(n_cases).wrwm.variance), stats.chi2(df, scale=1 / df).cdf).pvalue > 1e-4
    for n_cases in (-3.0, 1.0, 2.5, 9.5):
        trials = run(n_cases)
        assert np.isnan(trials.wrbm.variance).all()
        assert not trials.wrbm.estimable.any()


class Rounded(mj.NormalIG):
    def draw(self, key, shape, dtype):
        return jnp.round(super().draw(key, shape, dtype))


SIZE = {"n_readers": 5, "n_cases": 100}
INEXACT = [
    (mj.Gallas(), {}, "normal case effects"),
    (mj.NormalIG(case_beta=(1, 2)), {}, "normal case effects"),
    (mj.NormalIG(modality_case_beta=(1, 2)), {}, "normal case effects"),
    (Rounded(), {}, "built-in model"),
]


@pytest.mark.parametrize(("model", "options", "reason"), INEXACT)
def test_where_wishart_does_not_apply_auto_avoids_it_and_asking_is_an_error(model, options, reason):
    assert make_job(model, **SIZE | options).method == "scores"
    with pytest.raises(mj.InputError, match=reason):
        mj.simulate(KEY, model, **SIZE | options, n_trials=10, method="wishart")


@pytest.mark.parametrize("model", [mj.NormalIG(), mj.OffsetNormalIG(), mj.Additive()])
def test_auto_takes_wishart_where_it_draws_less(model):
    assert make_job(model, **SIZE).method == "wishart"
    assert make_job(model, mask=np.ones((5, 100, 2), bool)).method == "wishart"
    assert make_job(model, n_readers=5, n_cases=12).method == "scores"
    assert make_job(model, **SIZE, n_replicates=2).method == "wishart"
    blocks = np.kron(np.eye(2, dtype=bool), np.ones((5, 50), bool))
    assert make_job(model, mask=np.stack([blocks, blocks], axis=2)).method == "wishart"
    assert make_job(model, mask=np.random.default_rng(0).random((5, 100, 2)) > 0.2).method == "scores"


def test_the_wishart_path_needs_a_known_mask():
    with pytest.raises(mj.InputError, match="a mask that is not traced"):
        jax.jit(lambda mask: mj.simulate(KEY, NORMAL_IG, mask=mask, n_trials=10, method="wishart"))(READER > 0)


def test_the_scores_path_refuses_a_traced_number_of_cases():
    with pytest.raises(mj.InputError, match="traced or fractional only on the Wishart path"):
        jax.jit(lambda k: mj.simulate(KEY, mj.Gallas(), n_readers=3, n_cases=k, n_trials=10))(50)
