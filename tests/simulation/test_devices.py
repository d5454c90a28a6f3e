"""The same trials on several devices, on two hosts, and inside programs that choose their own devices."""

import ipaddress
import os
import pickle
import socket
import subprocess
import sys
from contextlib import ExitStack

import jax
import pytest
from jax.sharding import AxisType
from simulation import compose_worker, device_worker, tpu_worker
from simulation.montecarlo import KEY, SMALL, assert_same, first_trials, simulated

import mrmc_jax as mj


def run_workers(worker, folder, *argument_lists):
    # gRPC would send even loopback traffic to a proxy.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    outputs = [folder / f"{index}.pickle" for index in range(len(argument_lists))]
    with ExitStack() as stack:
        workers = []
        for output, arguments in zip(outputs, argument_lists, strict=True):
            command = [sys.executable, worker.__file__, output, *map(str, arguments)]
            workers.append(stack.enter_context(subprocess.Popen(command, env=environment)))
            stack.callback(workers[-1].kill)
        assert [process.wait(600) for process in workers] == [0] * len(workers)
    return [pickle.loads(output.read_bytes()) for output in outputs]


@pytest.fixture(scope="module")
def scaled():
    return simulated(device_worker.Scaled(), **SMALL | {"n_trials": 1001})


def test_several_devices(tmp_path, scaled):
    (found,) = run_workers(device_worker, tmp_path, ())
    assert found["n_devices"] == 4
    assert_same(found["trials"], first_trials(1001, device_worker.UNEQUAL, method="wishart"))
    assert_same(found["on_three"], (scaled.brbm.variance.mean(), 2 * scaled.brbm.variance.mean()))


@pytest.mark.skipif(sys.platform == "win32", reason="JAX has no CPU collectives on Windows")
def test_two_hosts(tmp_path, scaled):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for found in run_workers(device_worker, tmp_path, (port, 0), (port, 1)):
        assert found["n_devices"] == 4
        assert_same(found["trials"], scaled)
        assert_same(found["evaluated"], device_worker.evaluated())
        summary, values = found["summary"], scaled.brbm.variance
        assert_same((summary.mean_estimate, summary.cv), (values.mean(), values.std(ddof=1) / values.mean()))
        addresses = [ipaddress.ip_address(text.removeprefix("::ffff:")) for text in found["listening"]]
        assert addresses
        assert all(address.is_loopback for address in addresses)


@pytest.fixture(scope="module")
def composed(tmp_path_factory):
    return run_workers(compose_worker, tmp_path_factory.mktemp("composed"), ())[0]


@pytest.mark.parametrize("program", compose_worker.PROGRAMS)
def test_a_program_on_two_devices_gets_the_plain_result(composed, program):
    assert not isinstance(composed[program], str), composed[program]
    assert_same(*composed[program], rtol=1e-5)


def test_devices_cannot_be_named_under_a_mesh():
    with jax.set_mesh(jax.make_mesh((1,), ("x",), (AxisType.Auto,))), pytest.raises(mj.InputError, match="set_mesh"):
        mj.simulate(KEY, mj.NormalIG(), **SMALL, devices=jax.devices())


def test_where_the_default_device_lacks_float64_the_table_layer_keeps_it_on_the_cpu(tmp_path):
    (found,) = run_workers(tpu_worker, tmp_path, ())
    for name in ("analyze", "size", "evaluate", "reproduce", "sweep", "sensitivity"):
        assert found[name] == {("float64", "host")}, name
    assert found["sweep in float32"] == found["evaluate in float32"] == {("float32", "accelerator")}
    assert found["simulate in float64"] == {("float64", "accelerator")}  # so the check can tell
