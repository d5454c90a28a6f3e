"""Seeds and model parameters as the table layer takes and shows them."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from mrmc_jax.checks import check_count
from mrmc_jax.simulation.model import Model


def key_of(seed: int) -> Array:
    """The same key whatever the caller's JAX settings."""
    return jax.random.key(np.uint32(check_count("seed", seed, 0, 2**32 - 1)), impl="threefry2x32")


def parameters(model: Model) -> dict[str, Any]:
    """The parameters that are set, as numbers or lists of numbers."""
    values = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return {name: np.asarray(value).tolist() for name, value in values.items() if value is not None}
