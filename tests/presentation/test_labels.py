"""Users' labels stay text in pages, plots and spreadsheets."""

import csv
import io
import warnings

import pandas as pd
import pytest
from analysis.studies import analyzed, scores
from matplotlib import cbook
from matplotlib.text import Text

import mrmc_jax as mj
from mrmc_jax.presentation.output import csv_text
from mrmc_jax.presentation.plots import fonts


def labelled(test, reference, reader="r1"):
    frame = mj.Study.from_scores(scores()).to_frame().replace({"A": test, "B": reference, "r1": reader})
    return analyzed(frame, test=test, reference=reference, margin=9)


def test_html_holds_no_markup_from_labels(tmp_path):
    path = tmp_path / "a&b.csv"
    labelled("<b x>", 'a" y="b').study.to_frame().to_csv(path, index=False)
    result = analyzed(path)
    for page in (result.to_html(), result._repr_html_()):
        assert "&lt;b x&gt;" in page and "a&amp;b.csv" in page
        assert "<b x>" not in page and '" y="' not in page


@pytest.mark.parametrize(
    "plot", ["plot", "plot_readers", "plot_components", "plot_design", "plot_scatter", "plot_distribution"]
)
def test_dollar_signs_are_not_mathematics(plot):
    figure = getattr(labelled(r"$\oops", "US$_", "$x^$"), plot)().figure
    figure.draw_without_rendering()
    texts = [text.get_text() for text in figure.findobj(Text) if "$" in text.get_text()]
    assert any("oops" in text for text in texts)
    assert not any(map(cbook.is_math_text, texts))


def test_a_reader_with_a_leading_underscore_is_in_the_legend():
    assert "_first" in [text.get_text() for text in labelled("A", "B", "_first").plot("WRBM").get_legend().texts]


def test_csv_cells_are_not_formulas_and_numbers_are_whole():
    result = labelled("=1+1", "@ref")
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["comparison"] for row in rows[1:4]] == ["'=1+1 minus @ref", "'=1+1", "'@ref"]
    assert [float(row["lower"]) for row in rows] == [row.lower for row in result.comparisons]


@pytest.mark.parametrize("label", ["+1", "-1", " =1", "\t@a"])
def test_every_start_of_a_formula_is_guarded(label):
    assert csv_text(pd.DataFrame({"label": [label], "value": [-1.5]}), header=False) == f"'{label},-1.5\n"


@pytest.mark.parametrize("font", [None, "STIXGeneral"])
def test_labels_in_another_script_get_a_font_that_has_them_or_one_plain_message(font, monkeypatch):
    if font is None:
        monkeypatch.setattr(fonts, "_family_for", lambda _: None)
    result = labelled("\N{HIRAGANA LETTER NO}", "B")  # matplotlib's STIX font has this one
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure = result.plot("WRBM").figure
        figure.draw_without_rendering()
    assert {warning.category for warning in caught} == (set() if font else {mj.AnalysisWarning})
    assert len({str(warning.message) for warning in caught}) == (not font)
    assert figure.axes[0].get_ylabel().startswith("\N{HIRAGANA LETTER NO}" if font else "<306E>")
