"""The spectrum and v(mass) of each fit, from what a result keeps of it."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from anisoflow.draw import bin_label, safe_text
from anisoflow.estimate.display import with_error
from anisoflow.labels import real_axes
from anisoflow.massfit.settings import Settings
from anisoflow.massfit.shapes import Shapes, polynomials

_FIT, _BACKGROUND = "#0072B2", "#D55E00"
_POINTS: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 2.5, "elinewidth": 0.7}


def fits_figure(result: Any, bins: Sequence[Mapping[str, int]], pyplot: bool = False) -> Figure:
    """Draw the fits behind these bins of a signal's result. ``pyplot`` lets a notebook show it."""
    columns = 2 if len(bins) == 4 else min(len(bins), 3)
    rows = math.ceil(len(bins) / columns)
    options: dict[str, Any] = {"figsize": (4.2 * columns, 4.8 * rows), "layout": "constrained"}
    if pyplot:
        import matplotlib.pyplot as plt

        figure = plt.figure(**options)
    else:
        figure = Figure(**options)
    grid, shared = figure.add_gridspec(rows, columns), result.metadata["mass_fit"]
    for place, where in enumerate(bins):
        halves = grid[place].subgridspec(2, 1)
        top = figure.add_subplot(halves[0])
        bottom = figure.add_subplot(halves[1], sharex=top)
        top.tick_params(labelbottom=False)
        title = ", ".join(bin_label(axis, where[axis.name]) for axis in real_axes(result))
        top.set_title(title, loc="left", fontsize=10)
        top.set_ylabel("candidates per bin")
        bottom.set(xlabel=safe_text(shared["axis_label"]), ylabel=safe_text(shared["label"]))
        bottom.locator_params(axis="x", nbins=5)
        _draw(top, bottom, result, tuple(where[axis.name] for axis in real_axes(result)))
    if fitted := next((ax for ax in figure.axes if ax.get_legend_handles_labels()[0]), None):
        figure.legend(
            *fitted.get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
        )
    return figure


def _draw(top: Axes, bottom: Axes, result: Any, index: tuple[int, ...]) -> None:
    def own(key: str) -> Any:
        return np.array(result.metadata[key], object)[index]

    shared = result.metadata["mass_fit"]
    record = {key: np.array(numbers, float) for key, numbers in own("fits").items()}
    edges, counts = np.array(shared["edges"]), record["spectrum"]
    shapes = Shapes(Settings(**shared["settings"]), edges)
    centres, per_bin = (edges[1:] + edges[:-1]) / 2, shapes.widths.min() / shapes.widths
    errors = record.get("spectrum_error", np.sqrt(np.abs(counts)))
    top.errorbar(centres, counts * per_bin, errors * per_bin, **_POINTS)
    bottom.errorbar(centres, record["flow"], record["flow_error"], **_POINTS)
    top.set(xlim=edges[[0, -1]], ylim=(0, 1.45 * max(top.get_ylim()[1], 1e-300)))
    if "parameters" not in record:
        _say(top, textwrap.fill(f"No result: {own('reasons')}", 48))
        return

    x, count = np.linspace(0, 1, 400), shapes.settings.spectrum_parameters
    of_spectrum, (of_signal, *coefficients) = np.split(record["parameters"], [count])
    signal, background = shapes.at(of_spectrum, x)
    under = polynomials(x, shapes.settings.flow_degree) @ coefficients
    purity = signal / np.maximum(signal + background.clip(0), 1e-300)
    mass, scale = shapes.low + x * shapes.span, counts.sum() * shapes.widths.min()
    top.plot(mass, (signal + background) * scale, color=_FIT, label="fit")
    top.plot(mass, background * scale, "--", color=_BACKGROUND, label="background")
    flow, reach = purity * of_signal + (1 - purity) * under, record["flow_error"]
    bottom.plot(mass, flow, color=_FIT)
    bottom.plot(mass, under, "--", color=_BACKGROUND)
    # Nearly empty bins, and a curve that no bin holds in place, must not squash the rest.
    precise = reach <= 2.5 * np.nanquantile(reach, 0.25)
    low, high = (
        end(record["flow"][precise] + sign * reach[precise]) for end, sign in ((min, -1), (max, 1))
    )
    bottom.set_ylim(low - 0.1 * (high - low), high + 0.45 * (high - low))

    quality = [
        rf"$\chi^2$/ndf = {c:.1f}/{n:.0f}"
        for c, n in zip(record["chi2"], record["ndf"], strict=True)
    ]
    error = math.sqrt(result.variances()[index or 0])
    value = with_error(float(result.values()[index or 0]), error).replace(
        "+-", "\N{PLUS-MINUS SIGN}"
    )
    _say(top, f"peak {own('peak'):.5g}, width {own('width'):.2g}\n{quality[0]}")
    _say(bottom, f"signal {value}\n{quality[1]}")


def _say(ax: Axes, text: str) -> None:
    ax.text(0.04, 0.95, text, transform=ax.transAxes, va="top", fontsize=9)
