"""Differential flow over two axes, in colour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import draw_map
from anisoflow.plot.catalogue import Flow, numbers
from anisoflow.plot.panels import Where, title
from anisoflow.plot.style import informative_range, key, panel_grid


def map_figure(flows: Sequence[Flow], axes: list[Any], bins: Sequence[Where]) -> Figure:
    """Draw a column for each order and a row for each of ``bins``, on one colour scale."""
    figure, layout = panel_grid(len(bins), len(flows), 3.5, 2.9, gap=0.4)
    grid = layout.subplots(sharex=True, sharey=True, squeeze=False)
    cells = [(flow, where) for where in bins for flow in flows]
    series = [numbers(flow.result, where) for flow, where in cells]
    values = np.array([value for value, _ in series])
    low, high = informative_range(series, 0, precision=0.25)
    colours = "viridis"
    if -low > high / 2:  # Flow of both signs, as v1 has.
        high = max(high, -low)
        low, colours = -high, "RdBu_r"
    for ax, (flow, where), value in zip(grid.flat, cells, values, strict=True):
        artists = draw_map(ax, axes, value, "", cbar=False, cmap=colours, vmin=low, vmax=high)
        ax.set_title(", ".join(filter(None, (flow.label, title(flow, where)))))
        ax.label_outer()
    beyond = int(np.any(values < low)) + 2 * int(np.any(values > high))
    extend = ("neither", "min", "max", "both")[beyond]
    bar = grid[0, -1].inset_axes((1.05, 0, 0.05, 1))
    figure.colorbar(artists.pcolormesh, cax=bar, label=flows[0].quantity, extend=extend)
    if np.isnan(values).any():
        mark = key("Undefined", marker="x", markersize=4)
        grid[-1, 0].legend(handles=[mark], loc="upper left", bbox_to_anchor=(-0.07, -0.06))
    return figure
