"""The HTML report."""

import base64
import hashlib
import re
from dataclasses import replace
from html import unescape

import jax
import pytest
from analysis.studies import CASE, DEGENERATE, MODALITY, READER, analyzed, scores, where

import mrmc_jax as mj
from mrmc_jax.presentation.html.methods import methods
from mrmc_jax.presentation.html.provenance import provenance
from mrmc_jax.presentation.tables.limits import limits_table


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "scores.csv"
    mj.Study.from_scores(scores() * [150, 100]).to_frame().to_csv(path, index=False)
    result = analyzed(path, multiplier=2, margin=(-900, 5000))
    return path, result, result.to_html()


def test_the_report_needs_no_other_file(report):
    page = report[2]
    assert page.isascii() and "<script" not in page and "url(" not in page and "@import" not in page
    icon, *images = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert icon == "data:,"
    assert [base64.b64decode(image.removeprefix("data:image/png;base64,"))[1:4] for image in images] == [b"PNG"] * 9


def test_the_report_says_where_it_came_from(report):
    path, _, page = report
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page
    assert "multiplier = 2.0" in page and "margin = -900.0, 5000.0" in page
    assert f"mrmc_jax = {mj.__version__}" in page and f"jax = {jax.__version__}" in page
    assert str(path.parent) not in page


def test_the_provenance_lists_a_further_option_only_if_it_was_asked_for(report):
    result = report[1]
    plain, asked = (
        provenance(replace(result, options=replace(result.options, **changes)))["Options"]
        for changes in ({}, {"indices": True, "units": "mm"})
    )
    assert plain.endswith("; intervals = robust") and asked == f"{plain}; indices = True; units = mm"


def test_the_report_holds_the_results_and_warnings(report):
    _, result, page = report
    expected = [cell for lines in limits_table(result).sections.values() for line in lines for cell in line.cells]
    assert result.warnings and expected
    assert all(text in unescape(re.sub("<[^>]*>", "", page)) for text in (*result.warnings, *expected))
    assert f"<td>{result.comparison('BRBM').anova[1].sum_squares:.0f}</td>" in page


@pytest.mark.parametrize("name", ["constant", "one case", "two by two", "one reader", "two devices"])
def test_a_degenerate_study_has_a_report(name):
    result = DEGENERATE[name]()
    page = unescape(re.sub(r'src="[^"]*"', "", result.to_html()))
    absent = " ".join(re.findall(r"Not estimable: (.*?), because", page))
    assert all(row.kind in absent for row in result.comparisons if row.reason)
    assert not re.search(r"\b(nan|None)\b", page)


@pytest.mark.parametrize(
    ("phrase", "result"),
    [
        ("sums of squares were equated", lambda: where(READER + CASE > 0)),
        ("MIVQUE0", lambda: where(READER + CASE + MODALITY > 0)),
        ("the exact one, from the noncentral t", lambda: where(READER == 0, intervals="classical")),
        ("The bounds for V were Graybill and Wang's", lambda: analyzed(scores(), intervals="classical")),
        ("less 1.5", lambda: analyzed(scores(), intervals="normal")),
        ("fixed offsets or drift", lambda: analyzed(scores(), fixed_readers=True)),
        ("A lone reader", lambda: where((READER == 0) == (MODALITY == 0))),
        ("between replicates", lambda: analyzed(scores(n_replicates=2))),
        ("a new panel of the same size", lambda: analyzed(scores(), against_panel=True)),
        ("with that reader taken as fixed", lambda: analyzed(scores(), by_reader=True)),
        ("(reference over test) of 2.", lambda: analyzed(scores(), regression="deming", error_ratio=2)),
        ("Passing and Bablok's method", lambda: analyzed(scores(), regression="passing-bablok")),
        ("categories at 45, 55", lambda: analyzed(scores(), cutoffs=[45, 55])),
        ("The SD ratio was", lambda: analyzed(scores(), indices=True)),
        ("between the ratios 0.8 and 1.25", lambda: analyzed(scores(), transform="log", margin=1.25)),
    ],
)
def test_the_methods_tell_of_what_was_done_and_cite_in_order(phrase, result):
    described = methods(result())
    text = " ".join([described.for_a_paper, *described.in_full])
    assert phrase in text and phrase not in " ".join(methods(analyzed(scores())).in_full)
    cited = list(dict.fromkeys(re.findall(r"\[(\w+)\]", text)))
    assert cited == [str(number + 1) for number in range(len(described.references))]


def test_the_paragraph_for_a_paper_is_short_and_says_whose_the_intervals_are():
    default = methods(analyzed(scores(), margin=9, units="[mm]")).for_a_paper
    assert len(default.split()) < 120 and "is not itself published" in default and "-9 and 9 [mm]" in default
    assert "published" not in methods(analyzed(scores(), intervals="classical")).for_a_paper
