"""A program that was written against a released version keeps working: the interface only grows."""

import json
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pytest
from compiling import optimised_if, usual_jit
from interface import surface
from simulation.montecarlo import FEWER, SMALL

RELEASED = json.loads(surface.RELEASED.read_text())


def breaks(old, new, path=""):
    """What is gone or changed, and any new argument that an old call would lack."""
    if not isinstance(old, dict):
        return [] if old == new else [f"{path} was {old!r} and is {new!r}"]
    found = [f"{path}/{key} is gone" for key in old if key not in new]
    found += [f"{path}/{key} is now required" for key in new if key not in old and "required" in str(new[key])[-8:]]
    return found + [text for key in old if key in new for text in breaks(old[key], new[key], f"{path}/{key}")]


def test_each_kind_of_break_is_seen():
    old = surface.signature(lambda a, *, b=1: None)
    assert breaks(old, surface.signature(lambda a, *, b=1, c=2: None)) == []
    for changed in (lambda a: None, lambda a, *, b=2: None, lambda *, a, b=1: None, lambda a, *, b=1, c: None):
        assert len(breaks(old, surface.signature(changed))) == 1


@pytest.mark.parametrize(
    "section", [optimised_if(name in ("attributes", "json_keys"), name) for name in surface.SECTIONS]
)
def test_nothing_released_is_gone_or_changed(section):
    assert breaks(RELEASED[section], surface.SECTIONS[section]()) == []


class Compiled(NamedTuple):
    wrap: Callable = jax.jit
    n_trials: int = 3
    optimised: bool = False


AS_USERS_DO = Compiled(usual_jit, optimised=True)
# The simulation tests have compiled these already.
AS_SMALL = Compiled(lambda simulate: simulate, SMALL["n_trials"], optimised=True)
AS_FEWER = Compiled(lambda simulate: simulate, FEWER["n_trials"])
COMPILED = dict.fromkeys(RELEASED["trials"], Compiled()) | {
    "NormalIG scores": AS_USERS_DO,
    "NormalIG wishart": AS_USERS_DO,
    "float32 scores": AS_USERS_DO,
    "float32 wishart": AS_SMALL,
    "Additive wishart": AS_SMALL,
    "Additive scores": AS_FEWER,
    "Gallas scores": AS_FEWER,
    "beta cases": AS_FEWER,
}


@pytest.mark.parametrize("name", [optimised_if(how.optimised, name) for name, how in COMPILED.items()])
def test_a_key_with_a_named_method_keeps_its_trials(name):
    found = surface.seeded()[name](COMPILED[name].wrap, COMPILED[name].n_trials)
    tolerance = 2e-5 if "float32" in name else 1e-11
    for kind, values in RELEASED["trials"][name].items():
        np.testing.assert_allclose(found[kind], values, rtol=tolerance, atol=tolerance, err_msg=kind)
