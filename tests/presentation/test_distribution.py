"""The histogram and the normal quantiles are those of a dense listing of the differences."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.studies import DEGENERATE, analyzed, different_readers, scores
from matplotlib.figure import Figure
from scipy import stats

import mrmc_jax as mj

IN_UNITS = {None: lambda a, b: a - b, "log10": lambda a, b: a / b, "percent": lambda a, b: 200 * (a - b) / (a + b)}


def line(ax, gid):
    return next(each for each in ax.lines if each.get_gid() == gid).get_xydata().T


@pytest.mark.parametrize("transform", IN_UNITS)
def test_the_bars_and_the_quantiles_are_those_of_the_differences(transform):
    result = analyzed(scores(), transform=transform)
    listed = np.sort(IN_UNITS[transform](*np.moveaxis(scores(), 2, 0)).ravel())
    histogram, quantiles = result.plot_distribution().axes
    counts, edges, _ = histogram.patches[0].get_data()
    assert counts.tolist() == np.histogram(listed, edges)[0].tolist() and counts.sum() == len(listed)
    z, ordered = line(quantiles, "quantiles")
    np.testing.assert_allclose(ordered, listed, atol=1e-6 * np.ptp(listed))
    np.testing.assert_allclose(stats.norm.cdf(z), (np.arange(len(listed)) + 0.5) / len(listed))
    assert quantiles.get_ylim()[0] < listed[0] < listed[-1] < quantiles.get_ylim()[1]

    # On the page, the straight line meets the limits at ±1.96.
    shown, on_page = result.comparison("WRBM").ratio or result.comparison("WRBM"), quantiles.yaxis.get_transform()
    ends, heights = line(quantiles, "normal")
    met = np.interp(stats.norm.ppf([0.025, 0.975]), ends, on_page.transform(heights))
    np.testing.assert_allclose(met, on_page.transform(np.array([shown.lower, shown.upper])))


def test_the_curve_is_the_count_that_the_limits_expect_in_a_bar():
    result = analyzed(scores())
    row, histogram = result.comparison("BRBM"), result.plot_distribution("BRBM").axes[0]
    (x, y), width = line(histogram, "normal"), np.diff(histogram.patches[0].get_data().edges)[0]
    np.testing.assert_allclose(y, row.differences * width * stats.norm.pdf(x, row.mean, row.variance**0.5))


@pytest.mark.parametrize("grain", [3, 1, 0.1])
def test_each_bar_holds_as_many_possible_values_of_rounded_scores(grain):
    histogram = analyzed(grain * np.round(scores() / grain)).plot_distribution("BRBM").axes[0]
    np.testing.assert_allclose(histogram.patches[0].get_data().edges / grain % 1, 0.5, atol=1e-3)


def test_a_million_differences_keep_their_tails_in_a_thousand_marks():
    values = 50 + np.random.default_rng(0).standard_t(4, (33, 1000, 2))
    # Only the drawing is at stake, so the large study borrows a small one's limits.
    result = replace(analyzed(scores()), study=mj.Study.from_scores(values))
    histogram, quantiles = result.plot_distribution("BRBM").axes
    listed, (z, ordered) = np.sort(different_readers(values[..., 0], values[..., 1])), line(quantiles, "quantiles")
    assert histogram.patches[0].get_data().values.sum() == len(listed) > 1e6
    ranks = np.rint(stats.norm.cdf(z) * len(listed) - 0.5).astype(int)
    assert len(ranks) <= 1000 and ranks[:5].tolist() == [0, 1, 2, 3, 4] and ranks[-1] == len(listed) - 1
    np.testing.assert_allclose(ordered, listed[ranks], atol=1e-6 * np.ptp(listed))


def test_it_draws_on_a_pair_of_axes():
    result, figure = analyzed(scores()), Figure()
    assert result.plot_distribution("BRWM", modality="A", ax=figure.subplots(1, 2)) is figure
    assert figure.axes[0].patches[0].get_data().values.sum() == 6 * 5 * 24
    with pytest.raises(mj.InputError, match="two Axes"):
        result.plot_distribution(ax=figure.axes[0])


def test_equal_differences_have_one_bar_and_none_have_a_reason():
    assert DEGENERATE["shifted"]().plot_distribution().axes[0].patches[0].get_data().values.tolist() == [6 * 24]
    assert "Not estimable" in DEGENERATE["no shared case"]().plot_distribution("WRBM").axes[0].texts[0].get_text()
