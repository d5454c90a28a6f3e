"""A file holds what its extension says, or its name is refused before the work starts."""

import os
import shutil
from pathlib import Path

import pytest

import mrmc_jax as mj
from mrmc_jax.checks import KINDS
from mrmc_jax.cli import main, outputs, simulation_commands


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze s.csv --report r.pdf", "is named as a PDF, but would hold HTML. End the name in .html. For a PDF"),
        ("analyze s.csv --report R.DOCX", "End the name in .html"),
        ("analyze s.csv --report r.png", "--plot"),
        ("analyze s.csv --report r.txt", "End the name in .html"),
        ("analyze s.csv --report r.csv", "End the name in .html"),
        ("analyze s.csv --csv t.json", "End the name in .csv. For JSON, use --json"),
        ("analyze s.csv --csv t.tsv", "End the name in .csv"),
        ("analyze s.csv --csv t.csv.gz", "a compressed file"),
        ("analyze s.csv --report r.html --csv t.html", "End the name in .csv"),
        ("analyze s.csv --plot p.html", ".png, .pdf, .svg"),
        ("demo --report r.pdf", "End the name in .html"),
        ("demo --data d.sav", "End the name in .csv"),
        ("evaluate --csv t.parquet", "End the name in .csv"),
        ("simulate --out sweep.json", "End the name in .csv"),
        ("size --model additive --margin 3 --plot p.jpg", ".png, .pdf, .svg"),
        ("reproduce --out paper.pdf", "would be a folder of tables and figures. Leave out the .pdf"),
    ],
)
def test_a_false_name_is_refused_before_the_work(words, message, capsys, monkeypatch):
    for work in ("analyze", "evaluate", "size", "reproduce"):
        monkeypatch.setattr(mj, work, lambda *_, **__: pytest.fail("the work was started"))
    assert main(words.split()) == 2
    error = capsys.readouterr().err
    assert message in error and f"{words.split()[-2]} {words.split()[-1]!r}" in error
    assert os.listdir() == []


@pytest.mark.parametrize("flag", ["report", "csv", "data", "out"])
def test_a_name_that_claims_nothing_false_is_kept(flag):
    true = ["r.html", "r.htm", "R.HTML", "r.pdf.html"] if flag == "report" else ["t.csv", "T.CSV", "t.txt"]
    for name in [*true, "out", "run.2", "margin-0.5", "out.tmp", "out.dat"]:
        assert outputs.check_paths({flag: name}) == {flag: Path(name)}


def test_a_folder_may_have_a_dot_in_its_name_or_exist_already():
    os.mkdir("old.csv")
    assert all(outputs.make_folder("out", name).is_dir() for name in ("paper-v1.2", "old.csv"))


def test_a_sweep_that_was_begun_under_a_false_name_resumes(capsys, monkeypatch):
    def rows(_, first, progress):
        """Simulating is not under test here, so each setting's summaries are its own number."""
        for setting in range(first, 2):
            numbers = dict.fromkeys(mj.Summary.__dataclass_fields__, float(setting))
            yield [{"kind": kind.upper()} | numbers for kind in KINDS]

    monkeypatch.setattr(simulation_commands.Sweep, "run", rows)
    words = ["simulate", "--cases", "40", "60", "--out"]
    assert main([*words, "whole.csv"]) == 0
    whole = Path("whole.csv").read_bytes()
    Path("begun.tsv").write_bytes(b"".join(whole.splitlines(keepends=True)[:5]))
    assert main([*words, "begun.tsv"]) == 0 and Path("begun.tsv").read_bytes() == whole
    assert "1 of 2 settings are in begun.tsv already" in capsys.readouterr().err

    shutil.copy(__file__, "other.tsv")
    assert main([*words, "other.tsv"]) == 2 and "End the name in .csv" in capsys.readouterr().err
