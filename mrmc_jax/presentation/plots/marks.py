"""A comparison's pairs of readings on a plot: a mark for each, or counts in bins where there are too many."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mrmc_jax.estimation.differences.listing import Batch, list_differences
from mrmc_jax.estimation.pairing import Pairing
from mrmc_jax.presentation.plots.labels import BOTH_ORDERS
from mrmc_jax.presentation.plots.page import PLOT_HEIGHT, SMALL, TWO_COLUMNS
from mrmc_jax.presentation.plots.style import COLOURS, MARKERS, Style, add_key, literal, look, panel_letter, wrapped
from mrmc_jax.records.analysis import AnalysisRecord, readings
from mrmc_jax.records.comparison import Comparison

# Past this many pairs, points would hide each other and a count in each bin says more.
MOST_POINTS = 5_000
_BINS = (60, 60)
_TIE_COLOUR = "0.8"
_CROWDED = 800  # distinct points
# A disc for this many pairs is three times as wide as a mark, and stands out even in a crowd.
_LARGE_TIE = 8
_MOST_HIDDEN = 0.2  # the share of the pairs that may lie under another with no disc to say so

# A batch's x and y on the working scale, and the way from there to each axis.
Place = Callable[[Batch], tuple[np.ndarray, np.ndarray]]
Converts = tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]]


@dataclass
class Key:
    """What one plot, or several that share a legend, have drawn that needs explaining."""

    readers: set[int] = field(default_factory=set)
    entries: dict[str, Artist] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    letter: str = ""  # of the panel that is being drawn, if there are several
    _on_marks: dict[str, list[str]] = field(default_factory=dict)  # by letter
    _largest: dict[str, int] = field(default_factory=dict)

    def explain_marks(self, sentences: list[str]) -> None:
        """What they stand for can differ from panel to panel."""
        self._on_marks[self.letter] = sentences

    def explain_counts(self, words: str, largest: int) -> None:
        self._largest[words] = max(largest, self._largest.get(words, 0))

    def _lines(self) -> list[str]:
        of_all = [f"{words}, up to {count:,}." for words, count in self._largest.items()]
        of_all += dict.fromkeys(self.remarks)
        if not self.letter:
            return [*self._on_marks.get("", ()), *of_all]
        letters: dict[str, list[str]] = {}
        for letter, sentences in self._on_marks.items():
            letters.setdefault(" ".join(sentences), []).append(letter)
        on_marks = [f"{', '.join(own)}: {text}" if len(letters) > 1 else text for text, own in letters.items() if text]
        return [" ".join(of_all), *on_marks] if of_all else on_marks

    def add_to(self, target: Axes | Figure, result: AnalysisRecord) -> float:
        looks = _reader_looks(result)
        larger: Style = {"markersize": 4.5}
        named = [
            (Line2D([], [], **looks[reader] | larger), literal(result.study.readers[reader], 20))
            for reader in sorted(self.readers)
        ]
        entries = [(handle, label) for label, handle in self.entries.items()]
        return add_key(target, [*named, *entries], self._lines())


class Pairs:
    """A comparison's pairs, listed afresh in batches at each pass, so that millions take little memory."""

    def __init__(self, result: AnalysisRecord, comparison: Comparison) -> None:
        self.scores = readings(result.study, comparison.modalities, result.options)
        self.count = comparison.differences * (2 if comparison.kind == "BRWM" else 1)
        self._pairing = Pairing(comparison.kind.lower())
        panels = (~np.isnan(self.scores)).any((1, 3)).sum(0)
        # A device is first in every pair, so it is the other reader that a mark should name.
        self.by_second = comparison.kind == "BRBM" and panels[0] == 1 < panels[1]

    def __iter__(self) -> Iterator[Batch]:
        if not self.by_second:
            return list_differences(self._pairing, self.scores)
        batches = list_differences(self._pairing, self.scores[:, :, ::-1])
        return (batch._replace(differences=-batch.differences) for batch in batches)


def _readers_have_marks(result: AnalysisRecord) -> bool:
    return 1 < result.design.readers <= len(MARKERS)


def _reader_looks(result: AnalysisRecord) -> dict[int, Style]:
    """A shape for each reader or, if there are too few shapes, the same for all: colour alone is lost in grey."""
    hollow: Style = {"linestyle": "none", "markerfacecolor": "none", "markersize": 3, "markeredgewidth": 0.6}
    numbers = {name: number for number, name in enumerate(result.study.readers)}
    alike: Style = {"color": COLOURS[-1], "marker": "o"}
    return {
        numbers[name]: hollow | (look(rank) if _readers_have_marks(result) else alike)
        for rank, name in enumerate(result.reader_names)
    }


