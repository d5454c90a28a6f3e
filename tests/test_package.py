"""The package as a whole: what it loads, how its layers depend on each other, and what a wheel holds."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mrmc_jax as mj

ROOT = Path(__file__).parents[1]
ARRAY_LAYERS = ["estimation", "simulation", "planning"]


def loaded_by(code):
    script = f"import contextlib, sys\nwith contextlib.suppress(SystemExit):\n    {code}\nprint(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("words", [["--help"], ["size", "--help"], ["analyze"]])
def test_help_and_usage_load_nothing_heavy(words):
    assert not loaded_by(f"from mrmc_jax.cli import main; main({words})") & {"jax", "numpy", "pandas", "matplotlib"}


def test_array_work_loads_no_pandas_and_only_plots_load_matplotlib():
    assert not loaded_by("from mrmc_jax import limits, precision, simulate, summarize") & {"pandas", "matplotlib"}
    assert "matplotlib" not in loaded_by(
        "from mrmc_jax import *; from mrmc_jax.cli import analysis_commands, research_commands"
    )


@pytest.mark.parametrize("layer", ARRAY_LAYERS)
def test_an_array_layer_imports_only_those_below_it(layer):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "mrmc_jax" / layer).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mrmc_jax.")
    }
    assert layer in imported and imported <= {"checks", "errors", *ARRAY_LAYERS[: ARRAY_LAYERS.index(layer) + 1]}


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in mj.__all__ if not getattr(mj, name).__doc__ or f"`{name}" not in manual] == []


def test_a_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "mrmc_jax", source / "mrmc_jax")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site, "zip")
    assert "mrmc-jax = mrmc_jax.cli:main" in next(site.glob("*.dist-info/entry_points.txt")).read_text()

    script = "import mrmc_jax.cli as cli, sys; print(cli.__file__, file=sys.stderr); cli.main(['demo', '--json'])"
    environment = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert str(site) in done.stderr and (tmp_path / "demo.png").exists(), done.stderr
    assert json.loads(done.stdout)["design"]["readings"] == 600
