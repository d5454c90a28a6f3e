"""Run the estimators on one study: padded to a common shape, quickly compiled, and in float64 on the CPU."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import jax
import numpy as np

from mrmc_jax.backend import float64
from mrmc_jax.backend.arrays import AnyArray, at
from mrmc_jax.backend.kernels import kernel
from mrmc_jax.estimation.adjustments import adjust_all
from mrmc_jax.estimation.differences.listing import Scores
from mrmc_jax.estimation.estimate import Estimate
from mrmc_jax.estimation.incomplete.prepared import ByPairing, PreparedDesign, prepare
from mrmc_jax.estimation.packing import UNPACKED, Packing, readers_first
from mrmc_jax.estimation.pairing import Pairing

Shape: TypeAlias = tuple[int, ...]  # readers, cases, modalities and replicates

_SMALL_STUDY = 300_000  # cells
# A study is analysed once, so compilation is most of its time. These cut that severalfold and do not slow the run.
# Summing as a tree takes a step for each level, and float64 has the digits to do without.
_FOR_ONE_STUDY: dict[str, object] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 0,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}


def _estimates(
    design: PreparedDesign, scores: jax.Array, mask: jax.Array, packing: Packing
) -> tuple[ByPairing[Estimate], AnyArray]:
    sums = design.sums(scores, mask, packing)
    return design.estimates(sums), sums.squares


# Two kernels, so that the first is not compiled again for clusters or fixed readers.
_anova_kernel = kernel(cpu_options=_FOR_ONE_STUDY)(_estimates)
_adjustment_kernel = kernel("fixed_readers", cpu_options=_FOR_ONE_STUDY)(adjust_all)


def _rounded_up(size: int, least: int, steps: int) -> int:
    """The next size on a scale that starts at ``least`` and has so many steps each time that it doubles."""
    step = max(1 << (max(size - 1, 1).bit_length() - 1), steps) // steps
    return max(-(-size // step) * step, least)


def padded_shape(shape: Shape) -> Shape:
    """One of a few shapes, so that a neighbouring study compiles nothing. Gaps change no result.

    Padding costs a small study nothing that can be noticed, and a large one memory, so a large one gets less.
    """
    n_readers, n_cases, n_modalities, n_replicates = shape
    replicates = n_replicates if n_replicates <= 2 else _rounded_up(n_replicates, 4, 1)
    coarse = (_rounded_up(n_readers, 8, 1), _rounded_up(n_cases, 128, 1), n_modalities, replicates)
    if math.prod(coarse) <= _SMALL_STUDY:
        return coarse
    return n_readers, _rounded_up(n_cases, 1, 8), n_modalities, n_replicates


def shared_shapes(shapes: Sequence[Shape]) -> list[Shape]:
    """A padded shape for each study, and the same one for studies of similar size.

    Studies share a shape while it is small, or has at most twice the cells that each would have had alone.
    """

    def holding(studies: list[int]) -> Shape:
        return padded_shape(tuple(map(max, zip(*(shapes[i] for i in studies), strict=True))))

    cells_alone = [math.prod(padded_shape(shape)) for shape in shapes]
    sharing: list[list[int]] = []
    # From the largest down, so the one that joins has the most to lose.
    for i in sorted(range(len(shapes)), key=lambda i: -cells_alone[i]):
        if sharing and math.prod(holding([*sharing[-1], i])) <= max(_SMALL_STUDY, 2 * cells_alone[i]):
            sharing[-1].append(i)
        else:
            sharing.append([i])
    shared = {i: shape for studies, shape in zip(sharing, map(holding, sharing), strict=True) for i in studies}
    return [shared[i] for i in range(len(shapes))]


_shared: ContextVar[Shape | None] = ContextVar("shared", default=None)


@contextmanager
def padded_to(shape: Shape) -> Iterator[None]:
    """Give this shape to the study that is fitted within the block."""
    token = _shared.set(shape)
    try:
        yield
    finally:
        _shared.reset(token)


def shape_for(scores: Scores) -> Shape:
    """That of `padded_to` if the scores fit in it, and otherwise their own. The modalities are never padded."""
    if shared := _shared.get():
        shape = *shared[:2], scores.shape[2], shared[3]
        if all(size <= room for size, room in zip(scores.shape, shape, strict=True)):
            return shape
    return padded_shape(scores.shape)


def _pad(scores: Scores, shape: Shape) -> Scores:
    room = [(0, padded - size) for size, padded in zip(scores.shape, shape, strict=True)]
    return np.pad(scores, room, constant_values=np.nan)


def _pad_and_pack(scores: Scores, shape: Shape) -> tuple[Scores, Packing]:
    """A large study in which each case has few of the readers is packed into as many rows as a case needs."""
    read = ~np.isnan(scores).all((2, 3))
    n_positions = int(read.sum(0).max())
    if math.prod(shape) <= _SMALL_STUDY or n_positions > len(scores) / 2:
        return _pad(scores, shape), UNPACKED
    readers = readers_first(read)[:n_positions]
    packed = np.take_along_axis(scores, readers[:, :, None, None], axis=0)
    readers = np.pad(readers, [(0, 0), (0, shape[1] - scores.shape[1])])
    return _pad(packed, (n_positions, *shape[1:])), Packing(readers, shape[0])


def prepare_padded(scores: Scores, shape: Shape, ss: str) -> PreparedDesign:
    """The work that depends on the gaps alone, for the padded shape."""
    room = [(0, padded - size) for size, padded in zip(scores.shape, shape, strict=True)]
    return prepare(np.pad(~np.isnan(scores), room), ss, np.float64)


def unadjusted_estimates(
    design: PreparedDesign, scores: Scores, shape: Shape
) -> tuple[ByPairing[Estimate], np.ndarray]:
    """The estimates for independent cases and sampled readers, and the sums of squares that they come from."""
    padded, packing = _pad_and_pack(scores, shape)
    with float64.on_cpu():
        estimates, sums_of_squares = jax.device_get(_anova_kernel(design, padded, ~np.isnan(padded), packing))
    return estimates, np.asarray(sums_of_squares)


def adjusted_estimates(
    design: PreparedDesign,
    unadjusted: ByPairing[Estimate],
    scores: Scores,
    shape: Shape,
    clusters: np.ndarray | None,
    fixed_readers: bool,
) -> dict[Pairing, Estimate]:
    """Those of `unadjusted_estimates`, made to hold for clusters and fixed readers, with what robust intervals need."""
    padded, packing = _pad_and_pack(scores, shape)
    if clusters is not None:
        clusters = np.pad(clusters, (0, padded.shape[1] - len(clusters)))
    with float64.on_cpu():
        by_kind, stacks = jax.device_get(
            _adjustment_kernel(unadjusted, padded, ~np.isnan(padded), clusters, fixed_readers, design.is_type2, packing)
        )
    estimates = {Pairing(kind): estimate for kind, estimate in by_kind.items()}
    for modality in range(scores.shape[2]):
        estimates |= {Pairing(kind, modality): at(stack, modality) for kind, stack in stacks.items()}
    return estimates
