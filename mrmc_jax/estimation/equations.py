"""Table 1 and equations 5 to 12 of Wen and Gallas (2022), for I modalities, J readers and K cases.

    Source           Sum of squares, where a dot stands for a mean over that index of X_ijk
    modality         JK Σ_i  (X_i·· − X_···)²
    reader           IK Σ_j  (X_·j· − X_···)²
    case             IJ Σ_k  (X_··k − X_···)²
    reader_case      I  Σ_jk (X_·jk − X_·j· − X_··k + X_···)²
    reader_modality  K  Σ_ij (X_ij· − X_i·· − X_·j· + X_···)²
    case_modality    J  Σ_ik (X_i·k − X_i·· − X_··k + X_···)²
    error            what these leave of Σ_ijk (X_ijk − X_···)²

`crossed.py` works out that column. The others are below, by source; a source that is not named has weight zero.
J and K may be traced, and need not be whole numbers.
"""

from collections.abc import Mapping
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

Number: TypeAlias = int | float | Array
BySource: TypeAlias = Mapping[str, Number]

# The random effects of equation 4.
THREE_WAY = ("reader", "case", "reader_case", "reader_modality", "case_modality", "error")


def degrees_of_freedom(i: Number, j: Number, k: Number) -> BySource:
    """Table 1, DF."""
    return {
        "reader": j - 1,
        "case": k - 1,
        "reader_case": (j - 1) * (k - 1),
        "reader_modality": (i - 1) * (j - 1),
        "case_modality": (i - 1) * (k - 1),
        "error": (i - 1) * (j - 1) * (k - 1),
    }


def expected_mean_squares(i: Number, j: Number, k: Number) -> Mapping[str, BySource]:
    """Table 1, E(MS): for each mean square, the multiple of each variance component."""
    return {
        "reader": {"error": 1, "reader_case": i, "reader_modality": k, "reader": i * k},
        "case": {"error": 1, "reader_case": i, "case_modality": j, "case": i * j},
        "reader_case": {"error": 1, "reader_case": i},
        "reader_modality": {"error": 1, "reader_modality": k},
        "case_modality": {"error": 1, "case_modality": j},
        "error": {"error": 1},
    }


# Equations 5 to 8: the variance of a difference, as multiples of the variance components.
VARIANCE_OF: Mapping[str, BySource] = {
    "wrwm": {"error": 2},
    "brwm": {"reader": 2, "reader_case": 2, "reader_modality": 2, "error": 2},
    "wrbm": {"reader_modality": 2, "case_modality": 2, "error": 2},
    "brbm": {"reader": 2, "reader_case": 2, "reader_modality": 2, "case_modality": 2, "error": 2},
}


def variance_estimators(i: Number, j: Number, k: Number) -> Mapping[str, BySource]:
    """Equations 9 to 12: the estimate of each variance, as multiples of the mean squares."""
    return {
        "wrwm": {"error": 2},
        "brwm": _times(
            2 / (i * j * k),
            reader=j,
            reader_case=j * (k - 1),
            reader_modality=j * (i - 1),
            error=i * j * k - i * j - j * k + j,
        ),
        "wrbm": _times(
            2 / (j * k),
            reader_modality=j,
            case_modality=k,
            error=j * k - j - k,
        ),
        "brbm": _times(
            2 / (i * j * k),
            reader=j,
            reader_case=j * (k - 1),
            reader_modality=j * (i - 1),
            case_modality=i * k,
            error=i * j * k - i * j - i * k - j * k + j,
        ),
    }


def mean_variance_estimator(j: Number, k: Number) -> BySource:
    """The variance of the mean difference of equations 2 and 3, as multiples of the mean squares."""
    return _times(2 / (j * k), reader_modality=1, case_modality=1, error=-1)


def _times(factor: Number, **weights: Number) -> BySource:
    return {source: factor * weight for source, weight in weights.items()}


def in_rows(values: BySource, dtype: DTypeLike, sources: tuple[str, ...] = THREE_WAY) -> Array:
    """The values in the order of a table's rows."""
    assert set(values) <= set(sources), values
    return jnp.array([values.get(source, 0) for source in sources], dtype)
