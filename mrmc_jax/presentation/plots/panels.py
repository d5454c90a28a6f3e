"""The reader-by-reader table, the variance components, and the map of who read what."""

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgb
from matplotlib.text import Text

from mrmc_jax.errors import InputError
from mrmc_jax.presentation.cells import number
from mrmc_jax.presentation.plots.labels import in_modalities, variance_label, with_difference_unit
from mrmc_jax.presentation.plots.page import SMALL, TEXT, fit_height
from mrmc_jax.presentation.plots.style import COLOURS, Style, apart, literal, shifted, signed, tidy, wrapped
from mrmc_jax.presentation.plots.ticks import DIGIT, name_ticks, number_ticks
from mrmc_jax.records.analysis import AnalysisRecord, Options, readings
from mrmc_jax.records.comparison import Comparison

_MOST_ROWS, _MOST_ANNOTATED = 60, 12
_ROW = 0.13  # inches
_NAME = 16  # characters
# Beside long names, a plot is narrow, and so must be the lines above and below it.
_NARROW = 30
_ROUNDING = 1e-12  # of the largest component: anything smaller is the rounding error of a zero


class _CellText(Text):
    """A number in a table, which is shown if the cells turn out to have room for the longest of them."""

    longest = 0

    def draw(self, renderer: RendererBase) -> None:
        width, height = np.abs(np.diff(self.get_transform().transform([(0, 0), (1, 1)]), axis=0)[0])
        size = float(np.asarray(renderer.points_to_pixels(SMALL)))
        self.set_visible(width >= size * DIGIT * self.longest and height >= 1.1 * size)
        super().draw(renderer)


def _annotate(table: np.ndarray, same_reader: np.ndarray, largest: float, options: Options, ax: Axes) -> None:
    scale = 10 * np.ptp(options.in_units(np.array([-largest, largest]))) / 2
    texts = {
        (row, column): signed(number(options.in_units(table[row, column]), scale))
        for row, column in np.argwhere(~np.isnan(table))
    }
    for (row, column), text in texts.items():
        look: Style = {
            "color": "white" if table[row, column] < 0 else "black",
            "weight": "bold" if same_reader[row, column] else "normal",
        }
        cell = _CellText(column, row, text, ha="center", va="center", fontsize=SMALL, in_layout=False, **look)
        cell.longest = max(map(len, texts.values()))
        ax.add_artist(cell)


