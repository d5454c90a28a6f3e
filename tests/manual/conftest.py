"""One Jupyter kernel with JAX's own defaults runs the whole manual, whose parts repeat each other's compilations."""

import os
from functools import partial
from pathlib import Path

import nbformat
import pytest
import tracing
from nbclient import NotebookClient

_AT_THE_START = f"""
import functools, sys
sys.path.append({str(Path(tracing.__file__).parent)!r})
import tracing
get_ipython().run_cell = functools.partial(tracing.with_room, get_ipython().run_cell)
"""
_BEFORE_EACH = """
import os, jax, tracing
tracing.collect_less()
jax.config.update("jax_disable_most_optimizations", {unoptimised})
os.chdir({folder!r})
get_ipython().jax_settings = dict(jax.config.values)
%reset -f
"""
_AFTER_EACH = "import jax; assert jax.config.values == get_ipython().jax_settings"


def _outputs(client, *sources):
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    client.nb = nbformat.v4.new_notebook(cells=cells)
    return [output for index, cell in enumerate(cells) for output in client.execute_cell(cell, index).outputs]


@pytest.fixture(scope="session")
def kernel():
    """A function that runs cells and returns their outputs."""
    client = NotebookClient(nbformat.v4.new_notebook(), timeout=600, shutdown_kernel="immediate")
    with client.setup_kernel(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"}):
        _outputs(client, _AT_THE_START)
        yield partial(_outputs, client)


@pytest.fixture
def as_a_user(kernel, tmp_path, request):
    """The kernel, with an empty namespace and in `tmp_path`.

    JAX's settings must be left as they were, so that no example can lean on an earlier one.
    """
    kernel(_BEFORE_EACH.format(unoptimised=not request.node.get_closest_marker("optimised"), folder=str(tmp_path)))
    yield kernel
    kernel(_AFTER_EACH)
