"""Integrated estimates of one harmonic, one above another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from anisoflow.plot.catalogue import Flow, numbers
from anisoflow.plot.style import panel_grid, series_style


def ladder_figure(flows: Sequence[Flow], labels: Sequence[str]) -> Figure:
    """Draw results that have no axes, each method in its own colour."""
    figure, grid = panel_grid(1, 1, 4.5, 0.4 + 0.36 * len(flows), gap=0)
    ax = figure.add_subplot(grid[0])
    methods = list(dict.fromkeys(flow.method for flow in flows))
    for row, flow in enumerate(flows):
        value, error = (float(np.squeeze(part)) for part in numbers(flow.result, {}))
        style = series_style(methods.index(flow.method))
        if np.isfinite(value):
            ax.errorbar(value, row, xerr=error if np.isfinite(error) else None, **style)
        if not np.isfinite(value + error):
            note = "error undefined" if np.isfinite(value) else "undefined"
            place = ax.get_yaxis_transform()
            ax.text(0.03, row, note, color="0.35", fontsize=10, va="center", transform=place)
    ax.set_yticks(range(len(flows)), labels)
    ax.set(ylim=(len(flows) - 0.4, -0.6), xlabel=flows[0].quantity)
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(axis="y", which="both", left=False, right=False, labelsize=12)
    ax.grid(axis="y", color="0.8")
    return figure
