import io
import json
import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mrmc_jax as mj
from mrmc_jax.cli import main
from mrmc_jax.cli.parser import parse


@pytest.fixture
def study(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scores.csv").write_bytes((data / "crossed.csv").read_bytes())
    return tmp_path / "scores.csv"


def run(capsys, words):
    status = main(words.split() if isinstance(words, str) else words)
    return status, *capsys.readouterr()


def test_json_is_the_result_at_full_precision(study, data, capsys):
    status, out, _ = run(capsys, "analyze scores.csv --test A --reference B --json --margin -8 7.5")
    record = json.loads(out, parse_constant=pytest.fail)
    expected = json.loads((data / "expected.json").read_text())["crossed.csv"]["type2"]["WRBM"]
    assert status == 0 and record == mj.analyze("scores.csv", margin=(-8, 7.5)).to_dict()
    assert record["comparisons"][0]["upper"] == pytest.approx(expected["upper"], rel=1e-12)


def test_standard_input_gives_the_same_table(study, capsys, monkeypatch):
    _, expected, _ = run(capsys, "analyze scores.csv")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(study.read_bytes())))
    _, out, _ = run(capsys, "analyze -")
    assert out.splitlines()[1:] == expected.splitlines()[1:] and "A minus B" in out


@pytest.mark.parametrize(
    ("scanner", "published"),
    {
        "A": [-0.09, -0.43, 0.26, 0.82, 0.37, 1.82],
        "B": [-0.08, -0.34, 0.18, 0.84, 0.46, 1.51],
        "C": [-0.19, -0.54, 0.15, 0.64, 0.29, 1.42],
        "D": [-0.11, -0.51, 0.28, 0.77, 0.31, 1.92],
    }.items(),
)
def test_the_published_mitotic_counts(public, capsys, scanner, published):
    flags = f"--case wsiName --reader-columns observer.* --test scanner.{scanner} --reference microscope"
    flags += " --transform log10 --multiplier 2 --json"
    _, out, err = run(capsys, ["analyze", str(public / "dfCountWSI20180627.csv"), *flags.split()])
    row = json.loads(out)["comparisons"][0]
    assert [round(part[name], 2) for part in (row, row["ratio"]) for name in ("mean", "lower", "upper")] == published
    assert "Warning: Only 4 cases" in err


@pytest.mark.parametrize(
    ("words", "margin"),
    [("--margin 5 f", 5), ("f --margin=5", 5), ("--margin -2e1 .5 f --json", [-20, 0.5]), ("f --margin=-1 2", [-1, 2])],
)
def test_a_margin_is_one_number_or_two_wherever_it_stands(words, margin):
    options = parse(["analyze", *words.split()])
    assert (options["file"], options["margin"]) == ("f", margin)


def test_files_are_written_and_a_replacement_is_said(study, capsys):
    words = "analyze scores.csv --plot p.svg --report r.html --csv t.csv"
    assert "Wrote r.html" in run(capsys, words)[2]
    assert "<svg" in study.with_name("p.svg").read_text() and "</html>" in study.with_name("r.html").read_text()
    assert pd.read_csv("t.csv").upper.tolist() == pytest.approx(mj.analyze(study).to_frame().upper.tolist())
    assert "Replaced t.csv" in run(capsys, "analyze scores.csv --csv t.csv")[2]
    assert sorted(os.listdir()) == ["p.svg", "r.html", "scores.csv", "t.csv"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze absent.csv", "absent.csv"),
        ("analyze scores.csv --test C", "Unknown modality 'C'"),
        ("analyze scores.csv --reader who", "'who'"),
        ("analyze scores.csv --coverage 0.9 --multiplier 2", "not both"),
        ("analyze scores.csv --margin 1 2 3", "margin must be"),
        ("analyze scores.csv --csv ./scores.csv", "is the input"),
        ("analyze scores.csv --report link.csv", "is the input"),
        ("analyze scores.csv --csv out --report out", "both name"),
        ("analyze scores.csv --csv t.csv --plot p.bmp", ".png, .pdf, .svg"),
        ("analyze scores.csv --report nowhere/r.html", "does not exist"),
        ("analyze scores.csv --csv .", "a folder"),
        ("reproduce --out scores.csv", "Cannot make the folder"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(study, data, capsys, words, message):
    os.link(study, "link.csv")
    status, out, err = run(capsys, words)
    assert (status, out) == (2, "") and message in err
    assert sorted(os.listdir()) == ["link.csv", "scores.csv"]
    assert study.read_bytes() == (data / "crossed.csv").read_bytes()


def test_redirected_input_is_not_written_over(study, capsys, monkeypatch):
    with open(study) as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "is the input" in run(capsys, "analyze - --csv scores.csv")[2]


def test_a_label_survives_an_ascii_terminal(study):
    study.write_text(study.read_text().replace(",A,", ",µCT,"), encoding="utf-8")
    command = [sys.executable, "-m", "mrmc_jax", "analyze", "scores.csv"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True)
    assert b"B minus \\xb5CT" in done.stdout


def test_each_further_question_has_a_flag_and_is_absent_without_it(study, capsys):
    flags = "--against-panel --by-reader --regression --at -1 50 --error-ratio 2 --cutoffs -0.5,1 --weights linear"
    options = {"regression": "deming", "at": [-1, 50], "error_ratio": 2, "cutoffs": [-0.5, 1], "weights": "linear"}
    asked, plain = (json.loads(run(capsys, f"analyze {words} scores.csv --json")[1]) for words in (flags, ""))
    assert asked.keys() - plain.keys() == {"against_panel", "by_reader", "regression", "categories"}
    assert asked == mj.analyze("scores.csv", against_panel=True, by_reader=True, **options).to_dict()


def test_the_further_plots_are_written_in_the_format_of_their_names(study, capsys):
    assert run(capsys, "analyze scores.csv --plot-scatter s.pdf --plot-distribution d.svg")[0] == 0
    assert study.with_name("s.pdf").read_bytes().startswith(b"%PDF")
    assert "Standard normal quantile" in study.with_name("d.svg").read_text()
    status, _, err = run(capsys, "analyze scores.csv --plot-scatter s.jpg")
    assert status == 2 and "--plot-scatter 's.jpg' must end in" in err


def test_one_kind_makes_a_figure_of_one_column_without_pyplot(study, capsys, monkeypatch):
    for name in ("figure", "switch_backend"):  # either would disturb a notebook that runs the command
        monkeypatch.delattr(f"matplotlib.pyplot.{name}")
    assert run(capsys, "analyze scores.csv --kind brbm --plot p.svg")[0] == 0
    figure = study.with_name("p.svg").read_text()
    assert "(BRBM)" in figure and "(WRBM)" not in figure and 'width="240.9' in figure  # 85 mm, in points


def test_the_demo_plots_and_hands_over_its_data(study, capsys):
    _, out, err = run(capsys, "demo --data mine.csv --json")
    assert "simulated" in err and study.with_name("demo.png").read_bytes().startswith(b"\x89PNG")
    own = mj.analyze("mine.csv", reference="reference").comparison("WRBM")
    assert json.loads(out)["comparisons"][0]["upper"] == own.upper


@pytest.mark.parametrize("allocate", [lambda: np.empty(1 << 55), lambda: jnp.zeros(1 << 50).block_until_ready()])
def test_running_out_of_memory_gives_a_message(allocate, monkeypatch, capsys, data):
    monkeypatch.setattr(mj, "analyze", lambda *_: allocate())
    assert main(["analyze", str(data / "crossed.csv")]) == 1
    assert "not enough memory" in capsys.readouterr().err
