"""Settings and fixtures for all the tests. docs/development.md says which tests use which compiler."""

import json
import os
from pathlib import Path

import jax
import jaxtyping
import pytest
from compiling import set_quick_flags

# Check at run time the shapes that these modules state in their signatures.
SHAPED = ["mrmc_jax.estimation", "mrmc_jax.simulation.models.population", "mrmc_jax.planning.precision"]
jaxtyping.install_import_hook(SHAPED, "shapes.check_shapes")
# The layers above make the same calls many thousands of times, and there the checks are off, as they are for users.
CHECKING_SHAPES = ("estimation", "simulation", "test_precision.py")

# Compare with the references in float64, and make any implicit broadcast or change of dtype an error.
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

# Compiling is most of the tests' time, so JAX's persistent cache shares it between the workers and between runs.
COMPILED = Path(__file__).parents[1] / ".pytest_cache" / "d" / "compiled"
jax.config.update("jax_compilation_cache_dir", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(COMPILED)))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

# Only profilers need the source line of each operation. The variable is for the processes that the tests start.
jax.config.update("jax_traceback_in_locations_limit", 0)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"

os.environ["MRMC_JAX_CACHE"] = "off"  # no test writes to the user's own kept kernels


def pytest_addoption(parser):
    parser.addoption("--default-compiler", action="store_true", help="compile as users do, which takes much longer")


def pytest_configure(config):
    if not config.getoption("default_compiler"):
        set_quick_flags()


def pytest_runtest_setup(item):
    jaxtyping.config.update("jaxtyping_disable", set(item.path.parts[-2:]).isdisjoint(CHECKING_SHAPES))
    optimise = item.config.getoption("default_compiler") or item.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not optimise)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not optimise)  # for the processes that the test starts


@pytest.fixture
def data():
    return Path(__file__).parent / "data"


def _shared(name):
    folder = Path(__file__).parents[2] / "shared" / name
    if not folder.is_dir():
        pytest.skip(f"the {name} data sets are not beside this checkout")
    return folder


@pytest.fixture
def public():
    return _shared("public")


@pytest.fixture
def agreement():
    return _shared("agreement")


@pytest.fixture
def expected(agreement):
    return json.loads((agreement / "expected.json").read_text())