def _points(pairs: Pairs, place: Place, converts: Converts, looks: dict[int, Style], ax: Axes, key: Key) -> None:
    """Hollow marks by reader, over a grey disc whose area counts the pairs tied at a point."""
    placed = [(batch.reader, *place(batch)) for batch in pairs]
    everything = np.concatenate([np.column_stack(batch[1:]) for batch in placed])
    grain = 1e-9 * (np.ptp(everything, axis=0).max() or 1)
    _, first, ties = np.unique(np.round(everything / grain), axis=0, return_index=True, return_counts=True)
    for reader, x, y in placed:
        alpha = 0.9 if len(ties) < _CROWDED else 0.55
        ax.plot(converts[0](x), converts[1](y), gid="differences", alpha=alpha, **looks[reader])
    hidden = 1 - len(ties) / ties.sum()
    if ties.max() < _LARGE_TIE and (len(ties) >= _CROWDED or hidden <= _MOST_HIDDEN):
        return
    unit, tied = min(11.0, 250 / ties.max()), ties > 1
    x, y = everything[first[tied]].T
    ax.scatter(converts[0](x), converts[1](y), s=unit * ties[tied], color=_TIE_COLOUR, linewidths=0, gid="ties")
    key.explain_counts("Grey discs: several pairs at one point", int(ties.max()))


def _density(pairs: Pairs, place: Place, converts: Converts, looks: dict[int, Style], ax: Axes, key: Key) -> None:
    """Counts in bins, made batch by batch, with a mark at each reader's own mean."""
    ranges = np.array([[x.min(), y.min(), x.max(), y.max()] for x, y in map(place, pairs)])
    low, high = ranges[:, :2].min(0), ranges[:, 2:].max(0)
    step = np.where(high > low, high - low, 1) / (np.array(_BINS) - 1)
    counts, sums = np.zeros(math.prod(_BINS)), np.zeros((len(pairs.scores), 3))
    for batch in pairs:
        x, y = place(batch)
        column, line = (np.rint((values - low[i]) / step[i]).astype(int) for i, values in enumerate((x, y)))
        counts += np.bincount(line * _BINS[0] + column, minlength=counts.size)
        sums[batch.reader] += len(x), x.sum(), y.sum()
    edges = [converts[i](low[i] + step[i] * (np.arange(n + 1) - 0.5)) for i, n in enumerate(_BINS)]
    greys = ListedColormap(colormaps["Greys"](np.linspace(0.28, 0.75, 64)))
    grid = np.ma.masked_equal(counts.reshape(_BINS[::-1]), 0)
    ax.pcolormesh(*edges, grid, cmap=greys, norm=LogNorm(1, max(counts.max(), 2)), rasterized=True)
    ax.use_sticky_edges = False
    for reader in np.flatnonzero(sums[:, 0]).tolist():
        style: Style = looks[reader] | {"markerfacecolor": "white", "markersize": 4, "markeredgewidth": 0.9}
        ax.plot(*(converts[i](sums[reader, 1 + i] / sums[reader, 0]) for i in range(2)), gid="means", **style)
    key.explain_counts("Darker squares hold more pairs", int(counts.max()))


def _whose_shape(comparison: Comparison, pairs: Pairs) -> str:
    if comparison.kind.startswith("WR"):
        return "who made both readings"
    if comparison.kind == "BRWM":
        return "the first reader"
    return f"who made the {literal(comparison.modalities[1 if pairs.by_second else 0], 24)} reading"


def draw_pairs(
    result: AnalysisRecord, comparison: Comparison, place: Place, converts: Converts, ax: Axes, key: Key
) -> None:
    pairs = Pairs(result, comparison)
    in_bins = pairs.count > MOST_POINTS
    (_density if in_bins else _points)(pairs, place, converts, _reader_looks(result), ax, key)
    sentences = [BOTH_ORDERS] if comparison.kind == "BRWM" else []
    if in_bins:
        sentences.append("Each white mark is one reader’s average.")
    if _readers_have_marks(result):
        key.readers |= {batch.reader for batch in pairs}
        sentences.append(f"Shapes show {_whose_shape(comparison, pairs)}.")
    key.explain_marks(sentences)


def say_why_empty(reason: str, ax: Axes) -> None:
    text = wrapped(literal(reason, 400))
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=SMALL)
    ax.set(xticks=[], yticks=[])


def why_no_pairs(comparison: Comparison) -> str | None:
    if comparison.reason:
        return f"Not estimable, because {comparison.reason}."
    return "No reading was repeated, so there are no pairs to show." if comparison.model_based else None


def draw_grid(
    result: AnalysisRecord,
    shown: Sequence[Comparison],
    draw: Callable[[AnalysisRecord, Comparison, Axes, Key], None],
    figure: Figure,
) -> Figure:
    """A lettered plot for each of several comparisons, two abreast, with one key."""
    rows, key = math.ceil(len(shown) / 2), Key()
    figure.set_figwidth(TWO_COLUMNS)
    for index, comparison in enumerate(shown):
        key.letter = panel_letter(index)
        draw(result, comparison, figure.add_subplot(rows, 2, index + 1), key)
    figure.set_figheight((PLOT_HEIGHT + 0.85) * rows + key.add_to(figure, result))
    return figure
