"""The examples in the docstrings and the manual run, and its links lead somewhere."""

import doctest
import importlib
import re
import shlex
import shutil
from pathlib import Path

import jax
import pytest
from matplotlib import pyplot

from mrmc_jax.cli import main
from mrmc_jax.cli.parser import parse

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
DOCUMENTED = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("mrmc_jax/**/*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
pytestmark = [pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning"), pytest.mark.optimised]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mrmc-jax ")]


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    """An empty folder with scores.csv, and JAX's own defaults."""
    shutil.copy(ROOT / "mrmc_jax" / "data" / "simulated_study.csv", tmp_path / "scores.csv")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    jax.config.update("jax_enable_x64", False)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
    jax.config.update("jax_enable_x64", True)
    pyplot.close("all")


@pytest.mark.parametrize("module", DOCUMENTED)
def test_docstrings(module, as_a_user):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run_in_order(page, as_a_user):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    assert "mj" in names


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands_parse_and_those_on_the_example_file_run(page, as_a_user):
    for words in commands(page):
        options = parse(words)
        assert (options["command"], options.get("file")) != ("analyze", "scores.csv") or main(words) == 0


def test_the_output_that_the_readme_quotes_is_the_output(as_a_user, capsys):
    assert main(next(words for words in commands("README.md") if words[0] == "analyze")) == 0
    assert blocks("README.md", "text")[0] in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[page].read_text(encoding="utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
