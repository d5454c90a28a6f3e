"""Find the fewest cases for each panel of readers, and confirm the cheapest design on fresh trials.

The Wishart path is quick, but knows only normal intervals on normal, independent cases. Where it is open, it is the
*guide* to the shape of each panel's power curve. A few runs of the real analysis then show how many real cases one of
the guide's is worth, and every power that is reported comes from such a run. Elsewhere the guide is the real analysis.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count

import jax
import numpy as np
from jax import Array
from scipy import special

from mrmc_jax.planning.sizing.simulator import MOST_WISHART_CASES, Outcome, PowerSimulator

# A step of a bisection runs one batch of trials, and it stops at a bracket finer than their noise.
CONFIRMING_BATCHES, _BRACKET = 5, 1.02
# No run has fewer trials, unless the confirming run has: at 80% their standard error is 1.3 points.
_FEWEST_TRIALS = 1000
# A power this many standard errors above the target sends the search to fewer cases.
_TOO_MUCH = 3.0
# The most by which one try multiplies the cases of another.
_LONGEST_STEP = 3
# A guide whose power is not reported is simulated at numbers of cases this far apart, and interpolated.
_GRID_RATIO = 1.5
# Drawn studies are padded to powers of two. With those on the grid, no point is just past one, at four times the cost.
_DRAWN_GRID_RATIO = math.sqrt(2)
_Z = float(special.ndtri(0.975))


@dataclass(frozen=True)
class Candidate:
    """``n_cases`` is None where no number of cases is enough, and ``outcome`` is then that of the most cases."""

    n_readers: int
    n_cases: int | None
    outcome: Outcome
    confirmed: bool = False
    worth: float = 1.0  # the real cases that give the power of one case of the guide
    n_cases_range: tuple[int | None, int | None] = (None, None)  # what the error of the simulated power leaves open


def guide_run(simulator: PowerSimulator, key: Array) -> tuple[Array, int]:
    """The key and the number of trials that all the guide's runs share, and a plot's curves with them."""
    return jax.random.split(key)[0], max(simulator.batch, _fewest_trials(simulator))


def _fewest_trials(simulator: PowerSimulator) -> int:
    return min(_FEWEST_TRIALS, CONFIRMING_BATCHES * simulator.batch)


def fewest(curve: Callable[[int], float], power: float, start: int, least: int, most: int) -> int | None:
    """Where a rising curve reaches the power. Every number of cases gets the same draws, so it is almost smooth."""
    low, high, step = least - 1, min(max(start, least), most), 1.15
    while curve(high) < power:
        if high == most:
            return None
        low, high, step = high, min(math.ceil(high * step), most), step**2
    while high > low + 1 and high > low * _BRACKET:
        middle = max(int(high / step), math.isqrt(low * high), low + 1)
        low, high = (low, middle) if curve(middle) >= power else (middle, high)
        step = min(step**2, most)
    return high


def _shows_the_slope(outcome: Outcome) -> bool:
    """Near 0 or 1, a power says little about where on its curve it lies."""
    return 0.02 < outcome.power < 0.995


class _Search:
    def __init__(self, simulator: PowerSimulator, power: float, key: Array) -> None:
        (searching, self.guide_trials), confirming = guide_run(simulator, key), jax.random.split(key)[1]
        self.simulator, self.power, self.step = simulator, power, simulator.shapes.step
        self.fresh_keys: Iterator[Array] = (jax.random.fold_in(confirming, attempt) for attempt in count())
        guide = simulator.wishart if simulator.has_wishart_guide else simulator.drawn
        self.guide = cache(partial(guide, key=searching, n_trials=self.guide_trials))
        self.most_guide_cases = MOST_WISHART_CASES if simulator.has_wishart_guide else simulator.most_cases
        # The Wishart path has whole blocks, but knows nothing of clusters.
        self.guide_step = simulator.shapes.design.blocks if simulator.has_wishart_guide else self.step

    def _guide_power(self, n_readers: int, n_steps: int) -> float:
        n_cases = n_steps * self.guide_step
        is_reported = not self.simulator.has_wishart_guide or self.simulator.reports_wishart_at(n_cases)
        return self.guide(n_readers, n_cases).power if is_reported else self._interpolated_power(n_readers, n_steps)

    def _interpolated_power(self, n_readers: int, n_steps: int) -> float:
        """Between two points of the grid, the normal quantile of the power is taken as linear in log(cases)."""
        ratio = _GRID_RATIO if self.simulator.has_wishart_guide else _DRAWN_GRID_RATIO
        below = ratio ** math.floor(math.log(n_steps, ratio))
        ends = max(math.floor(below), 2), math.floor(below * ratio)
        if not self.simulator.has_wishart_guide:
            ends = ends[0], min(ends[1], self.most_guide_cases // self.guide_step)  # no larger study can be drawn
        if not ends[0] < n_steps < ends[1]:
            return self.guide(n_readers, n_steps * self.guide_step).power
        half_a_trial = 0.5 / self.guide_trials
        powers = np.clip(
            [self.guide(n_readers, end * self.guide_step).power for end in ends], half_a_trial, 1 - half_a_trial
        )
        return float(special.ndtr(np.interp(math.log(n_steps), np.log(ends), special.ndtri(powers))))

    def guide_cases(self, n_readers: int, power: float, start: float, least: int = 1) -> int | None:
        """The fewest at which the guide reaches a power."""
        step = self.guide_step
        in_steps = round(start / step), max(least // step, 2), self.most_guide_cases // step
        n_steps = fewest(partial(self._guide_power, n_readers), power, *in_steps)
        return None if n_steps is None else n_steps * step

    def allowed(self, n_cases: float) -> int:
        whole = self.step * math.ceil(n_cases / self.step - 1e-9)
        return min(max(whole, self.simulator.shapes.fewest_cases), self.simulator.most_cases)

    def _next(self, n_readers: int, n_cases: int, outcome: Outcome, worth: float) -> tuple[float, float]:
        """The number of cases to try after this outcome, and what a case of the guide is now seen to be worth."""
        alike = self.guide_cases(n_readers, outcome.power, n_cases / worth)
        enough = self.guide_cases(n_readers, self.power + outcome.power_se, n_cases / worth)
        if alike is None or enough is None or not _shows_the_slope(outcome):
            return n_cases * (2 if outcome.power < self.power else 0.6), worth
        return n_cases * min(max(enough / alike, 0.4), _LONGEST_STEP), n_cases / alike

    def settle(self, n_readers: int, start: float, worth: float, n_trials: int) -> Candidate:
        """From a start, the number of cases at which a fresh run of the real analysis just reaches the power."""
        n_cases, too_few, best = self.allowed(start), self.simulator.shapes.fewest_cases - self.step, None
        while True:
            outcome = self.simulator.reported(n_readers, n_cases, key=next(self.fresh_keys), n_trials=n_trials)
            if outcome.power >= self.power:
                best = Candidate(n_readers, n_cases, outcome, worth=worth)
                if outcome.power <= self.power + _TOO_MUCH * outcome.power_se:
                    return best
            elif n_cases == self.simulator.most_cases:
                return Candidate(n_readers, None, outcome, worth=worth)
            else:
                too_few = n_cases
            enough = best.n_cases if best else None
            if best and enough and (enough <= too_few + self.step or enough <= too_few * _BRACKET):
                return best
            wanted, worth = self._next(n_readers, n_cases, outcome, worth)
            n_cases = max(self.allowed(max(wanted, too_few * 1.01)), too_few + self.step)
            n_cases = min(n_cases, enough - self.step) if enough else n_cases

    def estimate(self, n_readers: int, guide_cases: int | None, worth: float, most_to_start: float) -> Candidate:
        """A panel's row of the table, from fewer trials than confirm an answer."""
        simulator, n_cases = self.simulator, self.allowed(guide_cases or self.simulator.most_cases)
        if not simulator.has_wishart_guide or simulator.reports_wishart_at(n_cases):
            return Candidate(n_readers, n_cases if guide_cases else None, self.guide(n_readers, n_cases))
        n_trials = max(simulator.batch // 2, _fewest_trials(simulator))
        if guide_cases is None:
            return self.settle(n_readers, worth * self.most_guide_cases, worth, n_trials)
        # One standard error more than enough, so that the first run usually reaches the power.
        aim = self.guide_cases(n_readers, self.power + math.sqrt(self.power * (1 - self.power) / n_trials), n_cases)
        return self.settle(n_readers, min(worth * (aim or guide_cases), most_to_start), worth, n_trials)

    def confirm(self, candidate: Candidate) -> Candidate:
        """Trials that chose a number of cases flatter it, so the power of the answer comes from others."""
        n_trials = CONFIRMING_BATCHES * self.simulator.batch
        settled = self.settle(candidate.n_readers, candidate.n_cases or 0, candidate.worth, n_trials)
        return replace(settled, confirmed=settled.n_cases is not None)

    def with_range(self, candidate: Candidate) -> Candidate:
        """Add the numbers of cases at which the power may truly cross the target. This step is the package's own.

        With n cases the run gave the power p, and s is the standard error. The guide's curve G is stretched by w along
        the cases, and moved by what then remains, to pass through that point: P(k) = G(k / w) + p − G(n / w).
        The ends are the fewest k at which P(k) + 1.96 s and P(k) − 1.96 s reach the target, and None if none does.
        """
        simulator, n_readers, outcome = self.simulator, candidate.n_readers, candidate.outcome
        n_cases, worth = candidate.n_cases or simulator.most_cases, candidate.worth
        if not simulator.has_wishart_guide or simulator.reports_wishart_at(n_cases):
            worth = 1.0
        elif _shows_the_slope(outcome) and (alike := self.guide_cases(n_readers, outcome.power, n_cases / worth)):
            worth = n_cases / alike
        # The standard error that the run would have at the target, since its own is zero if every trial succeeds.
        error = _Z * math.sqrt(self.power * (1 - self.power) / outcome.n_trials)
        if outcome.power + error < self.power:
            return candidate

        def stretched(n_steps: int) -> float:
            return self._interpolated_power(n_readers, max(round(n_steps * self.step / worth / self.guide_step), 2))

        start, least, most = (n // self.step for n in (n_cases, simulator.shapes.fewest_cases, simulator.most_cases))
        needed = self.power - outcome.power + stretched(start)
        low = fewest(stretched, needed - error, start, least, start)
        high = fewest(stretched, needed + error, start, start, most)
        return replace(candidate, worth=worth, n_cases_range=(low and low * self.step, high and high * self.step))


def search(
    simulator: PowerSimulator, power: float, cost: Callable[[int, int], float], key: Array
) -> tuple[list[Candidate], Candidate | None]:
    """One candidate for each panel, and the cheapest, if any reaches the power."""
    run, guided, start = _Search(simulator, power, key), dict[int, int | None](), 100
    least = 1 if simulator.has_wishart_guide else simulator.shapes.fewest_cases
    for n_readers in simulator.panels:
        guided[n_readers] = run.guide_cases(n_readers, power, start, least)
        start = guided[n_readers] or run.most_guide_cases

    def guided_cost(n_readers: int) -> float:
        n_cases = guided[n_readers]
        return math.inf if n_cases is None else cost(n_readers, run.allowed(n_cases))

    candidates, worth = dict[int, Candidate](), 1.0
    for n_readers in sorted(simulator.panels, key=guided_cost):
        # Where its curve is nearly flat the guide can be far out, and large studies are the dearest to try.
        largest = max((one.n_cases for one in candidates.values() if one.n_cases), default=math.inf)
        candidate = run.estimate(n_readers, guided[n_readers], worth, _LONGEST_STEP * largest)
        if not candidates and candidate.n_cases:
            candidate = run.confirm(candidate)
        candidates[n_readers], worth = candidate, candidate.worth if candidate.n_cases else worth

    best = None
    while costs := {one.n_readers: cost(one.n_readers, one.n_cases) for one in candidates.values() if one.n_cases}:
        cheapest = candidates[min(costs, key=lambda n_readers: (costs[n_readers], not candidates[n_readers].confirmed))]
        if cheapest.confirmed:
            best = cheapest
            break
        # Confirming can add cases, and so hand the lead to another panel.
        candidates[cheapest.n_readers] = run.confirm(cheapest)
    rows = {n_readers: run.with_range(candidates[n_readers]) for n_readers in simulator.panels}
    return list(rows.values()), rows[best.n_readers] if best else None
