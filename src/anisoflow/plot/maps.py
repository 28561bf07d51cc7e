"""Differential flow over two axes, in colour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import draw_map
from anisoflow.plot.catalogue import Flow, numbers
from anisoflow.plot.panels import Where, title
from anisoflow.plot.style import informative_range, key


def map_figure(flows: Sequence[Flow], axes: list[Any], bins: Sequence[Where]) -> Figure:
    """Draw a column for each order and a row for each of ``bins``, on one colour scale."""
    size = (1.5 + 3.5 * len(flows), 0.4 + 3.2 * len(bins))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(bins), len(flows), sharex=True, sharey=True, squeeze=False)
    cells = [(flow, where) for where in bins for flow in flows]
    series = [numbers(flow.result, where) for flow, where in cells]
    values = np.array([value for value, _ in series])
    low, high = informative_range([(value, error) for value, error in series], 0)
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
    figure.colorbar(
        artists.pcolormesh, ax=grid, label=flows[0].quantity, extend=extend, pad=0.02, aspect=25
    )
    if np.isnan(values).any():
        figure.legend(handles=[key("Undefined", marker="x")], loc="outside lower left")
    return figure
