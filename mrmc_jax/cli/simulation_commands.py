"""`simulate`, `evaluate`, `reproduce` and `size`. Their keywords are the flags that were given."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mrmc_jax as mj
from mrmc_jax.cli import outputs
from mrmc_jax.cli.assignments import axes
from mrmc_jax.cli.parser import MODELS
from mrmc_jax.errors import InputError
from mrmc_jax.experiments.reproduction import FIGURES
from mrmc_jax.experiments.saved_sweep import run_saved
from mrmc_jax.experiments.sweeps import Setting, Sweep, changed, combinations
from mrmc_jax.presentation.output import csv_text
from mrmc_jax.presentation.text.planning import evaluation_text, model_text, sizing_text, sweep_text
from mrmc_jax.records.plain import plain
from mrmc_jax.simulation.models.base import parameters
from mrmc_jax.simulation.random.keys import key_from_seed


def _model_and_axes(name: str | None, assignments: Sequence[str]) -> tuple[mj.Model, list[list[Setting]]]:
    """The model with the parameters that have one value, and the axes of those that have several."""
    assigned, model = axes(assignments), getattr(mj, MODELS[name or "normal-ig"])()
    changed(model, {name: value for axis in assigned for name, value in axis[0].items()})
    fixed = {name: value for axis in assigned if len(axis) == 1 for name, value in axis[0].items()}
    return changed(model, fixed), [axis for axis in assigned if len(axis) > 1]


def _one_model(command: str, name: str | None, assignments: Sequence[str]) -> mj.Model:
    model, swept = _model_and_axes(name, assignments)
    if swept:
        raise InputError(f"{command} takes one value for {', '.join(swept[0][0])}, with a point as the decimal mark.")
    return model


def _cautions(sweep: Sweep) -> list[str]:
    models = [parameters(sweep.setting(index)[0]) for index in range(len(sweep.settings))]
    shapes = [np.min(value) for model in models for name, value in model.items() if name.endswith("reader_shape")]
    caution = (
        "With an inverse-gamma shape of 4 or less, a simulated CV tends to be too low and its standard error too "
        "small; with 2 or less the true CV is infinite."
    )
    return [caution] if shapes and min(shapes) <= 4 else []


def run_simulate(
    model: str | None = None,
    assignments: Sequence[str] = (),
    n_trials: int = 10_000,
    seed: int = 0,
    method: str = "auto",
    dtype: str = "float64",
    out: str | None = None,
    as_json: bool = False,
    **sizes: list[int],
) -> None:
    base, swept = _model_and_axes(model, assignments)
    sizes = {"n_readers": [5], "n_cases": [100], "n_modalities": [2], "n_replicates": [1]} | sizes
    settings = combinations([[{name: n} for n in values] for name, values in sizes.items()] + swept)
    sweep = Sweep(base, settings, n_trials, seed, {"method": method, "dtype": dtype})
    path = outputs.check_paths({"out": out}).get("out")
    table = sweep.frame(sweep.run(progress=True) if path is None else run_saved(sweep, path, outputs.say))

    single = {name: values[0] for name, values in sizes.items() if len(values) == 1}
    facts = {
        "Model": model_text(base, without=table.columns),
        "Study": ", ".join(f"{name}={n}" for name, n in single.items()) or "as in the table",
        "Trials": f"{n_trials:,} for each setting, with seed {seed}, in {dtype}",
    }
    fixed = {name: value for name, value in parameters(base).items() if name not in table}
    record = {"schema": 1, "model": {"name": type(base).__name__} | fixed}
    record |= {"options": sweep.options | {"n_trials": n_trials, "seed": seed}, "rows": table.to_dict("records")}
    outputs.show(
        sweep_text(table.drop(columns=list(single)), facts), plain(record) if as_json else None, _cautions(sweep)
    )


def run_evaluate(
    model: str | None = None,
    assignments: Sequence[str] = (),
    mask: str | None = None,
    csv: str | None = None,
    as_json: bool = False,
    **options: Any,
) -> None:
    chosen, paths = _one_model("evaluate", model, assignments), outputs.check_paths({"csv": csv}, mask)
    study = None if mask is None else mj.read_study(mask)
    read = study.tensor()[1] if study else None
    options = {"n_trials": 10_000, "seed": 0} | ({"n_readers": 5, "n_cases": 100} if read is None else {}) | options
    table = mj.evaluate(chosen, mask=read, **options)
    outputs.write({path: csv_text(table).encode() for path in paths.values()})
    options |= {} if mask is None else {"mask": Path(mask).name}
    facts = {"Model": model_text(chosen), "Options": ", ".join(f"{name}={value}" for name, value in options.items())}
    record = {"schema": 1, "model": {"name": type(chosen).__name__} | parameters(chosen)}
    record |= {"options": options, "rows": table.to_dict("records")}
    outputs.show(evaluation_text(table, facts), plain(record) if as_json else None, study.warnings if study else ())


def run_reproduce(out: str = "reproduction", **options: Any) -> None:
    key_from_seed(options.get("seed", 0))  # a bad seed should leave no folder behind
    folder = outputs.make_folder("out", out)
    result = mj.reproduce(**options)
    tables = {"section-2.6.csv": result.section_2_6, "section-2.7.csv": result.section_2_7}
    contents = {folder / name: csv_text(table).encode() for name, table in tables.items()}
    for number in FIGURES:
        path = folder / f"figure-{number}.png"
        contents[path] = outputs.picture(partial(result.plot, number), path)
    outputs.write(contents)
    outputs.show(repr(result), None)


def run_size(
    file: outputs.Input = None,
    model: str | None = None,
    assignments: Sequence[str] = (),
    plot: str | None = None,
    as_json: bool = False,
    **options: Any,
) -> None:
    if (file is None) == (model is None and not assignments):
        raise InputError("Give either a pilot study, or a model with --model or --set.")
    source: mj.Model | str | list[str]
    source = _one_model("size", model, assignments) if file is None else file
    paths = outputs.check_paths({"plot": plot}, file)
    result = mj.size(source, **options)
    outputs.write({path: outputs.picture(result.plot, path) for path in paths.values()})
    outputs.show(sizing_text(result, with_warnings=False), result.to_dict() if as_json else None, result.warnings)
