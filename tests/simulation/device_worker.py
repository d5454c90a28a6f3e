"""Run by test_devices.py, since the number of devices is fixed when JAX starts.

Usage: device_worker.py OUTPUT [PORT RANK]. With a port, this is one of two hosts on the loopback interface.
"""

import pickle
import sys
from pathlib import Path

import jax
import numpy as np

import mrmc_jax as mj

UNEQUAL = mj.NormalIG(reader_shape=3)


def join_on_loopback(port, rank):
    """Both the coordinator and the collectives would otherwise listen on other interfaces."""
    from jax._src import distributed, xla_bridge
    from jaxlib import _jax

    def client():
        gloo = _jax.make_gloo_tcp_collectives(distributed.global_state.client, hostname="127.0.0.1")
        return xla_bridge.make_cpu_client(gloo)

    xla_bridge.register_backend_factory("cpu", client, priority=0, fail_quietly=False)
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )


def listening():
    import psutil

    return [link.laddr.ip for link in psutil.Process().net_connections("tcp") if link.status == psutil.CONN_LISTEN]


class Scaled(mj.Model):
    sd: float = 1.0

    def draw(self, key, shape, dtype):
        return self.sd * jax.random.normal(key, shape, dtype)


def evaluated():
    table = mj.evaluate(Scaled(), n_readers=3, n_cases=12, margin=9, n_trials=1001, intervals="normal", progress=False)
    return table[["coverage", "power", "median_width"]].to_numpy()[:3]


def main(output, port=None, rank=None):
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2 if port else 4)
    if port:
        join_on_loopback(port, int(rank))
    key, size = jax.random.key(20220), {"n_readers": 3, "n_cases": 12, "n_trials": 1001, "chunk_size": 5}
    # One host takes the Wishart path, with its rejection sampler. Two draw scores, of a model that compiles soon.
    trials = mj.simulate(key, Scaled(), **size) if port else mj.simulate(key, UNEQUAL, **size, method="wishart")
    results = {"trials": jax.tree.map(np.asarray, trials), "n_devices": len(trials.wrbm.mean.devices())}
    if port:
        results["summary"] = mj.summarize(key, Scaled(), **size).brbm
        results["evaluated"] = evaluated()
        results["listening"] = listening()
    else:

        def mean_variance(model):
            return mj.simulate(key, model, **size, devices=jax.devices()[1:]).brbm.variance.mean()

        value, slope = jax.value_and_grad(mean_variance)(Scaled())
        results["on_three"] = float(value), float(slope.sd)
    Path(output).write_bytes(pickle.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
