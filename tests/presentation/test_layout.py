"""The report as a real browser lays it out and prints it: nothing is cut off on a phone, on A4 or on Letter."""

import io
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pypdf
import pytest
from analysis.studies import analyzed, scores
from presentation.browser import PAPER, find_browser, new_tab

import mrmc_jax as mj
from mrmc_jax.presentation.html.markup import table_html
from mrmc_jax.presentation.html.page import page
from mrmc_jax.presentation.html.report import report_body
from mrmc_jax.presentation.tables.table import Line, Table, limits_header

pytestmark = pytest.mark.skipif(not find_browser(), reason="there is no Chromium or Chrome on the PATH")

PHONE = 360
MARGIN = 14 / 25.4  # of the paper, in inches

# Each word or picture that is not wholly on the page, or not inside its own cell, and each number that is split.
MISPLACED = r"""{
  const wrong = [], width = document.documentElement.clientWidth, range = new Range();
  const outside = (box, left, right) => box.left < left - 1 || box.right > right + 1;
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, cell = node.parentElement.closest("td, th")?.getBoundingClientRect();
    for (const word of node.data.matchAll(/\S+/g)) {
      range.setStart(node, word.index);
      range.setEnd(node, word.index + word[0].length);
      const boxes = [...range.getClientRects()];
      const cut = boxes.some(box => outside(box, 0, width) || (cell && outside(box, cell.left, cell.right)));
      const split = /^\(?-?\d[\d.e+-]*%?\)?$/.test(word[0]) && new Set(boxes.map(box => box.top)).size > 1;
      const unseen = boxes.length == 0 && !node.parentElement.closest("thead");
      if (cut || split || unseen) wrong.push(word[0]);
    }
  }
  for (const image of document.images) if (outside(image.getBoundingClientRect(), 0, width)) wrong.push(image.alt);
  if (document.documentElement.scrollWidth > width) wrong.push("the page scrolls sideways");
  wrong;
}"""


