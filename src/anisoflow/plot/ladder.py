"""Results without axes, one above another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anisoflow.draw import LIMIT
from anisoflow.measured import LIMIT_SIGMAS, measured
from anisoflow.plot import style
from anisoflow.plot.catalogue import Entry

_LIMIT_LEFTWARDS = [(y, x) for x, y in LIMIT]


def ladder_figure(entries: Sequence[Entry], labels: Sequence[str]) -> Figure:
    """Draw each result on a line of its own, and each method in its own colour."""
    figure, grid = style.panel_grid(1, 1, 4.5, 0.4 + 0.36 * len(entries), gap=0)
    ax = figure.add_subplot(grid[0])
    methods = list(dict.fromkeys(entry.method for entry in entries))
    keys: dict[str, Any] = {}
    for row, entry in enumerate(entries):
        numbers, y = measured(entry.result).map(np.atleast_1d), np.array([float(row)])
        (value,), (error,), (limit,) = numbers.value, numbers.bars.sum(0), numbers.upper_limit
        look = style.series_style(methods.index(entry.method))
        if np.isfinite(value):
            ax.errorbar(numbers.value, y, xerr=numbers.bars, **look)
            keys |= style.draw_systematics(ax, y, 0.25, numbers, look["color"], upright=False)
        elif np.isfinite(limit):
            ax.plot(limit, row, marker=_LIMIT_LEFTWARDS, markersize=28, color=look["color"])
            ax.update_datalim([(0, row)])
            name = rf"Upper limit, {LIMIT_SIGMAS}$\sigma$"
            keys["limit"] = style.key(name, marker=_LIMIT_LEFTWARDS, markersize=16)
            continue
        if not np.isfinite(value + error):
            note = "error undefined" if np.isfinite(value) else "undefined"
            place = ax.get_yaxis_transform()
            ax.text(0.03, row, note, color="0.35", fontsize=10, va="center", transform=place)
    ax.set_yticks(range(len(entries)), labels)
    ax.set(ylim=(len(entries) - 0.4, -0.6), xlabel=entries[0].harmonic and entries[0].quantity)
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(axis="y", which="both", left=False, right=False, labelsize=12)
    ax.grid(axis="y", color="0.8")
    if keys:
        style.legend_above(figure, list(keys.values()), 1)
    return figure
