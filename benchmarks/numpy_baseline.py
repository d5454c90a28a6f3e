"""The default Normal-IG simulation in vectorised NumPy, for the benchmarks to compare with.

It shares no code with the package, and uses NumPy's fastest generator, in-place arithmetic and chunks that fit
in cache. There are three algorithms: `effects` draws each term of equation 14; `pairs` draws a reader's two
readings of a case from two normals, not three, as the package's scores path does; `wishart` is its other path.
"""

import numpy as np

CASE_VARIANCE, SHAPE = 0.4, 6.0
NOISE = 1 / (SHAPE - 1)
# WRWM, BRWM, WRBM (equation 21) and BRBM (equation 23).
TRUE_VARIANCES = np.array([2 * NOISE, 4 * NOISE, 2 * CASE_VARIANCE + 2 * NOISE, 2 * CASE_VARIANCE + 4 * NOISE])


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


def wishart(rng, n, j, k, dtype):
    q = 2 * (j + 1)
    rows, columns = np.tril_indices(q, 0, q + 1)
    bartlett = np.zeros((n, q, q + 1), dtype)
    bartlett[:, rows, columns] = rng.standard_normal((n, len(rows)), dtype)
    bartlett[:, :, 0] /= k**0.5
    index = np.arange(q)
    bartlett[:, index, index + 1] = np.sqrt(2 * rng.standard_gamma((k - 1 - index) / 2, (n, q), dtype))
    z = bartlett.reshape(n, 2, j + 1, q + 1).swapaxes(0, 1)
    x = _readings(z[:, :, :1], z[:, :, 1:], _noise_variances(rng, n, j, dtype))
    return x[..., 0], x[..., 1:]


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


def simulate(algorithm, n_trials, n_readers, n_cases, dtype, chunk, seed=0):
    """The four variance estimates of each trial."""
    rng, results = np.random.Generator(np.random.SFC64(seed)), np.empty((n_trials, 4), dtype)
    for start in range(0, n_trials, chunk):
        part = results[start : start + chunk]
        part[:] = _variances(*algorithm(rng, len(part), n_readers, n_cases, dtype), n_cases)
    return results
