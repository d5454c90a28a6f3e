"""`analyze` and `demo`. Their keywords are the flags that were given."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mrmc_jax as mj
from mrmc_jax.cli import outputs
from mrmc_jax.presentation.output import text_bytes
from mrmc_jax.presentation.text.analysis import analysis_text
from mrmc_jax.presentation.text.groups import groups_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEMO_OPTIONS = {"margin": 8.0, "units": "mm"}
_OUTPUTS = ("plot", "plot_scatter", "plot_distribution", "report", "csv")


def _labels(result: mj.Analysis | mj.Analyses) -> str:
    """All that a plot may have to spell."""
    if isinstance(result, mj.Analyses):
        return "".join([*result, *result.reasons, *map(_labels, result.values())])
    study, options = result.study, result.options
    return "".join([*result.reader_names, *options.modalities, *study.replicates, *study.score_columns])


def _text(result: mj.Analysis | mj.Analyses) -> str:
    if isinstance(result, mj.Analyses):
        return groups_text(result._record, with_warnings=False)
    return analysis_text(result, with_warnings=False)


def _plots(result: mj.Analysis | mj.Analyses, kind: str | None) -> dict[str, Callable[[], "Figure | Axes"]]:
    """What each flag draws. With a ``kind``, that is its comparisons alone."""
    if isinstance(result, mj.Analyses):
        return {"plot": partial(result.plot, kind)}
    if kind:
        chosen = tuple(comparison for comparison in result.comparisons if comparison.kind == kind)
        result = replace(result, comparisons=chosen or (result.comparison(kind),))  # which says why there is none
    return {"plot": result.plot, "plot-scatter": result.plot_scatter, "plot-distribution": result.plot_distribution}


def _analyze_and_write(
    file: str | list[str], names: dict[str, str | None], as_json: bool, options: dict[str, Any]
) -> None:
    paths = outputs.check_paths(names, file)
    kind = options.pop("kind", None)
    result: mj.Analysis | mj.Analyses = (mj.analyze_by if "by" in options else mj.analyze)(file, **options)
    makers = {
        "report": lambda _: result.to_html().encode(),
        "csv": lambda _: text_bytes(result.to_csv()),
        "data": lambda _: Path(str(file)).read_bytes(),
    }
    makers |= {flag: partial(outputs.picture, draw) for flag, draw in _plots(result, kind).items()}
    outputs.write({path: makers[flag](path) for flag, path in paths.items()})
    cautions = list(result.warnings)
    if paths.keys() - {"csv", "data"}:
        from mrmc_jax.presentation.plots.fonts import font_warnings  # it loads matplotlib

        cautions += font_warnings(_labels(result))
    outputs.show(_text(result), result.to_dict() if as_json else None, cautions)


def run_analyze(file: str | list[str], as_json: bool = False, **options: Any) -> None:
    _analyze_and_write(file, {name.replace("_", "-"): options.pop(name, None) for name in _OUTPUTS}, as_json, options)


def run_demo(as_json: bool = False, **names: str) -> None:
    outputs.say("A simulated study: five readers measure 60 lesions, in mm, with a test and a reference device.")
    with resources.as_file(resources.files("mrmc_jax") / "data" / "simulated_study.csv") as file:
        _analyze_and_write(str(file), {"plot": "demo.png", **names}, as_json, _DEMO_OPTIONS)
