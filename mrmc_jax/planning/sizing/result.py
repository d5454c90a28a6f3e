"""What `size` returns."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrmc_jax.planning.sizing.search import Candidate, guide_run
from mrmc_jax.planning.sizing.simulator import Outcome, PowerSimulator
from mrmc_jax.planning.sizing.uncertainty import Uncertainty
from mrmc_jax.presentation.text.planning import sizing_text
from mrmc_jax.records.plain import Json, plain
from mrmc_jax.records.sizing import PanelSize, SizingOptions, SizingRecord
from mrmc_jax.simulation.models.base import parameters
from mrmc_jax.simulation.random.keys import key_from_seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(SizingRecord):
    """The result of `size`: the cheapest design and the power that it reached in fresh simulated trials.

    ``n_readers``, ``n_cases``, ``cost``, ``power`` and ``power_se`` are None if no panel reaches the target.
    ``model`` is the one given, or fitted. From a pilot, ``assurance`` is the power averaged over the pilot's own
    uncertainty about the mean and V.

    ``n_cases_ci`` is a pilot's confidence interval for the cases that the population needs, with ``n_readers`` or, if
    no panel is enough, with the largest. An end of None says that no number of cases is enough. ``reader_share`` and
    ``reader_share_ci`` are the share of V that comes from the readers' offsets; None for fixed readers or one reader.
    """

    _simulator: PowerSimulator
    _worth: dict[int, float] = field(default_factory=dict, kw_only=True)  # as in `Candidate`, by panel

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame of the fewest cases for each panel. Where none are enough, the power is that of the most.

        A row rests on ``n_trials`` simulated studies, whose error leaves ``n_cases_low`` to ``n_cases_high`` open.
        """
        counts = dict.fromkeys(("n_cases", "n_cases_low", "n_cases_high"), "Int64")
        return pd.DataFrame(map(asdict, self._panels)).astype({**counts, "cost": float})

    def to_dict(self) -> Json:
        """The dict that ``mrmc-jax size --json`` prints."""
        names = ("kind", "n_readers", "n_cases", "cost", "power", "power_se", "assurance", "assurance_se")
        ranges = ("n_cases_ci", "reader_share", "reader_share_ci")
        record = {"schema": 1} | {name: getattr(self, name) for name in (*names, *ranges)}
        record["designs"] = [asdict(row) for row in self._panels]
        record["model"] = {"name": type(self.model).__name__} | parameters(self.model)
        options = asdict(self._options)
        options |= options.pop("design")
        return plain(record | {"options": options, "warnings": self.warnings, "notes": self.notes})

    def _point_of_a_curve(self, n_readers: int, n_cases: int) -> Outcome:
        """On normal cases it is the Wishart path's, stretched to pass through the panel's own row of the table."""
        simulator = self._simulator
        key, n_trials = guide_run(simulator, key_from_seed(self._options.seed))
        if not simulator.wishart_has_the_model:
            return simulator.drawn(n_readers, n_cases, key=key, n_trials=n_trials)
        guide_cases = max(round(n_cases / self._worth[n_readers]), 3 * simulator.shapes.design.blocks)
        return simulator.wishart(n_readers, guide_cases, key=key, n_trials=n_trials)

    def _curves(self) -> pd.DataFrame:
        """Power against cases for a few panels, the chosen one among them."""
        panels = self._simulator.panels
        shown = {panels[round(i)] for i in np.linspace(0, len(panels) - 1, 4)} | {self.n_readers or panels[0]}
        centre, step = self.n_cases or 300, self._simulator.shapes.step
        factor = 6 if self._simulator.wishart_has_the_model else 3  # every reading of a large study is slow to draw
        span = np.geomspace(
            max(centre / factor, 10), min(centre * factor * (1 if self.n_cases else 10), self._most_cases), 10
        )
        cases = sorted({min(step * max(round(k / step), 2), self._most_cases) for k in span})
        points = ((j, k, self._point_of_a_curve(j, k)) for j in sorted(shown) for k in cases)
        rows = [(j, k, outcome.power, outcome.power_se) for j, k, outcome in points]
        return pd.DataFrame(rows, columns=["n_readers", "n_cases", "power", "power_se"])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The Axes, with power against the number of cases, simulated for up to five of the panels."""
        from mrmc_jax.presentation.plots import planning, style

        return planning.power_curves(self, self._curves(), style.axes_or_new(ax))

    def __repr__(self) -> str:
        return sizing_text(self, with_warnings=True)


def make_sizing(
    simulator: PowerSimulator,
    options: SizingOptions,
    candidates: list[Candidate],
    best: Candidate | None,
    notes: list[str],
    warnings: list[str],
    assured: tuple[float, float] | None,
    uncertain: Uncertainty | None,
) -> Sizing:
    def panel_size(candidate: Candidate) -> PanelSize:
        return PanelSize(
            n_readers=candidate.n_readers,
            n_cases=candidate.n_cases,
            cost=options.cost(candidate.n_readers, candidate.n_cases) if candidate.n_cases else None,
            power=candidate.outcome.power,
            power_se=candidate.outcome.power_se,
            median_width=float(options.in_units(candidate.outcome.median_width)),
            confirmed=candidate.confirmed,
            n_cases_low=candidate.n_cases_range[0],
            n_cases_high=candidate.n_cases_range[1],
            n_trials=candidate.outcome.n_trials,
        )

    names = ("n_readers", "n_cases", "cost", "power", "power_se")
    return Sizing(
        **{name: getattr(panel_size(best), name) if best else None for name in names},
        kind=simulator.pairing.kind.upper(),
        model=simulator.model,
        notes=tuple(notes),
        warnings=tuple(warnings),
        _options=options,
        _panels=tuple(map(panel_size, candidates)),
        _most_cases=simulator.most_cases,
        _simulator=simulator,
        _worth={candidate.n_readers: candidate.worth for candidate in candidates},
        assurance=assured[0] if assured else None,
        assurance_se=assured[1] if assured else None,
        n_cases_ci=uncertain.n_cases_ci if uncertain else None,
        reader_share=uncertain.reader_share if uncertain else None,
        reader_share_ci=uncertain.reader_share_ci if uncertain else None,
    )
