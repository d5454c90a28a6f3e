"""The examples in the docstrings and the manual run and print what it quotes, and its links lead somewhere."""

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
FILES = {"scores.csv": ROOT / "mrmc_jax/data/simulated_study.csv", "lesions.csv": ROOT / "notebooks/lesions.csv"}
pytestmark = pytest.mark.filterwarnings("ignore::mrmc_jax.AnalysisWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mrmc-jax ")]


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    """An empty folder with the example files, and JAX's own defaults."""
    for name, path in FILES.items():
        shutil.copy(path, tmp_path / name)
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


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python") or commands(page)])
def test_a_pages_examples_run_and_print_what_it_quotes(page, as_a_user, capsys):
    """Every command parses, and those that analyse an example file run."""
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    for command in commands(page):
        assert parse(command)["command"] != "analyze" or main(command) == 0
    printed = words(capsys.readouterr().out)
    assert [block for block in blocks(page, "text") if words(block) not in printed] == []
    assert all(any(path.read_text().startswith(rows) for path in FILES.values()) for rows in blocks(page, "csv"))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", PAGES[page].read_text(encoding="utf-8")):
        path = PAGES[page].parent / file if file else PAGES[page]
        assert path.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], heading
