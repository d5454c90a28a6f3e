"""The files of statistical packages and of other spreadsheets, and large files."""

import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import mrmc_jax as mj
from mrmc_jax.study.reading import capacity, delimited, preflight, workbook

NEEDS = {"sav": "pyreadstat", "dta": "pyreadstat", "xpt": "pyreadstat", "parquet": "pyarrow.parquet"}
NEEDS |= {"ods": "python_calamine", "xls": "xlrd"}


@pytest.mark.parametrize("ending", [*NEEDS, "csv.gz"])
def test_each_format_holds_the_same_study_whatever_its_name_and_packed_too(ending, data):
    right, content = (
        mj.read_study(data / "inputs" / "right_long.csv"),
        (data / "inputs" / f"study.{ending}").read_bytes(),
    )
    for form in [content] if ending == "csv.gz" else [content, gzip.compress(content)]:
        pd.testing.assert_frame_equal(mj.read_study(io.BytesIO(form)).to_frame(), right.to_frame())
    with pytest.raises(mj.InputError):
        mj.read_study(io.BytesIO(content[:300]))


@pytest.mark.parametrize("ending", NEEDS)
def test_without_the_extra_the_error_gives_the_command(ending, data, monkeypatch):
    monkeypatch.setitem(sys.modules, NEEDS[ending], None)
    with pytest.raises(mj.InputError, match=r'The file is an? .* pip install "mrmc-jax\[formats\]"'):
        mj.read_study(data / "inputs" / f"study.{ending}")


CODED = pd.DataFrame({"reader": [1, 1, 2, 2], "caseid": [1, 2, 1, 2], "modality": 1, "score": [3.0, 99, 1, 2]})
LABELS = {"reader": {1: "Ann", 2: "Bo"}, "modality": {1: "CT"}, "score": {1: "mild"}}


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_declared_missing_values_and_value_labels_are_honoured(ending, tmp_path):
    path = tmp_path / f"study.{ending}"
    if ending == "sav":
        pyreadstat.write_sav(CODED, path, variable_value_labels=LABELS, missing_ranges={"score": [99]})
    else:
        frame = CODED.assign(score=pd.Series([3, "a", 1, 2], dtype=object))
        pyreadstat.write_dta(frame, path, variable_value_labels=LABELS, missing_user_values={"score": ["a"]})
    study = mj.read_study(path)
    assert (study.readers, study.modalities) == (("Ann", "Bo"), ("CT",)) and "1 is 'mild'" in study.notes[0]
    np.testing.assert_array_equal(study.scores[..., 0], [[3, np.nan], [1, 2]])


def ods(data, *rows):
    """The example file with other rows in its sheet."""
    result = io.BytesIO()
    with zipfile.ZipFile(data / "inputs" / "study.ods") as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name == "content.xml":
                text = content.decode()
                start, stop = text.index("<table:table-row"), text.index("</table:table>")
                content = (
                    text[:start] + "".join(f"<table:table-row{row}</table:table-row>" for row in rows) + text[stop:]
                )
            target.writestr(name, content)
    return io.BytesIO(result.getvalue())


def cell(text, more=""):
    return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'


def test_an_opendocument_sheet_has_its_merges_errors_and_size_checked(data):
    top = ">" + cell("case") + cell("modality") + cell("score")
    rows = (
        ">" + cell("a", 'table:number-rows-spanned="2"') + cell("X") + cell(1),
        "><table:covered-table-cell/>" + cell("Y"),
    )
    assert mj.read_study(ods(data, top, rows[0], rows[1] + cell(2))).scores.tolist() == [[[1, 2]]]
    calcext = 'xmlns:c="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0" c:value-type="error"'
    with pytest.raises(mj.InputError, match="row 3, column 'score' is the spreadsheet error #REF!"):
        mj.read_study(ods(data, top, rows[0], rows[1] + cell("#REF!", f'office:string-value="" {calcext}')))
    with pytest.raises(mj.InputError, match="limit of 25,000,000 cells"):
        mj.read_study(
            ods(data, top, ' table:number-rows-repeated="1000000">' + cell(1, 'table:number-columns-repeated="1000"'))
        )


def test_the_size_limit_holds_after_unpacking(monkeypatch):
    monkeypatch.setattr(capacity, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(mj.InputError, match="larger than the limit"):
        mj.read_study(io.BytesIO(gzip.compress(b"case,score\n" + b"1,2\n" * 5000)))


def as_workbook(frame):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [list(frame), *frame.itertuples(index=False)]:
        book.active.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


SAVED = {
    "csv": lambda frame: io.StringIO("A title\n" + frame.to_csv(index=False)),
    "xlsx": as_workbook,
    "frame": pd.DataFrame,
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize(
    ("limit", "most", "message"), [("MAX_READINGS", 1000, "1,000 readings"), ("MAX_READERS", 2, "3 readers")]
)
def test_a_large_table_past_a_limit_is_refused_before_its_cells_are_read(form, limit, most, message, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 3)), columns=["R1", "R2", "R3"]).rename_axis(
        "case"
    )
    source, read = frame.reset_index(), mj.Study.from_frame if form == "frame" else mj.read_study
    for module, name in {delimited: "_LEAST_CHECKED", preflight: "LEAST_CELLS", workbook: "_ROWS_OF_A_SAMPLE"}.items():
        monkeypatch.setattr(module, name, 50)
    monkeypatch.setattr(delimited, "_SAMPLE_CHARACTERS", 2000)
    monkeypatch.setattr(capacity, "MAX_READINGS", 3000)
    assert read(SAVED[form](source), reader_columns="R*").mask.sum() == 3000

    monkeypatch.setattr(capacity, limit, most)
    monkeypatch.setattr("mrmc_jax.study.tensor.parse_scores", None)
    with pytest.raises(mj.InputError, match=message):
        read(SAVED[form](source), reader_columns="R*")
