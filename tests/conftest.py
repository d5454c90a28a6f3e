import gc
import json
import os
from pathlib import Path

import jax
import pytest
from compiling import compile_quickly, optimise
from estimation.shapes import checked
from jaxtyping import install_import_hook

install_import_hook(
    ["mrmc_jax.estimation", "mrmc_jax.simulation.models.population", "mrmc_jax.planning.precision"],
    f"{checked.__module__}.{checked.__name__}",
)

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


def pytest_configure(config):
    # Tracing makes many objects and little garbage.
    gc.set_threshold(200_000, 20, 100)
    os.environ["MRMC_JAX_CACHE"] = "off"  # no test writes to the user's own
    compile_quickly(config.rootpath / ".pytest_cache" / "d" / "compiled")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.stem not in ("test_notebooks", "test_examples", "test_devices", "test_size"))


def pytest_runtest_setup(item):
    optimise(item.get_closest_marker("optimised") is not None)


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
