"""Which replicate is subtracted from which, in words."""

import numpy as np

from mrmc_jax.records.plain import Json
from mrmc_jax.study.study import Study
from mrmc_jax.wording import option

_MOST_NAMED = 6


def replicate_direction(study: Study, read: np.ndarray) -> Json:
    """The ``direction``, ``direction_guessed`` and ``note`` of WRWM. ``read`` is (reader, case, replicate)."""
    repeated = read[read.sum(2) > 1].any(0)
    labels = [study.replicates[i] for i in np.flatnonzero(repeated)]
    if not labels:
        return {"note": None}
    if len(labels) == 2:
        # "1 minus 2" would read as arithmetic.
        direction = " minus ".join(f"replicate {label}" if _is_number(label) else label for label in labels)
    else:
        named = labels if len(labels) <= _MOST_NAMED else [*labels[:2], "...", labels[-1]]
        direction = f"earlier minus later of {', '.join(named)}"
    note = f"A difference is {direction}."
    if study.replicate_order_guessed:
        note += (
            f" The order of the replicates is only a guess, from {study.replicate_order_basis}, so the mean may have "
            f"the wrong sign. List them, earliest first, in {option('replicate_order')}."
        )
    elif study.replicate_order_basis:
        note += f" The replicates go by {study.replicate_order_basis}."
    return {"direction": direction, "direction_guessed": study.replicate_order_guessed, "note": note}


def _is_number(label: str) -> bool:
    return label.lstrip("+-\u2212").replace(",", ".").replace(".", "", 1).isdigit()
