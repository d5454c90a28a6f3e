"""One Jupyter kernel with JAX's own defaults runs the whole manual, whose parts repeat each other's compilations."""

import os

import nbformat
import pytest
from nbclient import NotebookClient

_AT_THE_START = """
import gc, jax
gc.set_threshold(200_000, 20, 100)
gc.freeze()  # or each reset would walk over all that JAX has traced
jax.config.update("jax_disable_most_optimizations", {unoptimised})
"""
_SETTINGS = "print(__import__('jax').config.values)"


@pytest.fixture(scope="session")
def kernel():
    client = NotebookClient(nbformat.v4.new_notebook(), timeout=600, shutdown_kernel="immediate")
    with client.setup_kernel(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"}):
        yield client


@pytest.fixture
def as_a_user(kernel, tmp_path, request):
    """A function that runs cells in an empty namespace and in `tmp_path`, and returns their outputs.

    They must leave JAX's settings as they were, so that no example can lean on an earlier one.
    """

    def run(*sources):
        kernel.nb = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
        return [
            output for index, cell in enumerate(kernel.nb.cells) for output in kernel.execute_cell(cell, index).outputs
        ]

    unoptimised = request.node.get_closest_marker("optimised") is None
    run(_AT_THE_START.format(unoptimised=unoptimised), f"import os; os.chdir({str(tmp_path)!r})", "%reset -f")
    settings = run(_SETTINGS)
    yield run
    assert run(_SETTINGS) == settings
