"""Which readers a joint jackknife of two mean squares can leave out."""

import numpy as np
from jaxtyping import Bool, Float

from mrmc_jax.wording import switch


def panel_sizes(
    on_panel: Bool[np.ndarray, "modality reader"], shares: Float[np.ndarray, "mean reader"]
) -> Float[np.ndarray, " reader"]:
    """The size of the smallest panel that each reader is on, given their ``shares`` of each mean's differences.

    One who takes part in every difference of a mean cannot be left out, and is taken as fixed: a panel of one.
    """
    takes_part = shares.sum(0) > 0
    on_panel = on_panel & takes_part
    sizes = np.where(on_panel, on_panel.sum(1, keepdims=True), np.inf).min(0)
    return np.where(takes_part & ~np.isclose(shares, 1).any(0), sizes, 1)


def two_readers_reason(modality: str) -> str:
    """Without either of two readers, there are no differences between readers."""
    return f"two readers on {modality} cannot show how readers differ; for these two, set {switch('fixed_readers')}"
