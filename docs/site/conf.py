"""Sphinx's settings for `make docs`.

The source folder is the top of the repository, so a link or a picture that works on GitHub works on the site.
"""

import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))  # the API reference is of this checkout, whatever is installed

project = html_title = "mrmc_jax"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/**", "notebooks", "notebooks/*.ipynb", "tests/data/README.md"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6
nb_execution_mode = "off"  # the notebooks hold their outputs, and the tests run them
smartquotes = False  # they would turn a flag's two hyphens into a dash

default_role = "py:obj"  # in a docstring, `Analysis` is a link
autodoc_member_order = "groupwise"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
# One entry may describe several names, as in "test, reference: ...".
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
add_module_names = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False


def _documents(pattern: str) -> list[str]:
    return [path.relative_to(ROOT).with_suffix("").as_posix() for path in sorted(ROOT.glob(pattern))]


def add_navigation(app: Sphinx, document: str, source: list[str]) -> None:
    """Every page is in the sidebar, in the order of the README's table. Those that it lacks come last."""
    if document != root_doc:
        return
    listed = re.findall(r"^\| \[[^]]*\]\((docs/[\w-]+)\.md\)", source[0], re.MULTILINE)
    notebooks = _documents("notebooks/*.ipynb")
    parts = {
        "Manual": list(dict.fromkeys(listed + _documents("docs/*.md"))),
        "Notebooks": notebooks,
        "Reference": ["docs/site/api-reference", "tests/data/README"],
    }
    source[0] = re.sub(r"\]\(notebooks/?\)", f"]({notebooks[0]}.ipynb)", source[0])  # a site cannot list a folder
    for caption, pages in parts.items():
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


class HtmlAnchors(SphinxTransform):
    """Make `<a id="name"></a>` a target for links, as it is on GitHub. MyST knows only the headings."""

    default_priority = 800  # before MyST resolves a page's links to itself

    def apply(self) -> None:
        for node in self.document.findall(nodes.raw):
            for name in re.findall(r'<a id="([^"]+)"', node.astext()):
                self.document.myst_slugs[name] = (node.line, name, name)
                self.env.metadata[self.env.docname]["myst_slugs"] = self.document.myst_slugs


# Chromium can leave out a wide accent, which would change what a formula says.
_TYPESETTER = LatexToMathML(macros={"widehat": r"\hat", "widetilde": r"\tilde"}, fancy_error=False)


def write_mathml(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Browsers typeset MathML by themselves, so the site needs no network."""
    is_block = isinstance(node, nodes.math_block)
    latex = node.astext().strip("`")  # GitHub also takes $`x`$
    try:
        mathml = _TYPESETTER.convert_with_local_state(latex, displaystyle=is_block)
        writer.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    except LatexError as error:
        logging.getLogger(__name__).warning("cannot typeset %s: %s", latex, error, location=node)
    raise nodes.SkipNode


def add_home_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_home_page)
    app.add_lexer("csv", TextLexer)
    app.add_transform(HtmlAnchors)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
