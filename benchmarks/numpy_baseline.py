"""The benchmarks' simulations in vectorised NumPy.

It shares no code with the package, and uses NumPy's fastest generator, in-place arithmetic and chunks that fit
in cache. Each design has closed forms of its own. `effects` draws each term of equation 14, and `pairs` draws a
reader's two readings of a case from two normals, not three, as the package's scores path does.
"""

import numpy as np

CASE_VARIANCE, SHAPE = 0.4, 6.0
NOISE = 1 / (SHAPE - 1)
# WRWM, BRWM, WRBM (equation 21) and BRBM (equation 23).
TRUE_VARIANCES = np.array([2 * NOISE, 4 * NOISE, 2 * CASE_VARIANCE + 2 * NOISE, 2 * CASE_VARIANCE + 4 * NOISE])
# Each of the four terms adds 0.48 to a difference. Without replicates, equation 9 estimates WRBM.
OF_GALLAS = 0.48 * np.array([2, 4, 2, 4])


def _noise_variances(rng, n, j, dtype):
    return 1 / rng.standard_gamma(SHAPE, (3, n, j, 1), dtype)


def _correlate(z, shared, first, second):
    """Give the two halves of z a shared variance and one of their own each, in place."""
    total = shared + first
    z[1] *= (shared * first / total + second) ** 0.5
    z[1] += shared / total**0.5 * z[0]
    z[0] *= total**0.5
    return z


def _readings(cases, z, noise):
    x = _correlate(z, *noise)
    x += _correlate(cases, CASE_VARIANCE, CASE_VARIANCE, CASE_VARIANCE)
    return x


def _centred(x):
    means = np.einsum("itjk->itj", x) / x.shape[-1]
    x -= means[..., None]
    return means, x


def effects(rng, n, j, k, dtype):
    terms = rng.standard_normal((3, n, j, k), dtype)
    terms *= np.sqrt(_noise_variances(rng, n, j, dtype))
    terms += CASE_VARIANCE**0.5 * rng.standard_normal((3, n, 1, k), dtype)
    terms[1:] += terms[0]
    return _centred(terms[1:])


def pairs(rng, n, j, k, dtype):
    z = rng.standard_normal((2, n, j + 1, k), dtype)
    return _centred(_readings(z[:, :, :1], z[:, :, 1:], _noise_variances(rng, n, j, dtype)))


def _gallas_sds(rng, n_terms, n, j, k, dtype):
    effects = rng.standard_exponential((n_terms, n, j + k), dtype)
    effects *= 0.2
    return effects[..., :j, None] + effects[..., None, j:]


def gallas_terms(rng, n, j, k, dtype):
    terms = rng.standard_normal((6, n, j, k), dtype)
    terms *= _gallas_sds(rng, 6, n, j, k, dtype)
    terms[:2] += terms[2:4]
    terms[:2] += terms[4] + terms[5] + rng.standard_normal((n, 1, k), dtype)
    return _centred(terms[:2])


def gallas_pairs(rng, n, j, k, dtype):
    variances = _gallas_sds(rng, 6, n, j, k, dtype)
    variances *= variances
    variances[:3] += variances[3:]
    x = _correlate(rng.standard_normal((2, n, j, k), dtype), *variances[:3])
    x += rng.standard_normal((n, 1, k), dtype)
    return _centred(x)


def _mean_squares(means, deviations, k):
    """Reader, case and residual mean squares of a sum or difference of the modalities, halved as in Table 1."""
    n, j = means.shape
    by_case, flat = np.einsum("tjk->tk", deviations), deviations.reshape(n, -1)
    case = np.vecdot(by_case, by_case) / j
    residual = np.vecdot(flat, flat) - case
    return k * means.var(1, ddof=1) / 2, case / (2 * (k - 1)), residual / (2 * (j - 1) * (k - 1))


def _variances(means, deviations, k):
    """Equations 9 to 12."""
    j = means.shape[-1]
    msr, _, msrc = _mean_squares(means[0] + means[1], deviations[0] + deviations[1], k)
    msmr, msmc, mse = _mean_squares(means[0] - means[1], deviations[0] - deviations[1], k)
    brwm = (msr + (k - 1) * (msrc + mse) + msmr) / k
    wrbm = 2 * (j * msmr + k * msmc + (j * k - j - k) * mse) / (j * k)
    return np.stack([2 * mse, brwm, wrbm, brwm + 2 * (msmc - mse) / j], axis=1)


def crossed(algorithm, j, k, rng, n, dtype):
    return _variances(*algorithm(rng, n, j, k, dtype), k)


def split_plot(j, k, rng, n, dtype):
    """Two equal blocks, whose mean squares are pooled."""
    return crossed(pairs, j, k, rng, 2 * n, dtype).reshape(2, n, 4).mean(0)


def two_replicates(j, k, rng, n, dtype):
    """Each cell's mean and difference are drawn, which are as many numbers as its readings."""
    shared, *own = noise = _noise_variances(rng, n, j, dtype)
    z = rng.standard_normal((2, n, j + 1, k), dtype)
    found = _variances(*_centred(_readings(z[:, :, :1], z[:, :, 1:], (shared, own[0] / 2, own[1] / 2))), k)
    differences = rng.standard_normal((2, n, j, k), dtype)
    differences *= np.sqrt(2 * noise[1:])
    means, deviations = _centred(differences)
    reader, case, error = np.mean([_mean_squares(*side, k) for side in zip(means, deviations, strict=True)], axis=0)
    found[:, 0] = 2 * (j * reader + k * case + (j * k - j - k) * error) / (j * k)
    found[:, 1:] += found[:, :1] / 2
    return found


def simulate(trials, n_trials, dtype, chunk):
    """The four variance estimates of each trial. ``trials`` takes a generator, their number and the dtype."""
    rng, results = np.random.Generator(np.random.SFC64(0)), np.empty((n_trials, 4), dtype)
    for start in range(0, n_trials, chunk):
        part = results[start : start + chunk]
        part[:] = trials(rng, len(part), dtype)
    return results
