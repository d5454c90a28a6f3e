"""The reader-by-reader table, the variance components and the design map."""

import numpy as np
import pytest
from analysis.studies import CASE, MODALITY, READER, analyzed, scores, where
from matplotlib.figure import Figure

import mrmc_jax as mj


@pytest.mark.parametrize("plot", ["plot_readers", "plot_components", "plot_design"])
def test_each_plot_draws_on_given_axes(plot):
    ax = Figure().add_subplot()
    assert getattr(analyzed(scores()), plot)(ax=ax) is ax
    assert ax.has_data()


def test_each_pair_of_readers_is_compared_on_the_cases_they_share():
    read = (READER + CASE) % 4 > 0
    a, b = np.moveaxis(np.where(read, scores(), np.nan), 2, 0)
    ax = where(read).plot_readers()
    np.testing.assert_allclose(ax.images[0].get_array(), np.nanmean(a[:, None] - b[None], axis=2))
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("Reader in A", "Reader in B")


def test_pairs_of_readers_keep_their_sign_in_grey():
    colours = analyzed(scores()).plot_readers().images[0].cmap(np.linspace(0, 1, 20))
    assert (np.diff(colours[:, :3] @ [0.299, 0.587, 0.114]) > 0).all()


def test_under_a_log_transform_pairs_of_readers_are_ratios():
    ax, (a, b) = analyzed(scores(), transform="log10").plot_readers(), np.moveaxis(np.log(scores()), 2, 0)
    for text in ax.texts:
        column, row = text.get_position()
        assert float(text.get_text()) == pytest.approx(np.exp(np.mean(a[row] - b[column])), abs=0.005)
    bar = ax.images[0].colorbar.ax
    assert len(ax.texts) == 36 and len(bar.get_xticks()) > 1
    np.testing.assert_allclose([float(label.get_text()) for label in bar.get_xticklabels()], 10 ** bar.get_xticks())


def test_within_a_modality_a_reader_has_no_pair_with_themselves():
    table = analyzed(scores()).plot_readers("BRWM", modality="B").images[0].get_array()
    np.testing.assert_array_equal(table.mask, np.eye(6))
    assert table[0, 1] == pytest.approx(np.mean(scores()[0, :, 1] - scores()[1, :, 1]))


@pytest.mark.parametrize(("kind", "times"), [("BRBM", 2), ("WRBM", 1)])
def test_the_bars_add_up_to_the_variance_of_a_difference(kind, times):
    result = analyzed(scores())
    widths = [bar.get_width() for bar in result.plot_components(kind).patches]
    assert times * sum(widths) == pytest.approx(result.comparison(kind).variance)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_component_that_is_only_rounding_error_is_shown_as_zero(unit):
    values = unit * scores()
    values[..., 1] = values[0, :, 1]  # with a reference that no reader affects, the modalities share no reader effect
    ax = analyzed(values).plot_components()
    shown = {name.get_text(): text.get_text() for name, text in zip(ax.get_yticklabels(), ax.texts, strict=False)}
    assert [name for name, text in shown.items() if text == "0"] == ["reader", "reader × case"]


def test_the_map_shows_each_reading_once():
    read = READER % 2 == CASE % 2
    ax = where(read).plot_design()
    inked = (ax.images[0].get_array() < 1).any(2)
    np.testing.assert_array_equal(inked, np.tile(read[..., 0][:, np.argsort(CASE[0, :, 0] % 2)], (2, 1)))
    assert {
        text.get_text(): text.get_position()[1] for text in ax.texts if text.get_gid() == "modality"
    } == pytest.approx({"A": 0.75, "B": 0.25})


@pytest.mark.parametrize(
    ("kind", "message"), [(None, "no variance components"), ("BRWM", "give modality="), ("WRWM", "WRBM, BRBM or BRWM")]
)
def test_components_that_do_not_exist_are_explained(kind, message):
    with pytest.raises(mj.InputError, match=message):
        where(READER % 2 == MODALITY).plot_components(kind)
