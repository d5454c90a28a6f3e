"""Each worker keeps to its own cores. XLA sizes its thread pools by them, and idle threads spin on the others' time."""

import os
from contextlib import contextmanager

_ALL = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def take_share(worker, n_workers):
    """Call this before JAX first computes."""
    if share := _ALL[worker::n_workers]:
        os.sched_setaffinity(0, share)


@contextmanager
def all_cores():
    """The processes that start here get every core, so that kernels are also checked on several threads."""
    if not _ALL:
        yield
        return
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, _ALL)
    try:
        yield
    finally:
        os.sched_setaffinity(0, own)
