"""Limits of agreement for multi-reader multi-case studies (Wen and Gallas 2022), on JAX.

Names load on first use, so the command line starts at once and array work never imports pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ["AnalysisWarning", "InputError"],
    "estimation.api": ["anova", "limits"],
    "simulation.api": ["sample", "simulate", "true_limits"],
    "simulation.gallas": ["Gallas"],
    "simulation.model": ["Model"],
    "simulation.normal": ["Additive", "NormalIG", "OffsetNormalIG"],
    "simulation.summary": ["summarize"],
    "planning.precision": ["precision"],
    "analysis.api": ["analyze"],
    "study.files": ["read_study"],
    "study.study": ["Study"],
    "research.reproduction": ["reproduce"],
    "research.sensitivities": ["sensitivity"],
    "research.sizes": ["size"],
    "research.sweeps": ["sweep"],
}

__all__ = [
    "Additive",
    "AnalysisWarning",
    "Gallas",
    "InputError",
    "Model",
    "NormalIG",
    "OffsetNormalIG",
    "Study",
    "analyze",
    "anova",
    "limits",
    "precision",
    "read_study",
    "reproduce",
    "sample",
    "sensitivity",
    "simulate",
    "size",
    "summarize",
    "sweep",
    "true_limits",
]

if TYPE_CHECKING:
    from mrmc_jax.analysis.api import analyze
    from mrmc_jax.errors import AnalysisWarning, InputError
    from mrmc_jax.estimation.api import anova, limits
    from mrmc_jax.planning.precision import precision
    from mrmc_jax.research.reproduction import reproduce
    from mrmc_jax.research.sensitivities import sensitivity
    from mrmc_jax.research.sizes import size
    from mrmc_jax.research.sweeps import sweep
    from mrmc_jax.simulation.api import sample, simulate, true_limits
    from mrmc_jax.simulation.gallas import Gallas
    from mrmc_jax.simulation.model import Model
    from mrmc_jax.simulation.normal import Additive, NormalIG, OffsetNormalIG
    from mrmc_jax.simulation.summary import summarize
    from mrmc_jax.study.files import read_study
    from mrmc_jax.study.study import Study


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
