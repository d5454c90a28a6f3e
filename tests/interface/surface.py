"""Describe the public interface as plain data.

`released.json` is this description of the released versions. To add a release's new names to it, run
`python tests/interface/surface.py`; it never changes or removes an entry.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import warnings
from functools import cache, partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import mrmc_jax as mj
from mrmc_jax.cli import main, parser
from mrmc_jax.experiments import reproduction

RELEASED = Path(__file__).with_name("released.json")
STUDY = Path(mj.__file__).parent / "data" / "simulated_study.csv"
KINDS = ("wrwm", "brwm", "wrbm", "brbm")
SIZE = {"n_readers": 3, "n_cases": 12}


def signature(function):
    """Each parameter's place, if it can be given by position, and its default."""
    found = {}
    for position, part in enumerate(inspect.signature(function).parameters.values()):
        if part.kind is part.VAR_KEYWORD:
            found["**"] = "any keyword"
        else:
            place = "keyword" if part.kind is part.KEYWORD_ONLY else f"position {position}"
            found[part.name] = f"{place}, {'required' if part.default is part.empty else repr(part.default)}"
    return found


def members(value):
    names = [name for name in dir(value) if not name.startswith("_")]
    return {name: signature(part) if inspect.ismethod(part := getattr(value, name)) else {} for name in names}


def keys(record):
    """The nesting of a JSON record, with the items of each list merged."""
    if isinstance(record, list):
        merged = {}
        for item in record:
            merged = with_additions(merged, keys(item))
        return merged
    return {key: keys(value) for key, value in record.items()} if isinstance(record, dict) else {}


def with_additions(old, new):
    if not isinstance(old, dict) or not isinstance(new, dict):
        return old
    return old | {key: with_additions(old[key], value) if key in old else value for key, value in new.items()}


def short_reproduction():
    """One setting of each section has all the attributes and columns of the whole."""
    first = {name: getattr(reproduction, name)[:1] for name in ("_SECTION_2_6", "_SECTION_2_7")}
    with mock.patch.multiple(reproduction, **first):
        return mj.reproduce()


@cache
def results():
    with warnings.catch_warnings(action="ignore", category=mj.AnalysisWarning):
        questions = {"by_level": True, "indices": True, "against_panel": True, "by_reader": True, "regression": True}
        analysis = mj.analyze(STUDY, transform="log", margin=1.5, cutoffs=[50], **questions)
        groups = mj.analyze_by(STUDY, by="reader")
        sizing = mj.size(mj.OffsetNormalIG(), margin=4, n_readers=8, intervals="normal", n_trials=4000)
    row, scores = analysis.comparison("WRBM"), analysis.study.scores
    # Tracing gives a result's attributes, so these are not compiled.
    anova, limits = (jax.eval_shape(function, scores) for function in (mj.anova, mj.limits))
    intervals = jax.eval_shape(partial(mj.intervals, method="normal"), scores)
    return {
        "study": analysis.study,
        "preview": mj.preview(STUDY),
        "proposal": mj.preview(io.StringIO("CT,MR\n1,2\n3,5\n6,7\n")).proposals[0],
        "analysis": analysis,
        "design": analysis.design,
        "options": analysis.options,
        "comparison": row,
        "ratio": row.ratio,
        "decision": row.agreement_test,
        "anova row": row.anova[0],
        "with mean": analysis.with_mean[0],
        "index": analysis.index_rows[0],
        "level curve": analysis.level_curves[0],
        "level point": analysis.level_curves[0].points[0],
        "reader row": analysis.reader_rows[0],
        "regression": analysis.regressions[0],
        "regression term": analysis.regressions[0].terms[0],
        "groups": groups,
        "anova": anova,
        "sources": anova.df,
        "limits": limits,
        "agreement": limits.wrbm,
        "agreement intervals": intervals.wrbm,
        "precision": mj.precision(mj.NormalIG(), **SIZE).wrbm,
        "summary": mj.summarize(jax.random.key(0), mj.NormalIG(), n_readers=3, n_cases=40, n_trials=4000).wrbm,
        "sizing": sizing,
        "sensitivity": mj.sensitivity(mj.NormalIG(), quantity="variance"),
        "reproduction": short_reproduction(),
    }


def names():
    def is_error(value):
        return inspect.isclass(value) and issubclass(value, Exception)

    values = {name: getattr(mj, name) for name in mj.__all__}
    return {
        name: {value.__base__.__name__: {}} if is_error(value) else signature(value) for name, value in values.items()
    }


