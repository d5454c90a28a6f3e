"""Limits of agreement for multi-reader multi-case studies (Wen and Gallas 2022), on JAX.

Names load on first use, so the command line starts at once and array work never imports pandas.
"""

# Type checkers take this for typing's own. Nothing is imported here, where the command cannot yet catch an interrupt.
TYPE_CHECKING = False

__version__ = "0.1.0"

_HOMES = {
    "errors": ["AnalysisWarning", "InputError"],
    "estimation.anova": ["anova"],
    "estimation.limits": ["limits"],
    "estimation.results": ["Agreement", "AgreementIntervals", "Anova", "Limits", "Sources"],
    "inference.from_scores": ["intervals"],
    "simulation.simulate": ["sample", "simulate", "true_limits"],
    "simulation.models.additive": ["Additive"],
    "simulation.models.base": ["Model"],
    "simulation.models.gallas": ["Gallas"],
    "simulation.models.normal_ig": ["NormalIG", "OffsetNormalIG"],
    "simulation.models.reader_slopes": ["ReaderSlopes"],
    "simulation.models.real_cases": ["Clustered", "HardCases", "ProportionalError", "RealCases"],
    "simulation.summary": ["Summary", "summarize"],
    "study.files": ["read_study"],
    "study.preview": ["preview"],
    "study.study": ["Study"],
    "records.analysis": ["Design", "Options"],
    "records.comparison": ["AnovaRow", "Comparison", "Decision", "Ratio", "WithMean"],
    "records.indices": ["Index"],
    "records.levels": ["LevelCurve", "LevelPoint"],
    "analysis.analyze": ["analyze"],
    "analysis.groups": ["analyze_by"],
    "analysis.groups_result": ["Analyses"],
    "analysis.result": ["Analysis"],
    "planning.evaluation.evaluate": ["evaluate"],
    "planning.power": ["Power", "power"],
    "planning.precision": ["Precision", "precision"],
    "planning.sensitivity": ["Sensitivity", "sensitivity"],
    "planning.sizing.size": ["size"],
    "planning.sizing.result": ["Sizing"],
    "experiments.reproduction": ["Reproduction", "reproduce"],
    "experiments.sweeps": ["sweep"],
}

__all__ = [
    "Additive",
    "Agreement",
    "AgreementIntervals",
    "Analyses",
    "Analysis",
    "AnalysisWarning",
    "Anova",
    "AnovaRow",
    "Clustered",
    "Comparison",
    "Decision",
    "Design",
    "Gallas",
    "HardCases",
    "Index",
    "InputError",
    "LevelCurve",
    "LevelPoint",
    "Limits",
    "Model",
    "NormalIG",
    "OffsetNormalIG",
    "Options",
    "Power",
    "Precision",
    "ProportionalError",
    "Ratio",
    "ReaderSlopes",
    "RealCases",
    "Reproduction",
    "Sensitivity",
    "Sizing",
    "Sources",
    "Study",
    "Summary",
    "WithMean",
    "analyze",
    "analyze_by",
    "anova",
    "evaluate",
    "intervals",
    "limits",
    "power",
    "precision",
    "preview",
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
    from mrmc_jax.analysis.analyze import analyze
    from mrmc_jax.analysis.groups import analyze_by
    from mrmc_jax.analysis.groups_result import Analyses
    from mrmc_jax.analysis.result import Analysis
    from mrmc_jax.errors import AnalysisWarning, InputError
    from mrmc_jax.estimation.anova import anova
    from mrmc_jax.estimation.limits import limits
    from mrmc_jax.estimation.results import Agreement, AgreementIntervals, Anova, Limits, Sources
    from mrmc_jax.experiments.reproduction import Reproduction, reproduce
    from mrmc_jax.experiments.sweeps import sweep
    from mrmc_jax.inference.from_scores import intervals
    from mrmc_jax.planning.evaluation.evaluate import evaluate
    from mrmc_jax.planning.power import Power, power
    from mrmc_jax.planning.precision import Precision, precision
    from mrmc_jax.planning.sensitivity import Sensitivity, sensitivity
    from mrmc_jax.planning.sizing.result import Sizing
    from mrmc_jax.planning.sizing.size import size
    from mrmc_jax.records.analysis import Design, Options
    from mrmc_jax.records.comparison import AnovaRow, Comparison, Decision, Ratio, WithMean
    from mrmc_jax.records.indices import Index
    from mrmc_jax.records.levels import LevelCurve, LevelPoint
    from mrmc_jax.simulation.models.additive import Additive
    from mrmc_jax.simulation.models.base import Model
    from mrmc_jax.simulation.models.gallas import Gallas
    from mrmc_jax.simulation.models.normal_ig import NormalIG, OffsetNormalIG
    from mrmc_jax.simulation.models.reader_slopes import ReaderSlopes
    from mrmc_jax.simulation.models.real_cases import Clustered, HardCases, ProportionalError, RealCases
    from mrmc_jax.simulation.simulate import sample, simulate, true_limits
    from mrmc_jax.simulation.summary import Summary, summarize
    from mrmc_jax.study.files import read_study
    from mrmc_jax.study.preview import preview
    from mrmc_jax.study.study import Study


def __getattr__(name: str) -> object:
    from importlib import import_module

    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
