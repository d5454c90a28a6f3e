"""The run-time checker that `conftest.py` puts on the estimators."""

from beartype import beartype


def checked(function):
    """Check every signature that states a shape.

    Constructors are left out: JAX rebuilds the dataclasses with stacked, NumPy and placeholder leaves.
    """
    states_a_shape = any("jaxtyping." in repr(hint) for hint in function.__annotations__.values())
    return beartype(function) if states_a_shape and function.__name__ != "__init__" else function