def hard_page():
    """Long labels, ratios, a warning, the further tables, and a table of 37 readers that is longer than a page."""
    test, reference = "Dual_energy_CT_with_iterative_reconstruction_at_the_lowest_dose", "Magnetic resonance imaging"
    frame = mj.Study.from_scores(scores() * 1e5).to_frame().replace({"A": test, "B": reference})
    options = {"transform": "log", "margin": 6, "by_level": True, "indices": True, "units": "mL/min/1.73 m²"}
    options |= {"against_panel": True, "regression": "deming", "cutoffs": [5e6]}
    result = analyzed(frame, test=test, reference=reference, **options)
    assert result.warnings

    cells = [[f"-{n}1234{k}.5 (-{n}23456.7 to -{n}12345.6)" for k in range(3)] for n in range(1, 38)]
    lines = [Line(f"pathologist_{n}@a.teaching.hospital", (*row, "1,024", "not shown")) for n, row in enumerate(cells)]
    readers = Table("Readers", (*limits_header(result.options), "Cases", "Agreement"), {test: lines})
    return page(f"Limits of agreement: {test}.xlsx", table_html(readers) + report_body(result))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    demo = analyzed(Path(mj.__file__).parent / "data" / "simulated_study.csv", margin=8, units="mm")
    folder = tmp_path_factory.mktemp("pages")
    for name, text in {"demo": demo.to_html(), "hard": hard_page()}.items():
        (folder / f"{name}.html").write_text(text)
    return {path.stem: path for path in folder.iterdir()}


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with new_tab(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def squeezed(text):
    """Without the spaces, line ends and ligatures, which a PDF has its own way with."""
    return "".join(unicodedata.normalize("NFKC", text).split())


def texts(tab, selector):
    found = tab.evaluate(f"[...document.querySelectorAll({selector!r})].map(element => element.textContent)")
    return list(filter(None, map(squeezed, found)))


@dataclass
class Sheet:
    """One printed page. Places are in inches, from its left edge and from its top."""

    text: str
    letters: list[tuple[float, float]]  # where each run of text starts
    pictures: list[tuple[float, float, float, float]]  # left, right, top and bottom
    smallest_type: float  # in points

    @property
    def bottom(self):
        return max([y for _, y in self.letters] + [picture[3] for picture in self.pictures])


def read_sheet(sheet):
    height, letters, pictures, sizes = float(sheet.mediabox.height) / 72, [], [], []

    def place(x, y, matrix):
        return (x * matrix[0] + matrix[4]) / 72, height - (y * matrix[3] + matrix[5]) / 72

    def visit(operator, operands, matrix, text_matrix):
        if operator in (b"Tj", b"TJ"):
            letters.append(place(*text_matrix[4:], matrix))
        elif operator == b"Tf":
            sizes.append(operands[1] * matrix[0])
        elif operator == b"Do":
            (left, bottom), (right, top) = place(0, 0, matrix), place(1, 1, matrix)
            pictures.append((left, right, top, bottom))

    return Sheet(squeezed(sheet.extract_text(visitor_operand_before=visit)), letters, pictures, min(sizes, default=9))


@pytest.mark.parametrize("name", ["demo", "hard"])
@pytest.mark.parametrize("width", [PHONE, 720])
def test_everything_fits_a_small_screen(tab, files, name, width):
    tab.open(files[name])
    tab.lay_out(width)
    tab.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert tab.evaluate(MISPLACED) == []


def test_a_phone_names_each_number_and_folds_the_details_but_no_warning(tab, files):
    def in_view(selector):
        return set(tab.evaluate(f"[...document.querySelectorAll({selector!r})].map(one => one.checkVisibility())"))

    tab.open(files["hard"])
    tab.lay_out(PHONE)
    name = "getComputedStyle(document.querySelector('.results td:nth-child(4)'), '::before').content"
    assert "Upper limit" in tab.evaluate(name)
    assert in_view(".warning, .note, .sentence, .main img") == {True} and in_view(".folded img") == {False}
    tab.evaluate("document.querySelectorAll('summary').forEach(summary => summary.click())")
    assert in_view(".folded img") == {True}


@pytest.mark.parametrize("name", ["demo", "hard"])
@pytest.mark.parametrize("paper", PAPER)
def test_everything_is_printed_on_pages_that_are_well_filled(tab, files, name, paper):
    width, height = PAPER[paper]
    tab.open(files[name])
    tab.lay_out(int(96 * (width - 2 * MARGIN)), "print")
    assert tab.evaluate(MISPLACED) == []

    sheets = [read_sheet(sheet) for sheet in pypdf.PdfReader(io.BytesIO(tab.pdf(paper))).pages]
    printed = "".join(sheet.text for sheet in sheets)
    assert [text for text, count in Counter(texts(tab, "td, th, p, li")).items() if printed.count(text) < count] == []
    assert sum(len(sheet.pictures) for sheet in sheets) == tab.evaluate("document.images.length")
    edge, headings = MARGIN - 0.02, tuple(texts(tab, "h2, h3, .kind"))
    for sheet in sheets:
        corners = [(x, y) for picture in sheet.pictures for x in picture[:2] for y in picture[2:]]
        assert all(edge < x < width - edge and edge < y < height - edge for x, y in sheet.letters + corners)
        assert sheet.smallest_type > 7.3, "the browser shrank the page to make it fit"
        assert sheet.bottom > height * (1 / 4 if sheet is sheets[-1] else 1 / 2)
        assert not sheet.text.endswith(headings) or sheet.bottom > max(y for _, y in sheet.letters)

    if name == "demo":
        first, (sentence,) = sheets[0], texts(tab, ".sentence")
        assert sentence in first.text and squeezed("5.38 mm (4.40 to 6.67)") in sentence
        assert all(text in first.text for text in texts(tab, ".results td"))
        ((_, _, top, bottom),) = first.pictures
        assert top < height / 4 and first.bottom > bottom + 2
