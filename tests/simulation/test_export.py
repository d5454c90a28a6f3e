"""The kernels lower for CUDA and TPU. Nothing here compiles for those devices or runs on them."""

import re

import jax
import numpy as np
import pytest
from simulation.montecarlo import KEY, NORMAL_IG

import mrmc_jax as mj

SIZE = {"n_readers": 3, "n_cases": 12, "n_trials": 1000}


def assert_lowers(function, platform, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=[platform])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == (platform,)
    assert "lapack" not in text
    assert "callback" not in text
    if platform == "tpu":
        assert not re.search(r"tensor<[^>]*f64", text)
    for product in re.findall(r"stablehlo\.dot_general.*", text):
        assert "HIGHEST" in product


@pytest.mark.parametrize("method", ["scores", "wishart"])
@pytest.mark.parametrize(("platform", "x64"), [("cuda", True), ("cuda", False), ("tpu", False)])
def test_simulate(method, platform, x64):
    with jax.enable_x64(x64):
        assert_lowers(lambda key, model: mj.simulate(key, model, **SIZE, method=method), platform, KEY, NORMAL_IG)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_masked_limits(platform):
    with jax.enable_x64(False):
        assert_lowers(mj.limits, platform, np.zeros((3, 12, 2), np.float32), np.ones((3, 12, 2), bool))
