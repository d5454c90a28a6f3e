"""Which modalities are the tests, and which is the reference."""

from collections.abc import Sequence

from mrmc_jax.errors import InputError
from mrmc_jax.wording import listing, option, quoted

_MOST_TESTS = 50


def as_spelled(name: object, known: Sequence[str]) -> str:
    """The labels of an .imrmc file lose their spaces, and may still be given with them."""
    text, joined = str(name), "".join(str(name).split())
    return joined if text not in known and joined in known else text


def roles(
    known: tuple[str, ...], test: str | Sequence[str] | None, reference: str | None
) -> tuple[tuple[str, ...], str | None]:
    if isinstance(test, Sequence) and not isinstance(test, str):
        tests = tuple(as_spelled(name, known) for name in test)
    else:
        tests = () if test is None else (as_spelled(test, known),)
    reference = None if reference is None else as_spelled(reference, known)
    for role, name in [*(("test", name) for name in tests), ("reference", reference)]:
        if name is not None and name not in known:
            raise InputError(f"Unknown modality {quoted(name)} for {option(role)}. The choices are {listing(known)}.")
    if reference in tests or len(set(tests)) < len(tests):
        twice = reference if reference in tests else max(tests, key=tests.count)
        raise InputError(f"Modality {quoted(twice)} is named twice. The choices are {listing(known)}.")
    if len(known) == 1:
        return known, None
    if reference is None:
        others = [name for name in known if name not in tests]
        if (len(known) > 2 and len(others) != 1) or not others:
            raise InputError(
                f"Name the reference modality with {option('reference')}. The choices are {listing(known)}. "
                f"All the others are compared with it, unless {option('test')} picks some."
            )
        # In sorted order, a modality called "reference" would be the test and one called "test" the reference.
        reference = sorted(others, key=lambda name: {"test": -1, "reference": 1}.get(name.casefold(), 0))[-1]
    tests = tests or tuple(name for name in known if name != reference)
    if len(tests) > _MOST_TESTS:
        raise InputError(
            f"{len(tests):,} test modalities are over the limit of {_MOST_TESTS}. "
            f"Check {option('modality')}, or pick some with {option('test')}."
        )
    return tests, reference
