from pathlib import Path

import jax
import pytest
from estimation.shapes import checked
from jaxtyping import install_import_hook

install_import_hook(
    ["mrmc_jax.estimation", "mrmc_jax.simulation.normal", "mrmc_jax.planning.precision"],
    f"{checked.__module__}.{checked.__name__}",
)

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture
def data():
    return Path(__file__).parent / "data"


@pytest.fixture
def public():
    folder = Path(__file__).parents[2] / "shared" / "public"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder
