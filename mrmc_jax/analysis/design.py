"""Facts about who read what, and why a design cannot give some kind of limit."""

from dataclasses import dataclass

import numpy as np

from mrmc_jax.inference.floors import FEWEST_CASES, FEWEST_READERS
from mrmc_jax.records.analysis import Design
from mrmc_jax.wording import counted


def describe(mask: np.ndarray, modalities: tuple[str, ...]) -> Design:
    cells = np.asarray(mask.any(3))
    readers, cases = int(cells.any((1, 2)).sum()), int(cells.any((0, 2)).sum())
    crossed = int(cells.sum()) == readers * cases * len(modalities)
    return Design(readers, cases, int(mask.sum()), modalities, int(mask.sum(3).max()), crossed)


@dataclass(frozen=True)
class Support:
    """The readers and cases that take part in at least one difference of a kind, and how many there are."""

    readers: int
    cases: int
    differences: int


def _pairs(kind: str, counts: np.ndarray) -> np.ndarray:
    """The number of differences that the readings of each (reader, case, modality) take part in."""
    others = counts.sum(0, keepdims=True) - counts
    return counts * {"WRWM": counts - 1, "BRWM": others, "WRBM": counts[..., ::-1], "BRBM": others[..., ::-1]}[kind]


def support(kind: str, counts: np.ndarray) -> Support:
    """``counts`` is the number of readings by (reader, case, modality), for the comparison's modalities."""
    pairs = _pairs(kind, counts).sum(2)
    return Support(int(pairs.any(1).sum()), int(pairs.any(0).sum()), int(pairs.sum()) // 2)


def smallest_panel(kind: str, counts: np.ndarray) -> int:
    """The fewest readers that a comparison takes as a sample; 0 if every reader in it is fixed.

    Between readers, each modality's panel counts on its own: two panels of three are not a panel of six.
    """
    sizes = [support(kind, counts).readers]
    if kind.startswith("BR"):
        sizes = _pairs(kind, counts).any(1).sum(0).tolist()
    return min((size for size in sizes if size > 1), default=0)


def why_not(kind: str, names: tuple[str, ...], found: Support) -> str:
    both = " and ".join(names)
    if found.differences == 0:
        return {
            "WRWM": f"no reader read a case more than once in {' or '.join(names)}",
            "BRWM": f"no case was read by two different readers in {' or '.join(names)}",
            "WRBM": f"no reader read a case in both {both}",
            "BRBM": f"no case was read in {both} by two different readers",
        }[kind]
    if found.cases == 1:
        return "all its differences come from one case"
    return (
        f"{counted(found.differences, 'difference')} from {counted(found.readers, 'reader')} and "
        f"{counted(found.cases, 'case')} overlap too little to tell reader, case and noise variance apart"
    )


def small_design_warning(what: str, readers: int, cases: int) -> str | None:
    """Say so if a comparison is too small for its intervals to be trusted. ``readers`` is 0 if all are fixed."""
    short = []
    if 0 < readers < FEWEST_READERS:
        short.append(counted(readers, "reader"))
    if cases < FEWEST_CASES:
        short.append(counted(cases, "case"))
    why = f"With fewer than {FEWEST_READERS} readers or {FEWEST_CASES} cases, intervals and p-values are rough."
    if readers == 2:
        why = (
            "Two readers cannot show how readers differ in precision, so the confidence intervals may be far too "
            "narrow and a test of agreement must not be relied on."
        )
    return f"Only {' and '.join(short)} for {what}. {why}" if short else None
