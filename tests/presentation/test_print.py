"""Figures can go into a journal as they are."""

import io
from functools import cache
from itertools import combinations

import matplotlib
import pytest
from analysis.studies import READER, analyzed, scores, where
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import mrmc_jax as mj
from mrmc_jax.presentation.plots.page import drawn_off_screen

PLOTS = {
    "flat": lambda result: result.plot("BRBM"),
    "by level": lambda result: result.plot("WRBM", by_level=True),
    "scatter": lambda result: result.plot_scatter(),
    "distribution": lambda result: result.plot_distribution(),
    "readers": lambda result: result.plot_readers(),
    "components": lambda result: result.plot_components(),
    "design": lambda result: result.plot_design(),
}


@cache
def wordy():
    frame = mj.Study.from_scores(1e4 * scores()).to_frame().rename(columns={"score": "raw_gfr"})
    frame["reader"] = "Senior radiologist " + frame.reader
    test, reference = "Contrast-enhanced MRI", "Iohexol clearance"
    frame = frame.replace({"A": test, "B": reference})
    return analyzed(frame, score="raw_gfr", test=test, reference=reference, margin=9e4, units="mL/min/1.73 m²")


def printed_texts(figure, monkeypatch):
    """Each text that is really drawn, with its size and its box."""
    found, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[id(text)] = text.get_text(), text.get_fontsize(), text.get_window_extent(renderer)

    monkeypatch.setattr(Text, "draw", record)
    FigureCanvasAgg(figure).draw()
    return list(found.values())


def assert_legible(figure, millimetres, monkeypatch):
    texts = printed_texts(figure, monkeypatch)
    assert figure.get_figwidth() * 25.4 == pytest.approx(millimetres)
    assert min(size for _, size, _ in texts) >= 7
    assert [text for text, _, box in texts if (box.min < 0).any() or (box.max > figure.bbox.max).any()] == []
    assert [(a[0], b[0]) for a, b in combinations(texts, 2) if a[2].padded(-0.5).overlaps(b[2])] == []
    assert not any("raw_gfr" in text for text, _, _ in texts)


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_with_long_names_is_legible_in_one_column(plot, monkeypatch):
    assert_legible(PLOTS[plot](wordy()).figure, 85, monkeypatch)


def test_the_overview_of_two_readers_is_legible_in_two_columns(monkeypatch):
    assert_legible(where(READER < 2, transform="percent", units="mm", margin=15).plot(), 175, monkeypatch)


@pytest.mark.parametrize(
    ("options", "level", "difference", "variance"),
    [
        ({}, "Mean of the two readings", "A − B", "Variance"),
        ({"units": "mm"}, "Mean of the two readings (mm)", "A − B (mm)", "Variance (mm²)"),
        ({"units": "%"}, "readings (%)", "A − B (percentage points)", "Variance, (percentage points)²"),
        ({"units": "g/L"}, "Mean of the two readings (g/L)", "A − B (g/L)", "Variance, (g/L)²"),
        ({"units": "mm", "transform": "log10"}, "readings (mm)", "A / B (ratio)", "Variance of log10 scores"),
        ({"units": "mm", "transform": "percent"}, "(mm)", "A − B (% of their mean)", "Variance of natural log scores"),
    ],
)
def test_axes_have_units(options, level, difference, variance):
    result, axes = analyzed(scores(), **options), Figure().subplots(5)
    assert result.plot("WRBM", ax=axes[0]).get_xlabel().replace("\n", " ").endswith(level)
    result.plot_distribution(ax=axes[1:3])
    assert axes[0].get_ylabel() == axes[1].get_xlabel() == axes[2].get_ylabel() == difference
    assert result.plot_components(ax=axes[3]).get_xlabel() == variance
    assert result.plot_readers(ax=axes[4]).images[0].colorbar.ax.get_xlabel().endswith(difference[6:])
    assert tuple(axes[0].figure.get_size_inches()) == tuple(Figure().get_size_inches())


@pytest.mark.parametrize("most_points", [10, 5000])
def test_lines_are_above_the_marks_and_differ_in_grey(most_points, monkeypatch):
    monkeypatch.setattr("mrmc_jax.presentation.plots.marks.MOST_POINTS", most_points)
    ax = analyzed(scores(), margin=9).plot("WRBM", ax=Figure().add_subplot())
    lines = [line for line in ax.lines if line.get_gid() in ("lower", "mean", "upper", "margin")]
    others = [artist for artist in (*ax.lines, *ax.collections, *ax.patches) if artist not in lines]
    assert min(line.get_zorder() for line in lines) > max(artist.get_zorder() for artist in others)
    styles = {line.get_gid(): line.get_linestyle() for line in lines}
    assert len({styles["mean"], styles["upper"], styles["margin"]}) == 3


def test_files_keep_their_text_and_the_users_settings_stay():
    result, settings = analyzed(scores(), units="mm"), dict(matplotlib.rcParams)
    figure, pdf, svg = result.plot_components().figure, io.BytesIO(), io.StringIO()
    figure.savefig(pdf, format="pdf")
    figure.savefig(svg, format="svg")
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()
    assert ">Variance (mm²)</text>" in svg.getvalue()
    assert imread(io.BytesIO(drawn_off_screen(lambda: figure, "png"))).shape[1] == int(600 * 85 / 25.4)
    assert dict(matplotlib.rcParams) == settings


def test_a_resolution_that_the_user_has_set_is_kept():
    png = io.BytesIO()
    with matplotlib.rc_context({"savefig.dpi": 50}):
        analyzed(scores()).plot_design().figure.savefig(png)
    assert imread(io.BytesIO(png.getvalue())).shape[1] == int(50 * 85 / 25.4)
