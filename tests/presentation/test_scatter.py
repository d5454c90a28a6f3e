"""The scatter plot shows the pairs of readings themselves."""

import numpy as np
import pytest
from analysis.studies import MODALITY, READER, analyzed, scores, where
from matplotlib.figure import Figure

from mrmc_jax.presentation.plots import marks


def in_order(x, y):
    xy = np.round(np.column_stack([np.ravel(x), np.ravel(y)]), 8)
    return xy[np.lexsort(xy.T)]


def points(ax):
    return in_order(*np.concatenate([line.get_xydata() for line in ax.lines if line.get_gid() == "differences"]).T)


def between_readers(x, y):
    first, second = np.nonzero(~np.eye(len(x), dtype=bool))
    return in_order(x[first], y[second])


@pytest.mark.parametrize("transform", [None, "log10", "percent"])
def test_the_test_is_drawn_against_the_reference_on_equal_axes(transform):
    result, (a, b) = analyzed(scores(), transform=transform, units="mm"), np.moveaxis(scores(), 2, 0)
    ax = Figure().add_subplot()
    assert result.plot_scatter(ax=ax) is ax
    np.testing.assert_allclose(points(ax), in_order(b, a))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("B (mm)", "A (mm)")
    assert ax.get_xscale() == ax.get_yscale() == ("log" if transform else "linear")
    [line] = (line for line in ax.lines if line.get_gid() == "identity")
    assert tuple(line.get_xdata()) == tuple(line.get_ydata()) == ax.get_xlim() == ax.get_ylim()
    assert ax.get_aspect() == 1 and ax.get_xlim()[0] < scores().min() < scores().max() < ax.get_xlim()[1]


def test_each_kind_has_its_own_pairs():
    result, (a, b) = analyzed(scores()), np.moveaxis(scores(), 2, 0)
    np.testing.assert_allclose(points(result.plot_scatter("BRBM", ax=Figure().add_subplot())), between_readers(b, a))
    np.testing.assert_allclose(
        points(result.plot_scatter("BRWM", modality="B", ax=Figure().add_subplot())), between_readers(b, b)
    )
    assert "No reading was repeated" in result.plot_scatter("WRWM").texts[0].get_text()
    twice = scores(n_replicates=2)
    ax = analyzed(twice).plot_scatter("WRWM", modality="A", ax=Figure().add_subplot())
    np.testing.assert_allclose(points(ax), in_order(twice[:, :, 0, 1], twice[:, :, 0, 0]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Later reading in A", "Earlier reading in A")


def test_a_device_is_drawn_against_each_reader_of_the_panel():
    [ax] = where((READER == 0) == (MODALITY == 0)).plot_scatter().axes
    for reader, line in enumerate(ax.lines[:5], 1):
        np.testing.assert_allclose(line.get_xydata(), np.column_stack([scores()[reader, :, 1], scores()[0, :, 0]]))
    assert [text.get_text() for text in ax.get_legend().texts] == ["r2", "r3", "r4", "r5", "r6", "equal readings"]


def test_one_modality_has_reader_against_reader_and_several_tests_a_plot_each():
    [ax] = analyzed(scores(1)).plot_scatter().axes
    np.testing.assert_allclose(points(ax), between_readers(scores(1)[..., 0], scores(1)[..., 0]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Second reader", "First reader")
    assert [ax.get_ylabel() for ax in analyzed(scores(3), reference="C").plot_scatter().axes] == ["A", "B"]


def test_many_pairs_are_counted_in_bins(monkeypatch):
    monkeypatch.setattr(marks, "MOST_POINTS", 100)
    [mesh] = analyzed(scores()).plot_scatter("BRBM", ax=Figure().add_subplot()).collections
    corners, (x, y) = mesh.get_coordinates(), between_readers(scores()[..., 1], scores()[..., 0]).T
    expected = np.histogram2d(y, x, [corners[:, 0, 1], corners[0, :, 0]])[0]
    np.testing.assert_array_equal(mesh.get_array().filled(0), expected)
