"""The systematic error of one result by its sources, beside the statistical error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from anisoflow.draw import safe_text
from anisoflow.labels import axis_label
from anisoflow.measured import measured
from anisoflow.plot import style
from anisoflow.plot.catalogue import Entry
from anisoflow.plot.panels import Where, title
from anisoflow.plot.series import Series, series_of

_DASHES = ("-", "--", "-.", ":")
_STATISTICAL = "0.85"
_COLOURS = style.COLOURS[:-1]  # Black is the total's.


def budget_figure(entry: Entry, bins: Sequence[Where]) -> Figure:
    """Draw the size of each source along the result's axis, with a panel for each of ``bins``."""
    axis = entry.along
    if axis is None:
        return _bars(entry)
    columns = style.panel_columns(len(bins))
    figure, grid = style.panel_grid(math.ceil(len(bins) / columns), columns, 4.1, 3.0, gap=0.85)
    panels = [series_of(entry, {}, axis.name, where, "") for where in bins]
    sizes = np.hstack([panel.numbers.systematic for panel in panels])
    errors = np.hstack([panel.numbers.error for panel in panels])
    sizes, errors = sizes[sizes > 0], errors[errors > 0]
    # The statistical error of a sparse bin may leave the panel; a systematic error may not.
    top = 1.15 * max(sizes.max(initial=0), np.median(errors) if errors.size else 0) or 1
    for number, (series, where) in enumerate(zip(panels, bins, strict=True)):
        ax = figure.add_subplot(grid[divmod(number, columns)])
        handles = _steps(ax, series)
        ax.set(xlim=(series.bins[0, 0], series.bins[1, -1]), ylim=(0, top))
        ax.set(xlabel=safe_text(axis_label(axis)), title=title(entry.axes, where))
        style.set_horizontal_ticks([ax], series.categories)
        ax.tick_params(labelleft=not number % columns)
        if not number % columns:
            ax.set_ylabel(f"Error of {entry.label}")
    style.legend_above(figure, handles, columns)
    return figure


def _steps(ax: Axes, series: Series) -> list[Any]:
    numbers, edges = series.numbers, np.append(series.bins[0], series.bins[1, -1])
    statistical = np.nan_to_num(numbers.bars.mean(axis=0))
    handles = [
        ax.stairs(statistical, edges, fill=True, color=_STATISTICAL, label="Statistical", zorder=0)
    ]
    looks: list[dict[str, Any]] = [{"label": "Total systematic", "color": "black", "lw": 2.4}]
    looks += [
        {
            "label": safe_text(name),
            "color": _COLOURS[index % len(_COLOURS)],
            "ls": _DASHES[index // len(_COLOURS) % len(_DASHES)],
            "lw": 1.3,
        }
        for index, name in enumerate(numbers.sources)
    ]
    for sizes, look in zip([numbers.systematic, *numbers.sources.values()], looks, strict=True):
        handles += ax.plot(series.bins.T.ravel(), np.repeat(sizes, 2), **look)  # type: ignore[arg-type]
    return handles


def _bars(entry: Entry) -> Figure:
    numbers = measured(entry.result)
    names = [*map(safe_text, numbers.sources), "Total systematic", "Statistical"]
    sizes = np.array([*numbers.sources.values(), numbers.systematic, numbers.bars.mean()])
    colours = [_COLOURS[index % len(_COLOURS)] for index in range(len(numbers.sources))]
    figure, grid = style.panel_grid(1, 1, 4.5, 0.3 + 0.32 * len(names), gap=0)
    ax = figure.add_subplot(grid[0])
    rows = range(len(names))
    bars = ax.barh(rows, np.nan_to_num(sizes), 0.65, color=[*colours, "black", _STATISTICAL])
    ax.bar_label(bars, [f"{x:.2g}" if np.isfinite(x) else "undefined" for x in sizes], padding=3)
    ax.set_yticks(rows, names)
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=f"Error of {entry.label}")
    ax.set_xlim(0, 1.3 * np.nan_to_num(sizes).max() or 1)
    ax.locator_params(axis="x", nbins=4)
    ax.tick_params(axis="y", which="both", left=False, right=False)
    return figure
