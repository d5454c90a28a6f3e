"""Ticks that are thinned as a figure is drawn, since only then is it known how much room their labels have."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axis import Axis

from mrmc_jax.presentation.plots.fonts import further_families
from mrmc_jax.presentation.plots.page import SMALL

# The width of a digit in matplotlib's font, in font sizes.
DIGIT = 0.64


class _Spaced(ticker.Locator):
    """The first choice of ticks that leaves room between their labels."""

    def __init__(self, axis: Axis) -> None:
        self._axis = axis
        self._along = 0 if axis is axis.axes.xaxis else 1

    def _choices(self, low: float, high: float) -> Iterator[Sequence[float] | np.ndarray]:
        raise NotImplementedError

    def _room(self, ticks: np.ndarray) -> float:
        """What a label needs along the axis, in font sizes."""
        raise NotImplementedError

    def __call__(self) -> Sequence[float]:
        ax, scale = self._axis.axes, self._axis.get_transform()
        view = np.sort(self._axis.get_view_interval())
        size = self._axis.get_tick_params().get("labelsize", SMALL)
        size = size if isinstance(size, int | float) else rcParams["font.size"]
        length = ax.bbox.size[self._along] * 72 / ax.figure.dpi / size
        ticks = view[:0]
        for choice in map(np.asarray, self._choices(*view)):
            ticks = choice[(view[0] <= choice) & (choice <= view[1])]
            gaps = np.diff(scale.transform(ticks)) / np.ptp(scale.transform(view)) * length
            if len(ticks) < 2 or gaps.min() >= self._room(ticks):
                break
        return ticks.tolist()


class _Numbers(_Spaced):
    def __init__(self, axis: Axis, whole: bool, abreast: bool) -> None:
        super().__init__(axis)
        self._whole, self._abreast = whole, abreast

    def _choices(self, low: float, high: float) -> Iterator[Sequence[float] | np.ndarray]:
        if self._axis.get_scale() == "log" and high > 10 * low:
            powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
            yield from (np.outer(powers, steps).ravel() for steps in ((1, 2, 5), (1, 3)))
            yield from (powers[::step] for step in range(1, len(powers) + 1))
        for most in range(8 if self._abreast else 10, 1, -1):
            ticks = np.array(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=self._whole).tick_values(low, high))
            yield ticks
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        yield from (ticks[::2], ticks[:1])

    def _room(self, ticks: np.ndarray) -> float:
        labels = self._axis.get_major_formatter().format_ticks([*ticks])
        return 1 + DIGIT * max(map(len, labels)) if self._abreast else 2


class _Names(_Spaced):
    def __init__(self, axis: Axis, count: int, room: float) -> None:
        super().__init__(axis)
        self._count, self._needed = count, room

    def _choices(self, low: float, high: float) -> Iterator[Sequence[float] | np.ndarray]:
        return (np.arange(0, self._count, step) for step in range(1, self._count + 1))

    def _room(self, ticks: np.ndarray) -> float:
        return self._needed


def _in_full(value: float, _: float) -> str:
    plain = f"{value:z.12g}"
    short = np.format_float_scientific(float(plain), trim="-", exp_digits=1).replace("+", "")
    return (min(plain, short, key=len) if len(plain) > 8 else plain).replace("-", "−")


def number_ticks(*axes: Axis, form: str | None = None, whole: bool = False, alike: bool = False) -> None:
    """Each number in full, with no offset or power of ten in a corner. Call it once the scale is set.

    ``alike`` spaces a vertical axis as it would a horizontal one.
    """
    for axis in axes:
        axis.set_major_formatter(form or _in_full)
        axis.set_major_locator(_Numbers(axis, whole, alike or axis is axis.axes.xaxis))
        axis.set_minor_locator(ticker.NullLocator())


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Names at 0, 1, 2 and so on: all of them or, without the room, every second or third."""
    longest, across = max(map(len, names)), axis is axis.axes.xaxis
    level = across and longest * len(names) <= 24
    axis.set_major_locator(_Names(axis, len(names), 0.3 + 0.8 * longest if level else 1.2))
    axis.set_major_formatter(lambda place, _: names[round(place)] if 0 <= round(place) < len(names) else "")
    further = sorted(set(filter(None, further_families("".join(names)).values())))
    look: dict[str, Any] = {"labelfontfamily": [*rcParams["font.family"], *further]}
    axis.set_tick_params(labelrotation=90 if across and not level else 0, **look)
