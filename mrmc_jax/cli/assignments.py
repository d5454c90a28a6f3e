"""The text of --set, as parameter values."""

from collections.abc import Sequence

from mrmc_jax.errors import InputError
from mrmc_jax.experiments.sweeps import Setting


def _value(text: str, assignment: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in text.split(":"))
    except ValueError as error:
        raise InputError(f"--set takes NAME=NUMBER; {text!r} in {assignment!r} is no number.") from error
    return numbers[0] if len(numbers) == 1 else numbers


def axes(assignments: Sequence[str]) -> list[list[Setting]]:
    """For each assignment, the settings that it goes through."""
    found, seen = [], set()
    for assignment in assignments:
        left, equals, right = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=NUMBER; got {assignment!r}.")
        names = [name.strip().replace("-", "_") for name in left.split(",")]
        for name in names:
            if name in seen:
                raise InputError(f"--set gives {name} twice. To sweep over it, write {name}=V1,V2.")
            seen.add(name)
        found.append([dict.fromkeys(names, _value(text, assignment)) for text in right.split(",")])
    return found
