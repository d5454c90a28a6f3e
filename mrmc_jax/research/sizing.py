"""What `size` was asked, and what it returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrmc_jax.analysis.result import plain
from mrmc_jax.analysis.scale import Scale
from mrmc_jax.planning.padded import most_cases
from mrmc_jax.planning.power import Goal
from mrmc_jax.planning.search import Candidate
from mrmc_jax.research.settings import key_of, parameters
from mrmc_jax.simulation.model import Model


@dataclass(frozen=True)
class Request(Scale):
    """``margin`` and ``width`` are in the scores' units, or ratios under a transform."""

    margin: tuple[float, float] | None
    width: float | None
    power: float
    reader_cost: float
    case_cost: float
    reading_cost: float
    multiplier: float
    confidence: float
    n_trials: int
    seed: int

    def cost(self, n_readers: int, n_cases: int) -> float:
        return self.reader_cost * n_readers + self.case_cost * n_cases + self.reading_cost * 2 * n_readers * n_cases


@dataclass(frozen=True, eq=False, repr=False)
class Sizing:
    """The result of `size`: the cheapest design and the power that it reached in fresh simulated trials.

    The first five numbers are None if no panel reaches the target. ``model`` is the one given, or fitted.
    """

    n_readers: int | None
    n_cases: int | None
    cost: float | None
    power: float | None
    power_se: float | None
    kind: str
    model: Model
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _goal: Goal
    _request: Request
    _candidates: tuple[Candidate, ...]

    @classmethod
    def _of(
        cls,
        goal: Goal,
        request: Request,
        candidates: list[Candidate],
        best: Candidate | None,
        notes: list[str],
        warnings: list[str],
    ) -> "Sizing":
        rest = goal.kind.upper(), goal.model, tuple(notes), tuple(warnings), goal, request, tuple(candidates)
        if best is None or best.n_cases is None:
            return cls(None, None, None, None, None, *rest)
        cost = request.cost(best.n_readers, best.n_cases)
        return cls(best.n_readers, best.n_cases, cost, best.outcome.power, best.outcome.power_se, *rest)

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"n_readers": row.n_readers, "n_cases": row.n_cases}
            | {"cost": self._request.cost(row.n_readers, row.n_cases) if row.n_cases else math.nan}
            | asdict(row.outcome)
            | {"median_width": float(self._request.back(row.outcome.median_width)), "confirmed": row.confirmed}
            for row in self._candidates
        ]

    def to_frame(self) -> pd.DataFrame:
        """The fewest cases for each panel. Where none are enough, the power is that of the most cases tried."""
        return pd.DataFrame(self._rows()).astype({"n_cases": "Int64"})

    def to_dict(self) -> dict[str, Any]:
        """What ``mrmc-jax size --json`` prints."""
        names = ("kind", "n_readers", "n_cases", "cost", "power", "power_se")
        record = {"schema": 1} | {name: getattr(self, name) for name in names}
        record |= {"designs": self._rows(), "model": {"name": type(self.model).__name__} | parameters(self.model)}
        return plain(record | {"options": asdict(self._request), "warnings": self.warnings, "notes": self.notes})

    def _curves(self) -> pd.DataFrame:
        """Power against cases for a few panels, the chosen one among them."""
        panels = self._goal.panels
        shown = {panels[round(i)] for i in np.linspace(0, len(panels) - 1, 4)} | {self.n_readers or panels[0]}
        centre = self.n_cases or 300
        span = np.geomspace(max(centre / 6, 10), min(centre * (6 if self.n_cases else 60), most_cases(self.model)), 10)
        rows = [
            (j, k, self._goal.outcome(j, k, key=key_of(self._request.seed)).power)
            for j in sorted(shown)
            for k in sorted(set(span.round().astype(int).tolist()))
        ]
        return pd.DataFrame(rows, columns=["n_readers", "n_cases", "power"])

    def plot(self, *, ax: Any = None) -> Any:
        """Power against the number of cases, simulated for up to five of the panels."""
        from mrmc_jax.presentation import planning_plots, style

        return planning_plots.power_curves(self, style.axes_or_new(ax))

    def __repr__(self) -> str:
        from mrmc_jax.presentation.planning_text import sizing_text

        return sizing_text(self, with_warnings=True)