def reader_pairs(result: AnalysisRecord, comparison: Comparison, ax: Axes) -> Axes:
    """The paper's figure 2: the mean difference of each pair of readers over the cases that both read."""
    names = comparison.modalities[0], comparison.modalities[-1]
    sides = []
    for scores in np.moveaxis(readings(result.study, names, result.options), 2, 0):
        counts = np.sum(~np.isnan(scores), axis=2)
        active = counts.any(1)
        means = np.nansum(scores[active], axis=2) / np.maximum(counts[active], 1)
        sides.append((means, (counts[active] > 0) * 1.0, [result.study.readers[j] for j in np.flatnonzero(active)]))
    (first, first_read, row_names), (second, second_read, column_names) = sides
    shared = first_read @ second_read.T
    table = (first @ second_read.T - first_read @ second.T) / np.where(shared > 0, shared, np.nan)
    if names[0] == names[1]:
        np.fill_diagonal(table, np.nan)

    largest = np.nanmax(np.abs(table), initial=0) or 1.0
    # Its lightness rises throughout, so grey keeps the sign, which a map with two dark ends would lose.
    colours = colormaps["cividis"].with_extremes(bad="white")
    image = ax.imshow(table, cmap=colours, vmin=-largest, vmax=largest, aspect="auto", interpolation="nearest")
    options = result.options
    bar = ax.figure.colorbar(image, ax=ax, location="bottom", aspect=30, pad=0.03)
    label = with_difference_unit("Row over column" if options.in_ratios else "Row minus column", options)
    bar.set_label(label.replace(" (", "\n(", 1) if len(label) > _NARROW else label, fontsize=TEXT)
    bar.ax.tick_params(labelsize=SMALL, length=2.5, pad=2)
    if options.transform:
        low, high = options.in_units(np.array([-largest, largest]))
        ticks = np.array(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
        if options.in_ratios and high > 2:
            ticks = np.array([float(f"{tick:.1g}") for tick in (1.3 * low, 1, 0.75 * high)])
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        bar.set_ticks([*options.from_units(ticks)], labels=[signed(f"{tick:z.6g}") for tick in ticks])
    else:
        number_ticks(bar.ax.xaxis)
    if max(table.shape) <= _MOST_ANNOTATED:
        _annotate(table, np.equal.outer(row_names, column_names), largest, options, ax)
    x, y = [wrapped(f"Reader{in_modalities(result, (name,))}", 24) for name in names[::-1]]
    tidy(ax, "Mean difference by pair of readers", x, y, "White: no pairs" if np.isnan(table).any() else "")
    ax.spines[:].set_visible(True)
    name_ticks(ax.yaxis, [literal(name, _NAME) for name in row_names])
    name_ticks(ax.xaxis, [literal(name, _NAME) for name in column_names])
    return fit_height(ax, float(np.clip(2 * _ROW * len(table), 1.5, 2.6)))


def components(comparison: Comparison, ax: Axes, *, options: Options | None = None) -> Axes:
    """``options`` give the axis its units."""
    known = {row.source.replace("_", " × "): row.component for row in comparison.anova if row.component is not None}
    if not known:
        advice = "" if comparison.kind == "BRWM" else " Try kind='BRWM' with a modality."
        name = f"{comparison.kind} {comparison.label}"
        raise InputError(f"{name} has no variance components of its own in this design.{advice}")
    noise = _ROUNDING * max(map(abs, known.values()))
    known = {name: value if abs(value) > noise else 0.0 for name, value in known.items()}
    # The case effect cancels from every difference but WRBM's own, and would dwarf the rest.
    case = None if comparison.kind == "WRBM" else known.pop("case", None)
    values = list(known.values())
    ax.barh([wrapped(name, 18) for name in known], values, color=COLOURS[0])
    for row, value in enumerate(values):
        # Always to the right, where a negative value's label cannot meet the names.
        text, place = signed(number(value, abs(value))), shifted(ax.transData, ax, 3)
        ax.text(max(value, 0), row, text, transform=place, va="center", fontsize=SMALL)
    ax.axvline(0, color="0.1", linewidth=0.8)
    ax.invert_yaxis()
    ax.margins(x=0.25)
    number_ticks(ax.xaxis)
    note = literal(comparison.label, 56)
    if case is not None:
        size = signed(number(case, abs(case)))
        note += f"\nNot drawn: the variance between cases ({size}), which does not affect differences."
    x = variance_label(options) if options else "Variance"
    tidy(ax, f"Variance components ({comparison.kind})", x, "", wrapped(note, _NARROW))
    return fit_height(ax, 0.3 * max(len(values), 2))


def _map_rows(result: AnalysisRecord) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Who read what, with a row for each modality and reader that occur together."""
    read = ~np.isnan(readings(result.study, result.options.modalities, result.options)).all(3).transpose(2, 0, 1)
    modality, reader = np.nonzero(read.any(2))
    return read[modality, reader][:, read.any((0, 1))], modality, reader


def _rows_height(result: AnalysisRecord) -> float:
    return max(_ROW * min(len(_map_rows(result)[0]), _MOST_ROWS), 2 * _ROW * len(result.options.modalities))


def map_height(result: AnalysisRecord) -> float:
    return 1.0 + _rows_height(result)


def _name_blocks(result: AnalysisRecord, modality: np.ndarray, ax: Axes) -> None:
    """Each modality's name stands beside its rows, with a rule between one modality and the next."""
    indices, starts, sizes = np.unique(modality, return_index=True, return_counts=True)
    for start in starts[1:]:
        ax.axhline(start - 0.5, color="black", linewidth=1.2, zorder=3)
    heights = apart(1 - (starts + sizes / 2)[::-1] / len(modality), _ROW / _rows_height(result))
    for index, height in zip(indices, heights[::-1], strict=True):
        name, place = literal(result.options.modalities[index], _NAME), shifted(ax.transAxes, ax, 3)
        ax.text(1, height, name, transform=place, va="center", fontsize=SMALL, gid="modality")


def design_map(result: AnalysisRecord, ax: Axes, *, title: str = "Who read what") -> Axes:
    """Cases are sorted by their pattern of readers, so that blocks show."""
    read, modality, reader = _map_rows(result)
    read = read[:, np.lexsort(~read[::-1])]
    ink = np.array([to_rgb(COLOURS[index % len(COLOURS)]) for index in modality])
    # With more cases than pixels, a column shows the share of its cases that were read.
    starts = np.unique(np.linspace(0, read.shape[1], 1000, endpoint=False).astype(int))
    share = np.add.reduceat(read, starts, axis=1, dtype=float) / np.diff(starts, append=read.shape[1])
    extent = (0, read.shape[1], len(read) - 0.5, -0.5)
    ax.imshow(1 - share[..., None] * (1 - ink[:, None]), aspect="auto", interpolation="nearest", extent=extent)
    if len(read) <= _MOST_ROWS:
        ax.hlines(np.arange(len(read)) - 0.5, 0, read.shape[1], color="white", linewidth=0.7)
    if len(result.study.modalities) > 1:
        _name_blocks(result, modality, ax)
    tidy(ax, title, "Cases, grouped by\nwho read them", "Reader", "" if read.all() else "White: not read")
    number_ticks(ax.xaxis, form="{x:,.0f}", whole=True)
    name_ticks(ax.yaxis, [literal(result.study.readers[j], _NAME) for j in reader])
    return fit_height(ax, max(_rows_height(result), 0.6))
