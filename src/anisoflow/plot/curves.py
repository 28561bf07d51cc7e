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
from anisoflow.plot.catalogue import Flow, numbers
from anisoflow.plot.panels import Where, title
from anisoflow.plot.style import informative_range, key, mark_off_scale, series_style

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
    heights = [3, 1.15] if any(curves.ratios for curves, _ in panels) else [3]
    size = (1.3 + 3.9 * columns, 0.2 + (sum(heights) + 0.6) * rows)
    figure = Figure(figsize=size, layout="constrained")
    figure.get_layout_engine().set(h_pad=0.03)  # type: ignore[union-attr, call-arg]
    grid = figure.add_gridspec(rows, columns, hspace=0.04)
    flow_limits, ratio_limits = _limits(panels)

    drawn: list[tuple[Axes, PointArtists]] = []
    mains = []
    for number, (curves, where) in enumerate(panels):
        cell = grid[divmod(number, columns)].subgridspec(
            len(heights), 1, height_ratios=heights, hspace=0
        )
        main, *beneath = np.atleast_1d(cell.subplots(sharex=True))
        mains.append(main)
        main.set(ylim=flow_limits, title=title(curves.flows[0], where))
        main.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        results = dict(enumerate(flow.result for flow in curves.flows))
        drawn += _draw(main, curves, results, where)
        _draw_truth(main, curves)
        for ratio in beneath:
            ratio.set_ylim(ratio_limits)
            ratio.axhline(1, color="0.6", linewidth=0.6, zorder=0)
            ratio.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            drawn += _draw(ratio, curves, curves.ratios, where)
            main.set_xlabel("")
        if curves.axis.traits.continuous:
            main.set_xlim(curves.axis.edges[[0, -1]])
        if number % columns == 0:
            main.set_ylabel(curves.flows[0].quantity)
            for ratio in beneath:
                ratio.set_ylabel(f"Ratio to\n{curves.labels[0]}", loc="center", fontsize=11)
    figure.align_ylabels()
    _legend(figure, mains, drawn)
    return figure


def _limits(panels: Sequence[tuple[Curves, Where]]) -> list[tuple[float, float]]:
    flows = [numbers(flow.result, where) for curves, where in panels for flow in curves.flows]
    ratios = [numbers(h, where) for curves, where in panels for h in curves.ratios.values()]
    low, high = informative_range(flows, 0)
    # Leave room below for the marks of undefined bins, and above for the legend.
    undefined = sum(np.isnan(value).any() for value, _ in flows)
    below = 0.12 + 0.05 * min(undefined, len(panels[0][0].flows)) if undefined else 0.04
    limits = [(low - below * (high - low), high + 0.3 * (high - low))]
    low, high = informative_range(ratios, 1) if ratios else (0, 2)
    low, high = max(low, -0.5), min(high, 2.5)
    return [*limits, (low - 0.25 * (high - low), high + 0.25 * (high - low))]


def _draw(
    ax: Axes, curves: Curves, results: Mapping[int, hist.Hist[Any]], where: Where
) -> list[tuple[Axes, PointArtists]]:
    x = None if curves.mean_pt is None else numbers(curves.mean_pt, where)[0]
    count = len(curves.flows)
    # Points at the mean pT stay there; elsewhere, the series step aside for each other.
    step = 0.0 if x is not None else min(0.12, 0.6 / count)
    return [
        (
            ax,
            draw_points(
                ax,
                curves.axis,
                *numbers(result, where),
                x=x,
                shift=step * (index - (count - 1) / 2),
                widths=False,
                label=curves.labels[index],
                **series_style(index),
            ),
        )
        for index, result in results.items()
    ]


def _draw_truth(ax: Axes, curves: Curves) -> None:
    if curves.truth is not None:
        x = np.linspace(curves.axis.edges[0], curves.axis.edges[-1], 200)
        y = curves.truth(x) if callable(curves.truth) else np.full_like(x, curves.truth)
        ax.plot(x, y, color="black", linewidth=1, label="Truth", zorder=1)


def _legend(figure: Figure, mains: list[Axes], drawn: list[tuple[Axes, PointArtists]]) -> None:
    first = mains[0]
    handles: list[Any] = [artists.errorbar for ax, artists in drawn if ax is first]
    handles += [line for line in first.lines if line.get_label() == "Truth"]
    if any(len(artists.undefined.get_xdata()) for _, artists in drawn):
        handles.append(key("Undefined", marker="x"))
    if any(len(artists.no_error.get_xdata()) for _, artists in drawn):
        handles.append(key("Error undefined", linestyle=":"))
    off_scale = [mark_off_scale(ax, artists.errorbar[0]) for ax, artists in drawn]
    if any(off_scale):
        handles.append(key("Off scale", marker=6))
    if len(handles) <= 6:
        first.legend(
            handles=handles, loc="upper left", ncols=2 if len(handles) > 3 else 1, columnspacing=0.8
        )
    else:
        figure.set_figwidth(figure.get_figwidth() + 2.2)
        figure.legend(handles=handles, loc="outside right upper")