def flags():
    (commands,) = (action for action in parser._parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {
            flag: {"values": str(action.nargs), "choices": {choice: {} for choice in action.choices or ()}}
            for action in command._actions
            for flag in action.option_strings or [action.metavar]
        }
        for name, command in commands.choices.items()
    }


def attributes():
    return {name: members(value) for name, value in results().items()}


def json_keys():
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["simulate", "--readers", "3", "--cases", "40", "--trials", "4000", "--json"])
    records = {"analyze": results()["analysis"].to_dict(), "size": results()["sizing"].to_dict()}
    records["analyze_by"] = results()["groups"].to_dict() | {"groups": {}}  # each has the keys of "analyze"
    records["simulate"] = json.loads(printed.getvalue())
    return {name: keys(record) | {"schema": record["schema"]} for name, record in records.items()}


def columns():
    frames = {name: results()[name].to_frame() for name in ("study", "analysis", "groups", "sizing", "sensitivity")}
    frames |= {name: getattr(results()["reproduction"], name) for name in ("section_2_6", "section_2_7")}
    frames |= {"by_level": results()["analysis"].by_level("WRBM"), "indices": results()["analysis"].indices()}
    frames |= {"by_reader": results()["analysis"].by_reader(), "regression": results()["analysis"].regression()}
    frames["categories"] = results()["analysis"].categories([50])
    frames["evaluate"] = mj.evaluate(mj.Additive(), n_readers=1, n_cases=30, n_trials=10)
    frames["sweep"] = mj.sweep(mj.NormalIG(), {"n_cases": [40]}, n_readers=3, n_trials=4000)
    return {name: {column: place for place, column in enumerate(frame)} for name, frame in frames.items()}


def trials(model, **options):
    """Each kind's mean, V and variance of the mean, in the first three trials."""
    found = jax.jit(partial(mj.simulate, n_trials=3, **options))(jax.random.key(2022), model)
    rows = {kind: getattr(found, kind) for kind in KINDS}
    return {kind: np.ravel([row.mean, row.variance, row.mean_variance]).tolist() for kind, row in rows.items()}


def seeded():
    """Every model on every path that it has, and the options that change a random stream or an estimator."""
    model, gaps = mj.NormalIG(tau=0.3), np.arange(72).reshape(3, 12, 2) % 7 > 0
    scores = SIZE | {"method": "scores"}
    jobs = {
        f"{name} {method}": (getattr(mj, name)(tau=0.3), SIZE | {"method": method})
        for name in ("NormalIG", "OffsetNormalIG", "Additive")
        for method in ("scores", "wishart")
    }
    jobs |= {
        f"float32 {method}": (model, SIZE | {"method": method, "dtype": "float32"}) for method in ("scores", "wishart")
    }
    jobs |= {
        "Gallas scores": (mj.Gallas(tau=0.3), scores),
        "beta cases": (dataclasses.replace(model, case_beta=(2, 5), modality_case_beta=(0.5, 1)), scores),
        "three modalities wishart": (model, SIZE | {"method": "wishart", "n_modalities": 3}),
        "two replicates": (model, scores | {"n_replicates": 2}),
        "gaps": (model, {"mask": gaps, "method": "scores", "ss": "type2"}),
        "gaps, by default": (model, {"mask": gaps, "method": "scores"}),
        "two replicates wishart": (model, SIZE | {"method": "wishart", "n_replicates": 2}),
        "three replicates": (model, scores | {"n_replicates": 3}),
    }
    jobs |= {
        name: (getattr(mj, name)(tau=0.3), scores)
        for name in ("HardCases", "ProportionalError", "Clustered", "RealCases", "ReaderSlopes")
    }
    return {name: partial(trials, model, **options) for name, (model, options) in jobs.items()}


SECTIONS = {part.__name__: part for part in (names, flags, attributes, json_keys, columns)}

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    now = {name: part() for name, part in SECTIONS.items()} | {
        "trials": {name: run() for name, run in seeded().items()}
    }
    record = with_additions(json.loads(RELEASED.read_text()) if RELEASED.exists() else {}, now)
    sections = (
        f'"{section}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in entries.items()) + "\n}"
        for section, entries in record.items()
    )
    RELEASED.write_text("{\n" + ",\n".join(sections) + "\n}\n")
