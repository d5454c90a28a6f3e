"""How many differences of each kind a design has."""

from mrmc_jax.estimation.arrays import Numbers


def partners(kind: str, counts: Numbers) -> Numbers:
    """The number of differences that the readings of each (reader, case, modality) take part in."""
    others = counts.sum(0, keepdims=True) - counts
    return counts * {"WRWM": counts - 1, "BRWM": others, "WRBM": counts[..., ::-1], "BRBM": others[..., ::-1]}[kind]
