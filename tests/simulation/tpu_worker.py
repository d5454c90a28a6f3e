"""Run by test_devices.py: which device gets each function's float64, when the default device is said to be a TPU.

Usage: tpu_worker.py OUTPUT. The second of two CPU devices stands in for the TPU.
"""

import pickle
import re
import sys
import warnings
from pathlib import Path

import jax
import numpy as np

import mrmc_jax as mj
from mrmc_jax.backend.float64 import enable_x64
from mrmc_jax.experiments import reproduction

SIZE = {"n_readers": 3, "n_cases": 12, "n_trials": 200, "method": "scores"}


def simulate_in_float64():
    with enable_x64():
        mj.simulate(jax.random.key(0), mj.Additive(), **SIZE)


CALLS = {
    "analyze": lambda: mj.analyze(mj.Study.from_scores(np.random.default_rng(0).random((3, 12, 2)))),
    "size": lambda: mj.size(mj.Additive(), margin=9, n_readers=3, n_trials=500, intervals="normal"),
    "evaluate": lambda: mj.evaluate(mj.Additive(), n_readers=1, n_cases=12, n_trials=10),
    "evaluate in float32": lambda: mj.evaluate(mj.Additive(), n_readers=1, n_cases=12, n_trials=10, dtype="float32"),
    "reproduce": mj.reproduce,
    "sweep": lambda: mj.sweep(mj.Additive(), [{}], **SIZE),
    "sensitivity": lambda: mj.sensitivity(mj.Additive(), quantity="upper"),
    "sweep in float32": lambda: mj.sweep(mj.Additive(), [{}], **SIZE, dtype="float32"),
    "simulate in float64": simulate_in_float64,
}


def main(output):
    from jax._src import compiler

    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_default_device", jax.devices()[1])
    jax.default_backend = lambda: "tpu"
    warnings.simplefilter("ignore", mj.AnalysisWarning)
    # One setting of each section compiles all that the rest would.
    del reproduction._SECTION_2_6[1:], reproduction._SECTION_2_7[1:]
    reproduction.N_DIFFERENCES = 100
    compile_module, seen, results = compiler.compile_or_get_cached, set(), {}

    def spy(backend, module, devices, *rest, **options):
        # A float64 scalar is a Python number on its way to another type, which XLA folds away.
        widths = re.findall(r"tensor<\d[\dx]*x(?:complex<)?f(\d+)", str(module))
        for device in devices.flat if widths else ():
            seen.add((f"float{max(widths)}", ("host", "accelerator")[device.id]))
        return compile_module(backend, module, devices, *rest, **options)

    compiler.compile_or_get_cached = spy
    for name, call in CALLS.items():
        seen.clear()
        call()
        results[name] = set(seen)
    Path(output).write_bytes(pickle.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
