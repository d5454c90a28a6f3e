"""What spares the tests time in Python, where JAX's tracing makes many objects and very deep calls."""

import gc


def collect_less():
    """Tracing leaves little garbage. What has outlived a test is mostly in JAX's caches, so it is not walked again."""
    gc.set_threshold(200_000, 20, 100)
    gc.freeze()


def with_room(function, *arguments, **options):
    """Call a function on one large block of Python's stack.

    CPython maps a small block whenever the calls outgrow the last and unmaps it on their return, which in deep calls
    is a tenth of the time. A frame that asks for half of a large block leaves the rest to those above it.
    """
    return function(*arguments, **options)


with_room.__code__ = with_room.__code__.replace(co_stacksize=1 << 17)
