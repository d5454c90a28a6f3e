"""The run-time check of shapes that `conftest.py` puts on the estimators."""

import inspect

import jaxtyping
from beartype import beartype
from jaxtyping import jaxtyped


def _checked(function):
    """Constructors are left out: JAX rebuilds the dataclasses with stacked, NumPy and placeholder leaves."""
    hints = function.__annotations__.values() if inspect.isfunction(function) else ()
    return jaxtyped(function, typechecker=beartype) if any("jaxtyping." in repr(hint) for hint in hints) else function


def check_shapes(*modules):
    """Check every signature that states a shape, in modules that are not yet imported."""
    # The hook's own decorator wraps the other functions too, which doubles the time of an analysis.
    jaxtyping.jaxtyped = lambda typechecker: _checked
    jaxtyping.install_import_hook(modules, "beartype.beartype")
