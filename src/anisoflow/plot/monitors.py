"""The counts of tracks or events that are filled beside the sums."""

from __future__ import annotations

from typing import Any

import hist
import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import safe_text
from anisoflow.labels import axis_label, drawn_edges
from anisoflow.plot.style import COLOURS, panel_grid


def monitor_figure(counts: hist.Hist[Any]) -> Figure:
    """Draw the occupied range of one axis, and say how much lies outside the axis."""
    (axis,), values = counts.axes, counts.values()
    figure, grid = panel_grid(1, 1, 3.4, 2.4, gap=0)
    ax = figure.add_subplot(grid[0])
    edges, occupied = drawn_edges(axis), np.flatnonzero(values > 0)
    ax.stairs(values, edges, color=COLOURS[0], linewidth=1.1)
    if occupied.size:
        ax.set_xlim(edges[max(occupied[0] - 2, 0)], edges[min(occupied[-1] + 3, axis.size)])
        steep = np.median(values[occupied]) < values.max() / 20
        ax.set_yscale("log" if steep else "linear")
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel=safe_text(axis_label(axis)), ylabel=safe_text(str(counts.label).capitalize()))
    if outside := round(counts.values(flow=True).sum() - values.sum()):
        ax.set_title(f"{outside:,} outside the axis", loc="right")
    return figure
