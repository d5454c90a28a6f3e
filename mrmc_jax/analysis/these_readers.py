"""The main finding again, for the study's own readers, where they are too few to speak well for others."""

from collections.abc import Sequence

from mrmc_jax.analysis.comparisons import FittedRow
from mrmc_jax.analysis.design import panels
from mrmc_jax.inference.floors import FEWEST_READERS
from mrmc_jax.records.comparison import Comparison, main_rows


def for_these_readers(rows: Sequence[FittedRow]) -> tuple[Comparison, ...]:
    """Each main row that rests on a small panel, as `analyze` would give it with ``fixed_readers``."""
    main = main_rows([found.row for found in rows])
    few = (
        found
        for found in rows
        if found.row in main
        and not found.part.options.fixed_readers
        and any(size < FEWEST_READERS for size in panels(found.row.kind, found.part.counts[..., found.chosen]))
    )
    return tuple(row for row in (found.for_fixed_readers().row for found in few) if row.reason is None)
