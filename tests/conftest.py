import atexit
import json
import os
from functools import partial
from pathlib import Path

import jax
import pytest
from compiling import compile_quickly, optimise
from cores import take_share
from estimation.shapes import check_shapes
from tracing import collect_less, with_room

check_shapes("mrmc_jax.estimation", "mrmc_jax.simulation.models.population", "mrmc_jax.planning.precision")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


# Neighbours share their compilations, and each worker takes a run of neighbours.
ORDER = ["manual", "presentation", "cli", "analysis", "study", "estimation", "inference"]
ORDER += ["simulation", "interface", "experiments", "planning"]


def pytest_configure(config):
    collect_less()
    os.environ["MRMC_JAX_CACHE"] = "off"  # no test writes to the user's own
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the other workers' cores
    compile_quickly(config.rootpath / ".pytest_cache" / "d" / "compiled")
    if worker := getattr(config, "workerinput", None):
        take_share(int(worker["workerid"].removeprefix("gw")), worker["workercount"])


def pytest_unconfigure(config):
    if hasattr(config, "workerinput"):
        atexit.register(os._exit, 0)  # its reports are sent, and JAX would take seconds to free each kernel


def pytest_collection_modifyitems(items):
    places = {folder: place for place, folder in enumerate(ORDER)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(ORDER)))


def pytest_runtest_setup(item):
    collect_less()
    item.runtest = partial(with_room, item.runtest)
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
