"""The ridge: the surface of pairs, and the long-range yield with its template fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anisoflow.labels import details
from anisoflow.measured import measured
from anisoflow.plot.catalogue import Entry
from anisoflow.plot.panels import Where, pages, title
from anisoflow.plot.saving import Drawing
from anisoflow.plot.style import COLOURS, panel_columns, panel_grid

_PARTS = ("yield", "template", "template_pedestal", "template_chi2")
_ANGLES = {0: "0", np.pi / 2: r"$\pi/2$", np.pi: r"$\pi$"}


def ridge_figures(entries: Mapping[str, Entry]) -> Iterator[tuple[str, Drawing]]:
    """Yield the name of each figure of a ridge, and a function that draws it."""
    for name, entry in entries.items():
        if [axis.name for axis in entry.axes[-2:]] == ["delta_eta", "delta_phi"]:
            for page, bins in pages([entry], entry.axes[-2:], 6):
                yield name + page, partial(surface_figure, entry, bins)
        elif details(entry.result)["title"] == "Y(delta phi)":
            head = f"{entry.method}_" if entry.method else ""
            tail = name.removeprefix(f"{head}yield")
            parts = [entries[key] for part in _PARTS if (key := head + part + tail) in entries]
            for page, bins in pages([entry], entry.axes[-1:], 6):
                yield name + page, partial(yield_figure, parts, bins)


def _grid(panels: int, height: float, gap: float) -> tuple[Figure, list[Any]]:
    columns = panel_columns(panels)
    figure, grid = panel_grid(-(-panels // columns), columns, 4.2, height, gap)
    return figure, [grid[i] for i in range(panels)]


def surface_figure(entry: Entry, bins: Sequence[Where]) -> Figure:
    """Draw C over both signs of delta eta, with the peak of the jets cut off."""
    figure, places = _grid(len(bins), 3.6, 0.3)
    delta_eta, delta_phi = entry.axes[-2:]
    apart = np.arange(delta_eta.size) * delta_eta.widths[-1]
    for place, where in zip(places, bins, strict=True):
        numbers = measured(entry.result)[tuple(where.values())]
        # The edges have few pairs, and their noise would hide the ridge.
        noise = np.sort(np.nan_to_num(numbers.error, nan=np.inf), axis=1)[:, delta_phi.size // 2]
        shown = max(int(np.append(noise > 2 * noise[0], True).argmax()), 2)
        rows = np.arange(1 - shown, shown)
        values = numbers.value[abs(rows)]
        ax: Any = figure.add_subplot(place, projection="3d")
        ax.set_title(title(entry.axes, where), y=0.97)
        if not np.isfinite(far := values[abs(rows) >= shown // 2]).any():
            continue
        low, high = np.nanmin(values), np.nanmax(far)
        high = min(high + 0.6 * (high - low), np.nanmax(values))
        x, y = np.meshgrid(np.sign(rows) * apart[abs(rows)], delta_phi.centers, indexing="ij")
        style = {"cmap": "viridis", "edgecolor": "0.2", "linewidth": 0.15, "rstride": 1}
        ax.plot_surface(x, y, np.minimum(values, high), cstride=1, **style)
        ax.view_init(38, -128)
        ax.set_box_aspect((1, 1, 0.7), zoom=0.92)
        ax.minorticks_off()
        ax.locator_params(nbins=4)
        ax.set_yticks(list(_ANGLES), _ANGLES.values())
        ax.tick_params(labelsize=9, pad=0)
        ax.set_xlabel(r"$\Delta\eta$", loc="center", labelpad=0)
        ax.set_ylabel(r"$\Delta\phi$", loc="center", labelpad=0)
        ax.text2D(0, 0.8, entry.label, transform=ax.transAxes, size=11)
    return figure


def yield_figure(parts: Sequence[Entry], bins: Sequence[Where]) -> Figure:
    """Draw the yield and, where there is a fit, its two parts as ATLAS does."""
    figure, places = _grid(len(bins), 3, 0.9)
    places[0].get_gridspec().update(wspace=0.25)
    x = parts[0].axes[-1].centers
    for place, where in zip(places, bins, strict=True):
        ax = figure.add_subplot(place)
        data, *fit = (measured(part.result)[tuple(where.values())] for part in parts)
        ax.errorbar(x, data.value, data.error, fmt="o", color="black", markersize=4, label="Data")
        if fit and np.isfinite(fit[0].value).any():
            curve, pedestal, chi2 = (part.value for part in fit)
            near = pedestal[np.abs(x).argmin()]
            ax.plot(x, pedestal, "o", color=COLOURS[2], fillstyle="none", label=parts[2].label)
            ax.plot(x, curve - pedestal + near, "--", color=COLOURS[0], label="Ridge, shifted")
            ax.plot(x, curve, color=COLOURS[1], label=f"Fit, {parts[3].label} = {chi2:.1f}")
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + 0.15 * (high - low))
            ax.legend(loc="upper left", fontsize=9)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set_xticks(list(_ANGLES), _ANGLES.values())
        ax.set(title=title(parts[0].axes, where), xlabel=r"$\Delta\phi$", ylabel=parts[0].label)
    return figure
