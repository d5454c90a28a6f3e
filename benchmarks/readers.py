"""How often the intervals of `against_panel` and `by_reader` hold the truth.

Run `python benchmarks/readers.py`. The studies are drawn in NumPy. The true values are those of the listed differences
of many more studies. For `by_reader`, the first reader is the same in every study and the others are new.
"""

import argparse

import numpy as np
from measuring import print_table

import mrmc_jax as mj
from mrmc_jax.analysis.fits import ComparisonFit, fit_anova
from mrmc_jax.analysis.readers.against_panel import against_panel
from mrmc_jax.analysis.readers.by_reader import reader_comparison
from mrmc_jax.estimation.pairing import Pairing

N_CASES = 60
DATA = ("normal", "30% gaps", "clusters of 3", "hard cases, t with 5 df", "counts", "slopes", "unequal precision")
QUESTIONS = ("panel: its own readers", "panel: a device", "one reader: BRWM", "one reader: BRBM")


def draw(rng, data, n_readers, first_is_fixed):
    """(reader, case, modality) scores. A reader's offsets, shared and in each modality, have half the noise's SD."""
    j, k = n_readers, N_CASES
    offsets, slopes = rng.normal(size=(2, j, 1, 1)) + rng.normal(size=(2, j, 1, 2))
    variances = 5 / rng.gamma(6, size=(j, 1, 2))
    if first_is_fixed:
        offsets[0], slopes[0], variances[0] = [1, 0.5], [1, 0.5], 1.5
    level, cases, noise = rng.normal(size=(1, k, 1)), rng.normal(size=(1, k, 2)), rng.normal(size=(j, k, 2))
    if data == "counts":
        return 1.0 * rng.poisson(rng.gamma(1.5, 4, (1, k, 1)) * np.exp(0.07 * offsets + [0.1, 0]))
    if data == "clusters of 3":
        cases, noise = ((own + rng.normal(size=own.shape)[:, np.arange(k) // 3]) / 2**0.5 for own in (cases, noise))
    if data == "hard cases, t with 5 df":
        noise = rng.standard_t(5, noise.shape) * 0.6**0.5 * np.exp(0.5 * rng.normal(size=(1, k, 1)) - 0.25)
    if data == "unequal precision":
        noise *= np.sqrt(variances)
    scores = level * (10 + 0.7 * slopes * (data == "slopes")) + 0.5 * (offsets + cases) + noise + [0.5, 0]
    return np.where(rng.random(scores.shape) < 0.3 * (data == "30% gaps"), np.nan, scores)


def study(rng, data, n_readers, question):
    if question == "panel: a device":
        scores = draw(rng, data, n_readers + 1, True)
        scores[1:, :, 0] = scores[0, :, 1] = np.nan
        return scores
    return draw(rng, data, n_readers, question.startswith("one reader"))


def listed_differences(scores, question):
    if question.startswith("one reader"):
        return scores[0, :, 0] - scores[1:, :, 0 if question.endswith("BRWM") else 1]
    others, reference = 1 - np.eye(len(scores)), scores[:, :, 1]
    return scores[:, :, 0] - others @ np.nan_to_num(reference) / (others @ ~np.isnan(reference))


def coverage(rng, data, n_readers, question, n_trials):
    """Of the mean and the two limits."""
    differences = [listed_differences(study(rng, data, n_readers, question), question) for _ in range(3000)]
    truth = np.nanmean(differences) + np.array([0, -1.959964, 1.959964]) * np.nanstd(differences)
    labels = mj.Study.from_scores(study(rng, data, n_readers, question))
    options = mj.Options(None, ("A",), "B", 0.95, 1.959964, "auto", 0.95, None)
    clusters = np.arange(N_CASES) // 3 if data == "clusters of 3" else None
    bounds = []
    for _ in range(n_trials):
        anova = fit_anova(("A", "B"), study(rng, data, n_readers, question)[..., None], clusters, "auto", False)
        fit = ComparisonFit(anova, Pairing("brwm", 0) if question.endswith("BRWM") else Pairing("brbm"))
        if question.startswith("panel"):
            result = against_panel(fit, labels, options)
        else:
            result = reader_comparison(fit, 0, labels, options)
        bounds.append([result.mean_ci, result.lower_ci, result.upper_ci])
    low, high = np.moveaxis(bounds, 2, 0)
    return np.mean((low <= truth) & (truth <= high), axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--data", nargs="+", choices=DATA, default=DATA)
    parser.add_argument("--readers", nargs="+", type=int, default=[5, 10])
    parser.add_argument("--questions", nargs="+", choices=QUESTIONS, default=QUESTIONS)
    asked, rng = parser.parse_args(), np.random.default_rng(0)
    np.seterr(invalid="ignore")  # a reading that has no other reader gives 0 / 0

    def cell(data, n_readers, question):
        mean, *limits = 100 * coverage(rng, data, n_readers, question, asked.trials)
        return f"{mean:.1f} / {min(limits):.1f}"

    rows = [
        [data, str(j), *(cell(data, j, question) for question in asked.questions)]
        for data in asked.data
        for j in asked.readers
    ]
    print_table("Coverage in percent, of the mean / of the worse limit", ["Data", "Readers", *asked.questions], rows)


if __name__ == "__main__":
    main()
