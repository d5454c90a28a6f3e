"""Facts about who read what, and why a design cannot give some kind of limit."""

from dataclasses import dataclass, replace

import numpy as np

from mrmc_jax.estimation.counts import partners
from mrmc_jax.inference.floors import FEWEST_CASES, FEWEST_CLUSTERS, FEWEST_READERS
from mrmc_jax.records.analysis import Design
from mrmc_jax.study.study import Study
from mrmc_jax.wording import counted, switch


def cluster_numbers(study: Study) -> np.ndarray:
    """The number of each case's cluster. Without clusters, each case is its own."""
    return np.unique(study.clusters, return_inverse=True)[1] if study.clusters else np.arange(len(study.cases))


def _count(clusters: np.ndarray | None, cases: np.ndarray) -> int | None:
    return None if clusters is None else len(np.unique(clusters[cases]))


def describe(mask: np.ndarray, modalities: tuple[str, ...], clusters: np.ndarray | None) -> Design:
    cells = np.asarray(mask.any(3))
    readers, cases = int(cells.any((1, 2)).sum()), int(cells.any((0, 2)).sum())
    crossed = int(cells.sum()) == readers * cases * len(modalities)
    replicates, n_clusters = int(mask.sum(3).max()), _count(clusters, cells.sum((0, 2)) > 0)
    paired = bool(np.all(cells == cells[..., :1]))
    return Design(readers, cases, int(mask.sum()), modalities, replicates, crossed, n_clusters, paired)


@dataclass(frozen=True)
class Support:
    """The readers and cases that take part in at least one difference of a kind, and how many there are."""

    readers: int
    cases: int
    differences: int
    clusters: int | None

    @property
    def has_a_spread(self) -> bool:
        """One case or cluster can fill a table, but says nothing of how the differences vary over them."""
        return self.cases > 1 and self.clusters != 1


def support(kind: str, counts: np.ndarray, clusters: np.ndarray | None = None) -> Support:
    """``counts`` is the number of readings by (reader, case, modality), for the comparison's modalities."""
    pairs = partners(kind, counts).sum(2)
    return Support(
        int(pairs.any(1).sum()), int(pairs.any(0).sum()), int(pairs.sum()) // 2, _count(clusters, pairs.any(0))
    )


def model_based_support(counts: np.ndarray, clusters: np.ndarray | None) -> Support:
    """WRWM without replicates rests on the paired readings, and has no differences of its own."""
    return replace(support("WRBM", counts, clusters), differences=0)


def panels(kind: str, counts: np.ndarray) -> list[int]:
    """The sizes of the panels that a comparison takes as samples. A lone reader is fixed, and is none.

    Between readers, each modality's panel counts on its own: two panels of three are not a panel of six.
    """
    sizes = [support(kind, counts).readers]
    if kind.startswith("BR"):
        sizes = partners(kind, counts).any(1).sum(0).tolist()
    return [size for size in sizes if size > 1]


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


def unpaired_note(counts: np.ndarray) -> str:
    """What the BRBM mean is made of where too few readings are paired. ``counts`` holds two modalities."""
    used = counts.sum(1) > 0
    n_readers, n_both = int(used.any(1).sum()), int(used.all(1).sum())
    if n_both == 0:
        return "No reader used both modalities, so the mean also reflects who was on each panel."
    if n_both < n_readers:
        return (
            f"Only {n_both} of the {n_readers} readers used both modalities, so the mean also reflects who was on "
            "each panel."
        )
    return (
        f"All {n_readers} readers used both modalities, though seldom or never on the same case. Their own offsets "
        "cancel from the mean, as far as each used both equally."
    )


def small_design_warning(
    what: str, readers: int, cases: int, clusters: int | None = None, *, in_each_modality: bool = False
) -> str | None:
    """Say so if a comparison is too small for its intervals to be trusted. ``readers`` is 0 if all are fixed."""
    short, fewest = [], []
    if few_readers := 0 < readers < FEWEST_READERS:
        short.append(counted(readers, "reader") + (" in each modality" if in_each_modality else ""))
        fewest.append(f"{FEWEST_READERS} readers")
    if clusters is not None and clusters < FEWEST_CLUSTERS:
        short.append(counted(clusters, "cluster"))
        fewest.append(f"{FEWEST_CLUSTERS} clusters")
    elif cases < FEWEST_CASES:
        short.append(counted(cases, "case"))
        fewest.append(f"{FEWEST_CASES} cases")
    if not short:
        return None
    why = f"With fewer than {' or '.join(fewest)}, intervals and p-values are rough."
    if readers == 2:
        why = (
            "Two readers cannot show how readers differ, so the confidence intervals may be very wide or far too "
            "narrow, and a test of agreement must not be relied on."
        )
    if few_readers:
        why += f" For a sound answer about these readers alone, analyse with {switch('fixed_readers')}."
    return f"Only {' and '.join(short)} for {what}. {why}"
