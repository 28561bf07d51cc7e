"""Estimates of one harmonic against one axis, with their ratios beneath."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import hist
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from anisoflow.draw import Floats, PointArtists, draw_points
from anisoflow.labels import drawn_edges
from anisoflow.plot.catalogue import Flow, numbers
from anisoflow.plot.panels import Where, title
from anisoflow.plot.style import informative_range, key, mark_off_scale, panel_grid, series_style

Truth = float | Callable[[Floats], Any]


@dataclass
class Curves:
    """Results with the same axes, to be drawn along the last of them or along ``axis``."""

    flows: Sequence[Flow]
    labels: Sequence[str]
    axis: Any
    mean_pt: hist.Hist[Any] | None = None
    #: By position in ``flows``: the ratio to the first, with its correlated error.
    ratios: Mapping[int, hist.Hist[Any]] = field(default_factory=dict)
    truth: Truth | None = None


def curves_figure(panels: Sequence[tuple[Curves, Where]]) -> Figure:
    """Lay out the panels, three to a row, on common scales."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    heights = [2.9, 1.1] if any(curves.ratios for curves, _ in panels) else [3.2]
    figure, grid = panel_grid(rows, columns, 3.9 if columns > 1 else 4.5, sum(heights), gap=0.85)
    limits = _limits(panels)

    drawn: list[tuple[Axes, PointArtists]] = []
    for number, (curves, where) in enumerate(panels):
        cell = grid[divmod(number, columns)]
        stack = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=0)
        contents = (dict(enumerate(flow.result for flow in curves.flows)), curves.ratios)
        labels = (curves.flows[0].quantity, f"Ratio to {curves.labels[0]}")
        for level, ax in enumerate(stack.subplots(sharex=True, squeeze=False).flat):
            ax.set_ylim(limits[level])
            ax.axhline((0, 1)[level], color="0.6", linewidth=0.6, zorder=0)
            for artists in _draw(ax, curves, contents[level], where):
                artists.undefined.set_visible(level == 0)
                drawn.append((ax, artists))
            _set_ticks(ax, (8, 4)[level])
            if curves.axis.traits.continuous:
                ax.set_xlim(*drawn_edges(curves.axis)[[0, -1]])
                ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            if level < len(heights) - 1:
                ax.set_xlabel("")
            if level == 0:
                ax.set_title(title(curves.flows[0], where), loc="left")
                _draw_truth(ax, curves)
            if number % columns:
                ax.tick_params(labelleft=False)
            elif level == 0:
                ax.set_ylabel(labels[0])
            else:
                ax.set_ylabel(labels[1], loc="center", fontsize=11)
    _legend(figure, drawn, columns)
    return figure


def _limits(panels: Sequence[tuple[Curves, Where]]) -> list[tuple[float, float]]:
    flows = [numbers(flow.result, where) for curves, where in panels for flow in curves.flows]
    ratios = [numbers(h, where) for curves, where in panels for h in curves.ratios.values()]
    low, high = informative_range(flows, 0, precision=0.5)
    # Leave room below for the marks of undefined bins.
    undefined = sum(bool(np.isnan(value).any()) for value, _ in flows)
    below = 0.12 + 0.05 * min(undefined, len(panels[0][0].flows)) if undefined else 0.06
    limits = [(low - below * (high - low), high + 0.12 * (high - low))]
    low, high = informative_range(ratios, 1, precision=0.15) if ratios else (0, 2)
    low, high = max(low, -0.5), min(high, 2.5)
    return [*limits, (low - 0.3 * (high - low), high + 0.3 * (high - low))]


def _set_ticks(ax: Axes, most: int) -> None:
    """Keep labels away from the edges, where they would run into the next panel's."""
    low, high = ax.get_ylim()
    ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    margin = 0.28 / most * (high - low)
    ax.set_yticks(ticks[(ticks > low + margin) & (ticks < high - margin)])


def _draw(
    ax: Axes, curves: Curves, results: Mapping[int, hist.Hist[Any]], where: Where
) -> list[PointArtists]:
    x = None if curves.mean_pt is None else numbers(curves.mean_pt, where)[0]
    count = len(curves.flows)
    # The series step aside for each other, but a few at the mean pT stay there.
    widths = np.diff(drawn_edges(curves.axis))
    step = min(0.018 * widths.sum() / widths.min(), 0.6 / count)
    if not curves.axis.traits.continuous:
        step = min(0.15, 0.6 / count)
    elif x is not None and count <= 3:
        step = 0.0
    return [
        draw_points(
            ax,
            curves.axis,
            *numbers(result, where),
            x=x,
            shift=step * (index - (count - 1) / 2),
            widths=False,
            label=curves.labels[index],
            zorder=3 - index / count,  # The shortest bars, of the lowest order, on top.
            **series_style(index),
        )
        for index, result in results.items()
    ]


def _draw_truth(ax: Axes, curves: Curves) -> None:
    if curves.truth is not None:
        x = np.linspace(curves.axis.edges[0], curves.axis.edges[-1], 200)
        y = curves.truth(x) if callable(curves.truth) else np.full_like(x, curves.truth)
        ax.plot(x, y, color="black", linewidth=1, label="Truth", zorder=1)


def _legend(figure: Figure, drawn: list[tuple[Axes, PointArtists]], columns: int) -> None:
    first = drawn[0][0]
    handles: list[Any] = [artists.errorbar for ax, artists in drawn if ax is first]
    handles += [line for line in first.lines if line.get_label() == "Truth"]
    if any(len(artists.undefined.get_xdata()) for _, artists in drawn):
        handles.append(key("Undefined", marker="x"))
    if any(len(artists.no_error.get_xdata()) for _, artists in drawn):
        handles.append(key("Error undefined", linestyle=":"))
    off_scale = [mark_off_scale(ax, artists.errorbar[0]) for ax, artists in drawn]
    if any(off_scale):
        handles.append(key("Off scale", marker=6))
    # Above the panels, where it can hide no point.
    longest = max(len(handle.get_label()) for handle in handles)
    figure.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1 + 0.22 * bool(first.get_title("left")) / figure.get_figheight()),
        ncols=min(len(handles), columns * (4 if longest < 20 else 2)),
        columnspacing=0.9,
        borderaxespad=0,
    )
