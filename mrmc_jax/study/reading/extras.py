"""The libraries of the optional extra `formats`."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from mrmc_jax.errors import InputError


def library(module: str, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"The file is {kind}, and reading it needs {module.partition('.')[0]}. Install it with "
            'pip install "mrmc-jax[formats]", or in a clone with pip install ".[formats]". Or save the table as CSV.'
        ) from error


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Damage surfaces as whatever the library happens to raise, and a Rust library's panic is no `Exception`."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"The file cannot be read as {kind} ({error}). Save it again, or as CSV.") from error
