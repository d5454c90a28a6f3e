"""Bland-Altman plots draw the numbers of the result."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from analysis.studies import DEGENERATE, MODALITY, READER, analyzed, different_readers, scores, where
from matplotlib import pyplot
from matplotlib.figure import Figure

from mrmc_jax.presentation.plots import limit_lines, marks

NAMES = ("lower", "mean", "upper")


def drawn(artists, gid):
    return [artist for artist in artists if artist.get_gid() == gid]


def key_text(ax):
    return ax.get_legend().get_title().get_text()


def points(ax):
    return np.concatenate([line.get_xydata() for line in drawn(ax.lines, "differences")])


@pytest.mark.parametrize("transform", [None, "log10"])
@pytest.mark.parametrize("kind", ["WRBM", "BRBM", "BRWM", "WRWM"])
def test_lines_and_bands_or_bars_are_the_estimates_and_their_intervals(kind, transform):
    result, ax = analyzed(scores(), transform=transform), Figure().add_subplot()
    assert result.plot(kind, ax=ax) is ax
    assert pyplot.get_fignums() == []
    shown = result.comparison(kind).ratio or result.comparison(kind)
    for name in NAMES:
        [line] = drawn(ax.lines, name)
        assert line.get_ydata()[0] == getattr(shown, name)
        [ends] = [(band.get_y(), band.get_y() + band.get_height()) for band in drawn(ax.patches, name)] + [
            tuple(bar.get_ydata()) for bar in drawn(ax.lines, f"{name} interval")
        ]
        assert ends == pytest.approx(getattr(shown, f"{name}_ci"))
    assert ax.get_xscale() == ax.get_yscale() == ("log" if transform else "linear")
    assert kind in ax.get_title("left")


def test_the_labels_repeat_the_printed_table():
    result = analyzed(scores())
    for text in result.plot("BRBM").texts:
        name = "mean " if text.get_gid() == "mean" else f"{text.get_gid()} limit "
        assert text.get_text().removeprefix(name).replace("\n", " ").replace("−", "-") in str(result)


def test_points_are_the_differences_of_each_kind():
    values = scores()
    result, (a, b) = analyzed(values), np.moveaxis(values, 2, 0)
    np.testing.assert_allclose(points(result.plot("WRBM")), np.column_stack([(a + b).ravel() / 2, (a - b).ravel()]))
    np.testing.assert_allclose(np.sort(points(result.plot("BRBM"))[:, 1]), np.sort(different_readers(a, b)))
    within = points(result.plot("BRWM", modality="B"))
    np.testing.assert_allclose(np.sort(within[:, 1]), np.sort(different_readers(b, b)))
    model_based = result.plot("WRWM")
    assert drawn(model_based.lines, "differences") == []
    assert "from a model" in model_based.texts[0].get_text()


def test_points_under_a_transform_are_ratios_at_geometric_means():
    a, b = np.moveaxis(scores(), 2, 0).reshape(2, -1)
    ax = analyzed(scores(), transform="log").plot("WRBM")
    np.testing.assert_allclose(points(ax), np.column_stack([np.sqrt(a * b), a / b]))
    assert ax.get_ylabel() == "A / B (ratio)"


def test_with_replicates_and_gaps_the_points_have_the_printed_count_and_mean():
    values = scores(n_replicates=2)
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    result = analyzed(values)
    for kind in ("WRBM", "BRBM", "WRWM"):
        row, found = result.comparison(kind, modality="A"), points(result.plot(kind, modality="A"))
        assert len(found) == row.differences
    assert found[:, 1].mean() == pytest.approx(row.mean)


def test_readers_are_told_apart():
    ax = analyzed(scores()).plot("WRBM")
    looks = [(line.get_color(), line.get_marker()) for line in drawn(ax.lines, "differences")]
    assert len({marker for _, marker in looks}) == 6
    assert [(line.get_color(), line.get_marker()) for line in ax.get_legend().legend_handles] == looks
    assert [text.get_text() for text in ax.get_legend().texts] == ["r1", "r2", "r3", "r4", "r5", "r6"]


def test_with_more_readers_than_shapes_colour_does_not_stand_in(monkeypatch):
    monkeypatch.setattr(marks, "MARKERS", marks.MARKERS[:5])
    ax = analyzed(scores()).plot("WRBM")
    assert len({(line.get_color(), line.get_marker()) for line in drawn(ax.lines, "differences")}) == 1
    assert "Shapes" not in ax.get_legend().get_title().get_text()


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_very_wide_interval_is_a_bar_whose_arrow_shows_that_it_goes_on(transform):
    result = where(READER < 2, transform=transform)
    row, ax = result.comparison("BRBM"), result.plot("BRBM")
    shown, view, scale = row.ratio or row, ax.get_ylim(), np.log if transform else np.array
    assert shown.lower_ci[0] < view[0] and view[1] < shown.upper_ci[1]
    assert len(ax.patches) == 0
    assert np.ptp(scale([*points(ax)[:, 1], shown.lower, shown.upper])) > 0.6 * np.ptp(scale(view))
    for name in NAMES:
        [bar], interval = drawn(ax.lines, f"{name} interval"), getattr(shown, f"{name}_ci")
        np.testing.assert_allclose(bar.get_ydata(), np.clip(interval, *view))
        assert bar.get_markevery() == [end for end in (0, 1) if view[0] <= interval[end] <= view[1]]
    arrows = {(arrow.get_marker(), arrow.get_ydata()[0]) for arrow in drawn(ax.lines, "goes on")}
    assert arrows == {("v", view[0]), ("^", view[1])}
    assert "goes on" in ax.get_legend().get_title().get_text()


@pytest.mark.parametrize("transform", [None, "log"])
def test_very_wide_intervals_by_level_are_bars_from_one_end_of_the_curves_to_the_other(transform):
    result = where(READER < 2, transform=transform)
    ax = result.plot("BRBM", by_level=True)
    assert not drawn(ax.collections, "upper") and drawn(ax.lines, "goes on")
    [curve], bars = drawn(ax.lines, "upper"), drawn(ax.lines, "upper interval")
    levels = np.array([bar.get_xdata()[0] for bar in bars])
    assert len(levels) == 7 and levels[[0, -1]].tolist() == curve.get_xdata()[[0, -1]].tolist()
    if not transform:
        intervals = result.by_level("BRBM", at=levels)[["upper_ci_low", "upper_ci_high"]].to_numpy()
        np.testing.assert_allclose([bar.get_ydata() for bar in bars], np.clip(intervals, *ax.get_ylim()))


def test_a_curved_band_that_leaves_the_view_has_arrows_where_it_does(monkeypatch):
    values = scores()
    values[..., 0] += (values[..., 0] - values[..., 1]) * np.exp((values.mean((0, 2)) - 50) / 6)
    result = analyzed(values)
    # Bands would flood a quarter of these levels, so they are drawn only if that is allowed.
    assert not drawn(result.plot("WRBM", by_level=True).collections, "upper")
    monkeypatch.setattr(limit_lines, "_MOST_FLOODED", 0.5)
    ax = result.plot("WRBM", by_level=True)
    levels = [arrow.get_xdata()[0] for arrow in drawn(ax.lines, "goes on") if arrow.get_marker() == "^"]
    assert drawn(ax.collections, "upper") and levels
    assert (result.by_level("WRBM", at=levels).upper_ci_high > ax.get_ylim()[1]).all()


def test_ties_have_discs_in_proportion():
    ax = analyzed(np.round(scores() / 8)).plot("WRBM")
    [discs] = drawn(ax.collections, "ties")
    tied = {place: count for place, count in Counter(map(tuple, points(ax))).items() if count > 1}
    areas = discs.get_sizes() * max(tied.values()) / discs.get_sizes().max()
    assert dict(zip(map(tuple, discs.get_offsets().tolist()), areas, strict=True)) == pytest.approx(tied)
    assert f"at one point, up to {max(tied.values())}." in key_text(ax)


def test_a_stray_tie_has_no_disc_and_no_word():
    values = scores()
    values[1, 0] = values[0, 0]
    ax = analyzed(values).plot("WRBM")
    assert not drawn(ax.collections, "ties") and "disc" not in key_text(ax)


def test_the_key_says_whose_shape_a_mark_has():
    result, (a, b) = analyzed(scores()), np.moveaxis(scores(), 2, 0)
    assert "who made both readings" in key_text(result.plot("WRBM"))
    for ax, words, second in (
        (result.plot("BRBM"), "who made the A reading", b),
        (result.plot("BRWM", modality="A"), "the first reader", a),
    ):
        assert words in key_text(ax)
        first_shape = drawn(ax.lines, "differences")[0].get_marker()
        own = [line.get_ydata() for line in drawn(ax.lines, "differences") if line.get_marker() == first_shape]
        np.testing.assert_allclose(np.sort(np.concatenate(own)), np.sort((a[0] - second[1:]).ravel()))
    assert "who made the B reading" in key_text(where((READER == 0) == (MODALITY == 0)).plot("BRBM"))


def test_many_pairs_are_counted_in_bins(monkeypatch):
    monkeypatch.setattr(marks, "MOST_POINTS", 100)
    result = analyzed(scores())
    row, ax = result.comparison("BRBM"), result.plot("BRBM")
    [mesh] = ax.collections
    edges, counts = mesh.get_coordinates()[:, 0, 1], mesh.get_array().filled(0).sum(1)
    expected = np.histogram(different_readers(scores()[..., 0], scores()[..., 1]), edges)[0]
    assert (counts.sum(), counts.tolist()) == (row.differences, expected.tolist())


@pytest.mark.parametrize(("margin", "transform"), [((-30, 4), None), ((0.5, 1.1), "log")])
def test_the_margin_is_drawn_in_view(margin, transform):
    first = analyzed(scores(), margin=margin, transform=transform).plot("WRBM")
    assert tuple(line.get_ydata()[0] for line in drawn(first.lines, "margin")) == margin
    assert first.get_ylim()[0] < margin[0] < margin[1] < first.get_ylim()[1]


def test_the_overview_has_a_panel_for_each_comparison_with_points():
    figure = analyzed(scores(n_replicates=2)).plot()
    titles = [ax.get_title("left").partition("(")[2] for ax in figure.axes]
    assert titles == ["WRBM)", "BRBM)", "BRWM)\nA", "BRWM)\nB", "WRWM)\nA", "WRWM)\nB"]
    assert [text.get_text() for ax in figure.axes for text in drawn(ax.texts, "letter")] == list("ABCDEF")
    assert "A, E, F: Shapes show who made both readings." in figure.legends[0].get_title().get_text()


@pytest.mark.parametrize("plot", ["plot", "plot_scatter", "plot_distribution"])
def test_the_overview_of_one_comparison_is_one_column_wide(plot):
    result = analyzed(scores())
    figure = getattr(replace(result, comparisons=result.comparisons[1:2]), plot)()
    assert figure.get_figwidth() * 25.4 == pytest.approx(85) and "BRBM" in figure.axes[0].get_title("left")
    letters = [text.get_text() for ax in figure.axes for text in drawn(ax.texts, "letter")]
    assert letters == (["A", "B"] if plot == "plot_distribution" else [])


def test_what_cannot_be_estimated_shows_its_reason():
    ax = where(READER % 2 == MODALITY).plot("WRBM")
    assert len(ax.lines) == 0
    assert "no reader read a case in both" in " ".join(ax.texts[0].get_text().split())


def test_labels_stay_apart_when_the_limits_have_no_width():
    ax = DEGENERATE["shifted"]().plot("WRBM")
    ax.figure.draw_without_rendering()
    lower, mean, upper = (drawn(ax.texts, name)[0].get_window_extent() for name in NAMES)
    assert lower.y1 < mean.y0 < mean.y1 < upper.y0


@pytest.mark.parametrize("transform", [None, "percent"])
def test_curves_are_drawn_over_the_levels_of_the_cases(transform):
    result = analyzed(scores(), transform=transform, margin=40)
    ax = result.plot("WRBM", by_level=True, ax=Figure().add_subplot())
    (upper,), marks = ([line for line in ax.get_lines() if line.get_gid() == name] for name in ("upper", "differences"))
    np.testing.assert_allclose(upper.get_ydata(), result.by_level("WRBM", at=upper.get_xdata()).upper)
    levels, (a, b) = marks[0].get_xdata(), scores()[0].T
    np.testing.assert_allclose([levels.min(), levels.max()], upper.get_xdata()[[0, -1]])
    np.testing.assert_allclose(marks[0].get_ydata(), 200 * (a - b) / (a + b) if transform else a - b)
    assert [patch.get_gid() for patch in ax.patches] == ["agreement"]
