"""Results over two axes, in colour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import draw_map
from anisoflow.measured import measured
from anisoflow.plot.catalogue import Entry
from anisoflow.plot.panels import Where, title
from anisoflow.plot.style import informative_range, key, panel_grid


def map_figure(entries: Sequence[Entry], axes: list[Any], bins: Sequence[Where]) -> Figure:
    """Draw a column for each order and a row for each of ``bins``, on one colour scale."""
    figure, layout = panel_grid(len(bins), len(entries), 3.5, 2.9, gap=0.4)
    grid = layout.subplots(sharex=True, sharey=True, squeeze=False)
    cells = [(entry, where) for where in bins for entry in entries]
    series = [measured(entry.result, where) for entry, where in cells]
    values = np.array([numbers.value for numbers in series])
    low, high = informative_range(series, entries[0].anchor, precision=0.25)
    colours = "viridis"
    if high > 0 and -low > high / 2:  # Values of both signs, as v1 has.
        high = max(high, -low)
        low, colours = -high, "RdBu_r"
    for ax, (entry, where), value in zip(grid.flat, cells, values, strict=True):
        artists = draw_map(ax, axes, value, "", cbar=False, cmap=colours, vmin=low, vmax=high)
        ax.set_title(
            ", ".join(filter(None, (entry.harmonic and entry.label, title(entry.axes, where))))
        )
        ax.label_outer()
    beyond = int(np.any(values < low)) + 2 * int(np.any(values > high))
    extend = ("neither", "min", "max", "both")[beyond]
    bar = grid[0, -1].inset_axes((1.05, 0, 0.05, 1))
    figure.colorbar(artists.pcolormesh, cax=bar, label=entries[0].quantity, extend=extend)
    if np.isnan(values).any():
        mark = key("Undefined", marker="x", markersize=4)
        grid[-1, 0].legend(handles=[mark], loc="upper left", bbox_to_anchor=(-0.07, -0.06))
    return figure
