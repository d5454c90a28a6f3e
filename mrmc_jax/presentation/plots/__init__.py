"""Figures. matplotlib is first imported here, so that a backend which is not installed cannot stop them."""

import os
from importlib import import_module
from importlib.util import find_spec

_INLINE = ("inline", "module://matplotlib_inline.backend_inline", "module://ipykernel.pylab.backend_inline")


def _import_matplotlib() -> None:
    """Jupyter names its own backend to every command that it starts, even one in an environment without it."""
    backend = os.environ.get("MPLBACKEND", "")
    if backend not in _INLINE or find_spec("matplotlib_inline"):
        return
    del os.environ["MPLBACKEND"]
    try:
        import_module("matplotlib")
    finally:
        os.environ["MPLBACKEND"] = backend


_import_matplotlib()
