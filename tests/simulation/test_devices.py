"""The same trials on several devices, and on two hosts."""

import ipaddress
import os
import pickle
import socket
import subprocess
import sys
from contextlib import ExitStack

import jax
import numpy as np
import pytest
from simulation import device_worker
from simulation.montecarlo import KEY, SMALL, assert_same, quick_options, simulate_quickly

import mrmc_jax as mj


def run_workers(folder, *argument_lists):
    # gRPC would send even loopback traffic to a proxy.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment["XLA_FLAGS"] = " ".join(f"--{name}={value}".lower() for name, value in quick_options().items())
    outputs = [folder / f"{index}.pickle" for index in range(len(argument_lists))]
    with ExitStack() as stack:
        workers = []
        for output, arguments in zip(outputs, argument_lists, strict=True):
            command = [sys.executable, device_worker.__file__, output, *map(str, arguments)]
            workers.append(stack.enter_context(subprocess.Popen(command, env=environment)))
            stack.callback(workers[-1].kill)
        assert [worker.wait(600) for worker in workers] == [0] * len(workers)
    return [pickle.loads(output.read_bytes()) for output in outputs]


def on_one_device(method):
    trials = mj.simulate(KEY, mj.NormalIG(reader_shape=3), **SMALL, method=method)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:1001], trials)


@pytest.fixture(scope="module")
def scaled():
    return simulate_quickly(device_worker.Scaled(), **SMALL | {"n_trials": 1001}).brbm.variance


def test_several_devices(tmp_path, scaled):
    (found,) = run_workers(tmp_path, ())
    assert found["n_devices"] == 4
    assert_same(found["trials"], on_one_device("wishart"))
    assert_same(found["on_three"], (scaled.mean(), 2 * scaled.mean()))


@pytest.mark.skipif(sys.platform == "win32", reason="JAX has no CPU collectives on Windows")
def test_two_hosts(tmp_path, scaled):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for found in run_workers(tmp_path, (port, 0), (port, 1)):
        assert found["n_devices"] == 4
        assert_same(found["trials"], on_one_device("scores"))
        summary = found["summary"]
        assert_same((summary.mean_estimate, summary.cv), (scaled.mean(), scaled.std(ddof=1) / scaled.mean()))
        addresses = [ipaddress.ip_address(text.removeprefix("::ffff:")) for text in found["listening"]]
        assert addresses
        assert all(address.is_loopback for address in addresses)
