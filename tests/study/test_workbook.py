import datetime
import io
import zipfile

import openpyxl
import pytest

from mrmc_jax.errors import InputError
from mrmc_jax.study.files import read_study
from mrmc_jax.study.reading import capacity

ROWS = [["reader", "case", "modality", "score"], ["NA", 7, "A", 1.234], ["NA", 7, "B", "2,5"]]


def saved(formats=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for address, number_format in (formats or {}).items():
            sheet[address].number_format = number_format
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


def edited(file, old, new):
    """Change the XML, to get what other programs write and openpyxl does not."""
    result = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(result, "w") as target:
        parts = {
            name: source.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            for name in source.namelist()
        }
        assert any(old in part for part in parts.values())
        for name, part in parts.items():
            target.writestr(name, part.replace(old, new))
    result.seek(0)
    return result


def test_the_one_filled_sheet_is_read():
    study = read_study(saved(Scores=[["Title"], [], *ROWS, ["NA", 8, "A"], ["NA", 9, "A", "#N/A", "why?"]]))
    assert (study.readers, study.cases, study.scores.tolist()) == (("NA",), ("7",), [[[1.234, 2.5]]])
    assert study.left_out == {
        "title rows above the header": 1,
        "empty rows": 1,
        "rows with a missing score": 2,
    }
    assert "in 1 row from row 7" in study.notes[1]


def test_several_sheets_need_a_choice():
    with pytest.raises(InputError, match=r"'About', 'Scores'. Choose with sheet= \(--sheet\)"):
        read_study(saved(About=[["x"]], Scores=ROWS))
    with pytest.raises(InputError, match=r"no sheet named 'Data'.*'Scores'"):
        read_study(saved(Scores=ROWS), sheet="Data")
    assert read_study(saved(About=[["x"]], Scores=ROWS), sheet="scores").mask.sum() == 2


@pytest.mark.parametrize(
    ("score", "message"),
    [
        ("=1+2", "formula with no saved value"),
        ("#DIV/0!", "spreadsheet error #DIV/0!"),
        (datetime.date(2020, 5, 1), "a date or a time"),
        (datetime.time(1, 30), "a date or a time"),
        (True, "true/false"),
    ],
)
def test_cells_that_are_no_scores(score, message):
    with pytest.raises(InputError, match=f"row 5, column 'score'.*{message}"):
        read_study(saved(Scores=[*ROWS, [], ["NA", 8, "A", score]]))


def test_a_formula_without_a_value_is_no_label_but_may_be_in_an_unused_column():
    with pytest.raises(InputError, match=r"case in row 4.*formula"):
        read_study(saved(Scores=[*ROWS, ["NA", "=B3+1", "A", 1]]))
    assert read_study(saved(Scores=[[*ROWS[0], "double"], [*ROWS[1], "=2*D2"]])).scores.item() == 1.234


def test_saved_values_of_formulas_are_read():
    file = saved(Scores=[ROWS[0], ["a", 1, "A", "=1+2"], ["a", 2, "A", '=""']])
    file = edited(edited(file, b"1+2</f><v/>", b"1+2</f><v>3</v>"), b'<c r="D3">', b'<c r="D3" t="str">')
    study = read_study(file)
    assert (study.scores.item(), study.left_out) == (3, {"rows with a missing score": 1})


def test_rows_beyond_the_declared_range_are_read():
    assert read_study(edited(saved(Scores=ROWS), b"A1:D3", b"A1:D2")).mask.sum() == 2


def test_formats_pad_identifiers_but_never_round_scores():
    study = read_study(saved({"B2": "000", "D2": "0%"}, Scores=ROWS[:2]))
    assert (study.cases, study.scores.item()) == (("007",), 1.234)
    assert any("45% is 0.45" in note for note in study.notes)


def test_unusable_workbooks(monkeypatch):
    with pytest.raises(InputError, match="workbook is empty"):
        read_study(saved())
    with pytest.raises(InputError, match=r"cannot be read as an \.xlsx"):
        read_study(io.BytesIO(saved(Scores=ROWS).read(500)))
    monkeypatch.setattr(capacity, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more"):
        read_study(saved(Scores=ROWS))
