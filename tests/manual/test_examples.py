"""The examples in the docstrings and the manual run and print what it quotes, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mrmc_jax.cli.parser import parse

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
DOCUMENTED = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("mrmc_jax/**/*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
FILES = {"scores.csv": ROOT / "mrmc_jax/data/simulated_study.csv", "lesions.csv": ROOT / "notebooks/lesions.csv"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mrmc-jax ")]


@pytest.fixture
def printed_by(as_a_user, tmp_path):
    """What some code prints, beside the example files."""
    for name, path in FILES.items():
        shutil.copy(path, tmp_path / name)
    return lambda *blocks: "".join(output.text for output in as_a_user(*blocks) if output.get("name") == "stdout")


def words(text):
    return " ".join(text.split())


def test_the_examples_get_the_settings_of_a_user_who_has_set_nothing(printed_by):
    show = """
import os, jax
print(*sorted(jax.config.values.items()), sep="\\n")
print("XLA_FLAGS:", os.environ.get("XLA_FLAGS"))
"""
    bare = {name: os.environ[name] for name in ("PATH", "LD_LIBRARY_PATH", "SYSTEMROOT") if name in os.environ}
    fresh = subprocess.run([sys.executable, "-c", show], env=bare, capture_output=True, text=True, check=True).stdout
    assert "('jax_enable_x64', False)" in fresh
    assert printed_by(show).splitlines() == fresh.splitlines()


@pytest.mark.parametrize("module", DOCUMENTED)
def test_docstrings(module, printed_by):
    printed = printed_by(f"import doctest, importlib; print(*doctest.testmod(importlib.import_module({module!r})))")
    assert re.fullmatch(r"0 [1-9]\d*\n", printed), printed  # the examples that failed, and those that ran


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python") or commands(page)])
def test_a_pages_examples_run_and_print_what_it_quotes(page, printed_by):
    """Every command parses, and those that analyse or preview an example file run."""
    analyses = [command for command in commands(page) if parse(command)["command"] in ("analyze", "preview")]
    runs = [f"from mrmc_jax.cli import main; assert main({command}) == 0" for command in analyses]
    printed = words(printed_by(*blocks(page, "python"), *runs))
    assert [block for block in blocks(page, "text") if words(block) not in printed] == []
    assert all(any(path.read_text().startswith(rows) for path in FILES.values()) for rows in blocks(page, "csv"))


def anchors(text):
    """As GitHub names them. `make docs` checks those of the site."""
    titles, named = re.findall(r"^#+ (.*)", text, re.MULTILINE), re.findall(r'<a id="([^"]+)"', text)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles] + named


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", PAGES[page].read_text(encoding="utf-8")):
        path = PAGES[page].parent / file if file else PAGES[page]
        assert path.exists(), file
        if heading:
            assert heading in anchors(path.read_text(encoding="utf-8")), heading


def test_each_measured_figure_in_the_readme_stands_in_the_manual():
    readme, *sources = (
        PAGES[page].read_text(encoding="utf-8") for page in ("README.md", "validation.md", "performance.md")
    )
    claims = readme[readme.index("## What it cannot do") : readme.index("## Manual")]
    number = r"\d[\d,.e-]*\d|\d"
    figures = set(re.findall(number, claims))
    assert len(figures) > 15 and figures - set(re.findall(number, " ".join(sources))) == set()
