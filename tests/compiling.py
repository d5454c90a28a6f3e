"""How the tests compile. Compiling is most of their time, so they skip XLA's optimiser and share what they compile.

The settings are in the environment, where the commands and notebooks that the tests start find them too.
"""

import os
import subprocess
import sys
from contextlib import contextmanager

import jax
import pytest

# `optimised` tests run no faster at the third level of optimisation than at the first. Leave XLA's passes on:
# without its simplifier, it crashes or computes wrong numbers.
_FLAGS = (
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 --xla_backend_optimization_level=1"
)


def _knows(flags):
    """XLA ends the process at a flag that it does not know, and these are its to rename."""
    probe = [sys.executable, "-c", "from jaxlib import xla_client; xla_client.CompileOptions()"]
    return subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True).returncode == 0


def _set(name, value):
    os.environ[name.upper()] = str(value)
    jax.config.update(name, value)


def compile_quickly(cache):
    """Call this before JAX first computes. Flags that are set already are left alone."""
    if "XLA_FLAGS" not in os.environ and _knows(_FLAGS):
        os.environ["XLA_FLAGS"] = _FLAGS
    _set("jax_compilation_cache_dir", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(cache)))
    _set("jax_persistent_cache_min_compile_time_secs", 0.1)
    _set("jax_traceback_in_locations_limit", 0)
    optimise(False)


def optimise(on):
    _set("jax_disable_most_optimizations", not on)


def optimised_if(on, value, **options):
    """A test's parameter, with or without the mark."""
    return pytest.param(value, marks=[pytest.mark.optimised] if on else [], **options)


@contextmanager
def optimising():
    """For a kernel that `optimised` tests share: a process keeps the first compilation, however it was made."""
    before = not jax.config.values["jax_disable_most_optimizations"]
    optimise(True)
    try:
        yield
    finally:
        optimise(before)


def usual_jit(function):
    """`jax.jit` with the code generator and the optimiser that users get. It needs the `optimised` mark too."""
    usual = {"xla_cpu_use_fusion_emitters": True, "xla_backend_optimization_level": 3}
    return jax.jit(function, compiler_options=usual if os.environ.get("XLA_FLAGS") == _FLAGS else {})


_watching = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **details: [
        seen.append(details) for seen in _watching if event.endswith("backend_compile_duration")
    ]
)


@contextmanager
def compilations():
    """A list that gets an entry for each compilation, even one that the shared cache serves."""
    _watching.append(seen := [])
    try:
        yield seen
    finally:
        _watching.pop()
