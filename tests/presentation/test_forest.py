"""The forest plot and the report of several groups."""

import html
import re

import numpy as np
import pytest
from analysis.test_groups import by, failing, measures, sites
from matplotlib import pyplot

import mrmc_jax as mj
from mrmc_jax.cli import main


def drawn(ax, name):
    return [line.get_xdata() for line in ax.lines if line.get_gid() == name]


def test_each_row_has_its_groups_limits_intervals_and_margin():
    results = by(sites(), "Site", margin={"South": (-9, 12)}, units="mm")
    (ax,) = results.plot().axes
    sizes = [f"{site}\n{cases} cases" for site, cases in sites().groupby("Site").case.nunique().items()]
    assert [label.get_text() for label in ax.get_yticklabels()] == sizes and ax.yaxis_inverted()
    assert [text.get_text() for text in ax.texts if text.get_gid() == "heading"] == ["Limits of\nagreement"]
    assert ax.get_xlabel() == "A − B (mm)"
    for name in ("lower", "mean", "upper"):
        comparisons = [result.comparison("WRBM") for result in results.values()]
        expected = [np.insert(getattr(one, f"{name}_ci"), 1, getattr(one, name)) for one in comparisons]
        np.testing.assert_allclose(drawn(ax, name), expected)
    margins = [line.get_xydata().tolist() for line in ax.lines if line.get_gid() == "margin"]
    assert margins == [[[-9, 0.5], [-9, 1.5]], [[12, 0.5], [12, 1.5]]]


def test_a_kind_within_modalities_has_a_row_for_each_unless_one_is_picked():
    results = by(sites(), "Site")
    (ax,) = results.plot("brwm").axes
    names = [label.get_text().splitlines()[0] for label in ax.get_yticklabels()]
    assert names == ["North, A", "North, B", "South, A", "South, B"]
    ax = pyplot.figure().add_subplot()
    assert results.plot("BRWM", modality="B", ax=ax) is ax
    assert drawn(ax, "upper")[1][1] == results["South"].comparison("BRWM", modality="B").upper
    with pytest.raises(mj.InputError, match="must be one of 'A'; got 'B'"):
        results.plot("WRBM", modality="B")


def test_each_measure_has_its_own_axis_in_its_own_unit():
    results = by(measures(), "measure", score="width,volume", units={"width": "mm"}, transform={"volume": "log"})
    width, volume = results.plot().axes
    assert [(ax.get_xlabel(), ax.get_xscale()) for ax in (width, volume)] == [
        ("A − B (mm)", "linear"),
        ("A / B (ratio)", "log"),
    ]
    assert drawn(volume, "upper")[0][1] == results["volume"].comparison("WRBM").ratio.upper
    assert "Mean (95% CI)" in repr(results)  # one measure's unit is no heading for the other
    with pytest.raises(mj.InputError, match="axis of their own"):
        results.plot(ax=width)


def test_a_very_wide_interval_gets_an_arrow_and_does_not_flatten_the_rest():
    table = sites()
    results = by(table[(table.Site == "North") | table.reader.isin(["r1", "r2"])], "Site")
    (ax,) = results.plot("BRBM").axes
    north, south = (result.comparison("BRBM") for result in results.values())
    assert ax.get_yticklabels()[1].get_text().startswith("South\n2 readers\n")
    assert south.upper_ci[1] > 2 * ax.get_xlim()[1] and len(drawn(ax, "goes on")) >= 2
    assert north.upper - north.lower > np.ptp(ax.get_xlim()) / 4


def test_the_report_opens_with_the_plot_and_the_table_and_holds_each_groups_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = failing().replace({"Site": {"Good": "<b>Good & $x^2$"}})
    table.to_csv("sites.csv", index=False)
    command = "analyze sites.csv --by Site --margin 9 --regression --by-reader --report out.html --plot out.svg"
    assert main(command.split()) == 0
    results, page = by("sites.csv", "Site", margin=9), (tmp_path / "out.html").read_text()
    assert "<b>Good" not in page
    opening, own = map(html.unescape, page.split("<details>", 1))
    assert re.findall(r'<img alt="([^"]*)"', opening) == ["Forest plot of WRBM"]
    assert opening.count('class="results') == 1 and all(reason in opening for reason in results.reasons.values())
    assert "Site '<b>Good & $x^2$'" in own and "Deming" in own and results["<b>Good & $x^2$"].study.checksum in own
    assert (tmp_path / "out.svg").read_text().count("not analysed") == len(results.reasons) == 4
    printed = capsys.readouterr()
    assert "Deming" in printed.out and "Warning: Site 'Half': Not analysed." in printed.err
    assert "<b>Good" not in results._repr_html_() and "not analysed" in results._repr_html_()
