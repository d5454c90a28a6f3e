import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import mrmc_jax as mj
from mrmc_jax.cli import main

pytestmark = pytest.mark.optimised

# A shell's background job, as the tests may be, hands down an ignored SIGINT.
INTERRUPTIBLE = """
import signal
from mrmc_jax.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
raise SystemExit(main())
"""


def test_simulate_prints_the_sweep(capsys):
    words = ["simulate", "--readers", "3", "--cases", "40", "60", "--trials", "4000", "--set", "tau=1:0.5"]
    words += ["--set", "reader_shape,modality-reader-shape=6,11"]
    assert main([*words, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    grid = [{"n_cases": k, "reader_shape": a, "modality_reader_shape": a} for k in (40, 60) for a in (6, 11)]
    table = mj.sweep(mj.NormalIG(tau=(1, 0.5)), grid, n_readers=3, n_trials=4000, progress=False)
    assert [row["cv"] for row in record["rows"]] == table.cv.tolist()
    assert record["model"]["tau"] == [1, 0.5] and "reader_shape" not in record["model"]
    assert main(words) == 0
    out, err = capsys.readouterr()
    assert f"{table.cv.iloc[-1]:.4f} (" in out and "Warning" not in err
    assert main([*words[:-1], "reader_shape=2"]) == 0
    assert "true CV is infinite" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="these signals are POSIX's")
def test_a_sweep_that_is_interrupted_and_then_killed_resumes_to_the_same_file(tmp_path, capsys):
    words = ["simulate", "--readers", "3", "--trials", "20000", "--cases", *map(str, range(40, 70)), "--out"]
    path, whole, lines = tmp_path / "sweep.csv", tmp_path / "whole.csv", 1
    path.touch()
    for sign, status in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        with subprocess.Popen([sys.executable, "-c", INTERRUPTIBLE, *words, path], stderr=subprocess.PIPE) as process:
            while process.poll() is None and path.read_bytes().count(b"\n") <= lines:
                time.sleep(0.005)
            process.send_signal(sign)
            assert b"Traceback" not in process.communicate()[1] and process.returncode == status
        lines = path.read_bytes().count(b"\n")
    assert main([*words, str(path)]) == 0
    resumed = capsys.readouterr()
    assert main([*words, str(whole)]) == 0
    assert f"{lines // 4} of 30 settings" in resumed.err and resumed.out == capsys.readouterr().out
    assert path.read_bytes() == whole.read_bytes()


def test_size_from_a_pilot_and_from_a_model(data, tmp_path, capsys):
    flags = ["--readers", "8", "--margin", "7", "--trials", "4000"]
    assert main(["size", str(data / "crossed.csv"), *flags, "--json", "--plot", str(tmp_path / "power.pdf")]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["power"] >= 0.8 and (tmp_path / "power.pdf").read_bytes().startswith(b"%PDF")
    values = [
        f"--set={name}={':'.join(map(str, np.ravel(value)))}" for name, value in list(record["model"].items())[1:]
    ]
    assert main(["size", "--model", "offset-normal-ig", *values, *flags]) == 0
    assert f"8 readers and {record['n_cases']} cases" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate --set alpha=3", "no parameter 'alpha'"),
        ("simulate --set n_cases=3,4", "no parameter 'n_cases'"),
        ("simulate --set reader_shape", "NAME=NUMBER"),
        ("simulate --set reader_shape=six", "'six'"),
        ("simulate --set mu=1 --set mu=2", "twice"),
        ("simulate --set reader_shape=6,0.5", "must be above 1"),
        ("simulate --set tau=1:2:3", "tau must be one number"),
        ("simulate --model gallas --method wishart", "method='wishart' needs"),
        ("simulate --out sweep.xlsx", "named as a workbook"),
        ("simulate --seed -1", "seed must be"),
        ("size --margin 3", "either a pilot study, or a model"),
        ("size pilot.csv --model additive --margin 3", "either a pilot study, or a model"),
        ("size --set tau=0,5 --margin 3", "one value for tau"),
    ],
)
def test_bad_input_exits_2(capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
