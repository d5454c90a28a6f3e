"""Find the fewest cases for each panel of readers, and confirm the cheapest design on fresh trials.

The Wishart path is quick, but knows only normal intervals on normal, independent cases. Where it is open, it gives
the shape of each panel's power curve. A few runs of the real analysis then show how many real cases one of its cases
is worth, and every power that is reported comes from such a run.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count

import jax
from jax import Array

from mrmc_jax.planning.sizing.power import MOST_QUICK_CASES, Power, PowerSimulator

# A step of a bisection runs one batch of trials, and it stops at a bracket finer than their noise.
CONFIRMING_BATCHES, _BRACKET = 5, 1.02
# A power this many standard errors above the target sends the search to fewer cases.
_TOO_MUCH = 3.0


@dataclass(frozen=True)
class Candidate:
    """``n_cases`` is None where no number of cases is enough, and ``outcome`` is then that of the most cases."""

    n_readers: int
    n_cases: int | None
    outcome: Power
    confirmed: bool = False
    worth: float = 1.0  # the real cases that give the power of one case on the Wishart path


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


class _Search:
    def __init__(self, simulator: PowerSimulator, power: float, key: Array) -> None:
        searching, confirming = jax.random.split(key)
        self.simulator, self.power, self.step = simulator, power, simulator.shapes.step
        self.fresh: Iterator[Array] = (jax.random.fold_in(confirming, attempt) for attempt in count())
        rough = simulator.quick if simulator.has_quick_power else partial(simulator.drawn, n_trials=simulator.batch)
        self.rough = cache(partial(rough, key=searching))
        self.most_rough = MOST_QUICK_CASES if simulator.has_quick_power else simulator.most_cases

    def rough_cases(self, n_readers: int, power: float, start: float, least: int) -> int | None:
        """In whole blocks, but not whole clusters, of which the Wishart path knows nothing."""
        step = self.simulator.shapes.design.blocks if self.simulator.has_quick_power else self.step
        units = round(start / step), max(least // step, 2), self.most_rough // step
        found = fewest(lambda n: self.rough(n_readers, n * step).power, power, *units)
        return found and found * step

    def allowed(self, n_cases: float) -> int:
        whole = self.step * math.ceil(n_cases / self.step - 1e-9)
        return min(max(whole, self.simulator.shapes.fewest_cases), self.simulator.most_cases)

    def _next(self, n_readers: int, n_cases: int, outcome: Power, worth: float) -> tuple[float, float]:
        """The number of cases to try after this outcome, and what a rough case is now seen to be worth."""
        error = max(outcome.power_se, 0.002)
        alike = self.rough_cases(n_readers, outcome.power, n_cases / worth, 1)
        enough = self.rough_cases(n_readers, self.power + error, n_cases / worth, 1)
        if alike is None or enough is None or not 0.02 < outcome.power < 0.995:
            return n_cases * (2 if outcome.power < self.power else 0.6), worth
        return n_cases * min(max(enough / alike, 0.4), 3), n_cases / alike

    def settled(self, n_readers: int, start: float, worth: float, n_trials: int) -> Candidate:
        """From a start, the number of cases at which a fresh run of the real analysis just reaches the power."""
        n_cases, too_few, best = self.allowed(start), self.simulator.shapes.fewest_cases - self.step, None
        while True:
            outcome = self.simulator.real(n_readers, n_cases, key=next(self.fresh), n_trials=n_trials)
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


def search(
    simulator: PowerSimulator, power: float, cost: Callable[[int, int], float], key: Array
) -> tuple[list[Candidate], Candidate | None]:
    """One candidate for each panel, and the cheapest, if any reaches the power."""
    run, rough, start = _Search(simulator, power, key), dict[int, int | None](), 100
    for n_readers in simulator.panels:
        rough[n_readers] = run.rough_cases(
            n_readers, power, start, 1 if simulator.has_quick_power else simulator.shapes.fewest_cases
        )
        start = rough[n_readers] or run.most_rough

    def confirmed(n_readers: int, n_cases: float, worth: float) -> Candidate:
        """Trials that chose a number of cases flatter it, so the power of the answer comes from others."""
        found = run.settled(n_readers, n_cases, worth, CONFIRMING_BATCHES * simulator.batch)
        return replace(found, confirmed=found.n_cases is not None)

    def for_the_table(n_readers: int, worth: float) -> Candidate:
        n_cases = rough[n_readers]
        n_allowed = run.allowed(n_cases or simulator.most_cases)
        if not simulator.has_quick_power or simulator.is_quick_at(n_allowed):
            return Candidate(n_readers, n_cases and n_allowed, run.rough(n_readers, n_allowed))
        # A little more than enough, so that the first run usually reaches the power.
        aim = (
            run.rough_cases(n_readers, power + math.sqrt(power * (1 - power) / (simulator.batch / 2)), n_allowed, 1)
            if n_cases
            else None
        )
        return run.settled(
            n_readers, worth * (aim or n_cases or run.most_rough), worth, simulator.batch // (2 if n_cases else 4)
        )

    found, worth = dict[int, Candidate](), 1.0
    for n_readers in sorted(
        simulator.panels, key=lambda j: cost(j, run.allowed(rough[j] or 0)) if rough[j] else math.inf
    ):
        found[n_readers] = for_the_table(n_readers, worth)
        if len(found) == 1 and (n_cases := found[n_readers].n_cases):
            found[n_readers] = confirmed(n_readers, n_cases, found[n_readers].worth)
        worth = found[n_readers].worth if found[n_readers].n_cases else worth

    while costs := {row.n_readers: cost(row.n_readers, row.n_cases) for row in found.values() if row.n_cases}:
        best = found[min(costs, key=lambda n_readers: (costs[n_readers], not found[n_readers].confirmed))]
        if best.confirmed:
            return [found[n_readers] for n_readers in simulator.panels], best
        # Confirming can add cases, and so hand the lead to another panel.
        found[best.n_readers] = confirmed(best.n_readers, best.n_cases or 0, best.worth)
    return [found[n_readers] for n_readers in simulator.panels], None
