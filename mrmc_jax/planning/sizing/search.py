"""Find the fewest cases for each panel of readers, then confirm the cheapest design on fresh trials."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import jax
from jax import Array

from mrmc_jax.inference.floors import FEWEST_CASES
from mrmc_jax.planning.sizing.power import Power, PowerSimulator
from mrmc_jax.simulation.padded import most_cases

# A step of the search runs one batch of trials, and the search stops at a bracket finer than their noise.
CONFIRMING_BATCHES, _BRACKET = 5, 1.02


@dataclass(frozen=True)
class Candidate:
    """``n_cases`` is None where no number of cases is enough, and ``outcome`` is then that of the most cases."""

    n_readers: int
    n_cases: int | None
    outcome: Power
    confirmed: bool = False


def _fewest_cases(
    simulator: PowerSimulator, n_readers: int, power: float, start: int, key: Array, n_batches: int
) -> Candidate:
    """Every number of cases gets the same random draws, so power rises almost smoothly and can be bisected."""
    at = cache(partial(simulator.outcome, n_readers, key=key, n_batches=n_batches))
    most = most_cases(simulator.model)
    low, high, step = FEWEST_CASES - 1, start, 1.15
    while at(high).power < power:
        if high == most:
            return Candidate(n_readers, None, at(high))
        low, high, step = high, min(math.ceil(high * step), most), step**2
    while high > low + 1 and high > low * _BRACKET:
        middle = max(int(high / step), math.isqrt(low * high), low + 1)
        low, high = (low, middle) if at(middle).power >= power else (middle, high)
        step = min(step**2, most)
    return Candidate(n_readers, high, at(high))


def _confirmed(simulator: PowerSimulator, found: Candidate, power: float, key: Array) -> Candidate:
    """Trials that chose a number of cases flatter it, so the power that is reported comes from others."""
    quick, j, attempt = simulator.for_searching(), found.n_readers, 0
    while (k := found.n_cases) is not None:
        fresh = jax.random.fold_in(key, attempt)
        outcome = simulator.outcome(j, k, key=fresh, n_batches=CONFIRMING_BATCHES)
        if outcome.power >= power:
            return Candidate(j, k, outcome, confirmed=True)
        if quick is simulator:
            found = _fewest_cases(simulator, j, power, k, fresh, CONFIRMING_BATCHES)
        elif k == most_cases(simulator.model):
            found = Candidate(j, None, outcome)
        else:
            # The slow run says by how much the power falls short, and quick ones how many cases make that up.
            aim = quick.outcome(j, k, key=fresh, n_batches=CONFIRMING_BATCHES).power + power - outcome.power
            enough = _fewest_cases(quick, j, aim + outcome.power_se, k, fresh, CONFIRMING_BATCHES).n_cases
            found = Candidate(j, min(enough or 2 * k, 2 * k, most_cases(simulator.model)), outcome)
        attempt += 1
    return found


def search(
    simulator: PowerSimulator, power: float, cost: Callable[[int, int], float], key: Array
) -> tuple[list[Candidate], Candidate | None]:
    """One candidate for each panel, and the cheapest, if any reaches the power."""
    searching, confirming = jax.random.split(key)
    found, start = {}, 100
    for n_readers in simulator.panels:
        found[n_readers] = _fewest_cases(simulator.for_searching(), n_readers, power, start, searching, 1)
        start = found[n_readers].n_cases or most_cases(simulator.model)

    while costs := {row.n_readers: cost(row.n_readers, row.n_cases) for row in found.values() if row.n_cases}:
        best = found[min(costs, key=lambda n_readers: costs[n_readers])]
        if best.confirmed:
            return list(found.values()), best
        # Confirming can add cases, and so hand the lead to another panel.
        found[best.n_readers] = _confirmed(simulator, best, power, confirming)
    return list(found.values()), None
