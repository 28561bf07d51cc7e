"""Series of points against one axis, in panels, with their ratios beneath."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from anisoflow.draw import LIMIT, LIMIT_GID, STRIPE, draw_points
from anisoflow.measured import LIMIT_SIGMAS, Floats, Measured
from anisoflow.plot import style
from anisoflow.plot.series import Series

Truth = float | Callable[[Floats], Any]

_FEWEST_TICKS = 3


@dataclass(frozen=True)
class Panel:
    series: Sequence[Series]
    xlabel: str
    ylabel: str
    title: str = ""
    #: What the vertical range must include.
    anchor: float | None = None
    #: By position in ``series``, the ratio to the first.
    ratios: Mapping[int, Series] = field(default_factory=dict)
    ratio_label: str = ""
    #: The first series over itself, if the bars of the ratios leave its errors out.
    band: Series | None = None
    #: Lines of text beneath the panel.
    caption: Sequence[str] = ()
    truth: Truth | None = None


def curves_figure(panels: Sequence[Panel]) -> Figure:
    """Lay out the panels, three to a row, on common scales."""
    columns = style.panel_columns(len(panels))
    rows = math.ceil(len(panels) / columns)
    heights = [2.9, 1.1] if any(panel.ratios for panel in panels) else [3.2]
    gap = 0.85 + 0.18 * max(len(panel.caption) for panel in panels)
    figure, grid = style.panel_grid(rows, columns, 3.9 if columns > 1 else 4.5, sum(heights), gap)
    limits = _limits(panels)

    # The legend: each series by its position, then the marks that they share by their names.
    keys: dict[int | str, Any] = {}
    for number, panel in enumerate(panels):
        cell = grid[divmod(number, columns)]
        stack = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=0)
        axes = stack.subplots(sharex=True, squeeze=False).ravel()
        contents = (dict(enumerate(panel.series)), panel.ratios)
        for level, ax in enumerate(axes):
            ax.set_ylim(limits[level])
            ax.axhline((0, 1)[level], color="0.6", linewidth=0.6, zorder=0)
            keys = _draw(ax, panel, contents[level], is_ratio=level > 0) | keys
            _set_ticks(ax, (8, 4)[level])
            ax.tick_params(labelleft=not number % columns)
        keys |= _draw_truth(axes[0], panel)
        _draw_band(axes[-1], panel)
        _label(axes, panel, leftmost=not number % columns)
    shared = [handle for name, handle in keys.items() if isinstance(name, str)]
    own = [keys[index] for index in sorted(key for key in keys if isinstance(key, int))]
    # The vertical axis already names a lone series.
    own = [handle for handle in own if handle.get_label() != panels[0].ylabel]
    if own or shared:
        style.legend_above(figure, own + shared, columns)
    return figure


def _limits(panels: Sequence[Panel]) -> list[tuple[float, float]]:
    def extent(parts: list[dict[int, Series]], anchor: float | None, precision: float) -> Any:
        # In a comparison each series is judged by itself, or precise data would hide a rough model.
        apart = panels[0].band is not None
        groups: dict[int, list[Measured]] = {}
        for index, series in (item for part in parts for item in part.items()):
            if series.numbers.shown.any():
                groups.setdefault(index * apart, []).append(series.numbers)
        ends = [style.informative_range(own, anchor, precision) for own in groups.values()]
        return (np.min(ends), np.max(ends)) if ends else (0, 2 if anchor else 1)

    low, high = extent([dict(enumerate(p.series)) for p in panels], panels[0].anchor, 0.5)
    limits = [(low - 0.06 * (high - low), high + 0.12 * (high - low))]
    low, high = extent([{**p.ratios, **({0: p.band} if p.band else {})} for p in panels], 1, 0.15)
    low, high = max(low, -0.5), min(high, 2.5)
    return [*limits, (low - 0.3 * (high - low), high + 0.3 * (high - low))]


def _set_ticks(ax: Axes, most: int) -> None:
    """Keep labels away from the edges, where they would run into the next panel's."""
    low, high = ax.get_ylim()
    margin = 0.28 / most * (high - low)
    for intervals in range(most, 3 * most):
        ticks = np.asarray(MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        ticks = ticks[(ticks > low + margin) & (ticks < high - margin)]
        if len(ticks) >= _FEWEST_TICKS:
            break
    ax.set_yticks(ticks)


def _extent(panel: Panel) -> tuple[float, float]:
    ends = np.hstack([series.bins for series in panel.series])
    bare = any(np.any(series.bins[0] == series.bins[1]) for series in panel.series)
    margin = 0.03 * np.ptp(ends) * bare
    return ends.min() - margin, ends.max() + margin


def _draw(
    ax: Axes, panel: Panel, contents: Mapping[int, Series], *, is_ratio: bool
) -> dict[int | str, Any]:
    """Draw some series, and return what the legend needs for them."""
    first, count = panel.series[0], len(panel.series)
    span = np.ptp(_extent(panel))
    widths = np.hstack([np.abs(np.diff(series.bins, axis=0)[0]) for series in panel.series])
    narrowest = widths[widths > 0].min(initial=span)
    step = min(0.15 if first.categories else 0.018 * span, 0.6 * narrowest / count)
    # Series in the same bins step aside for each other, but a few at the mean pT stay there.
    alike = all(np.array_equal(series.bins, first.bins) for series in panel.series)
    moved = alike and not (count <= 3 and any(series.at_mean for series in panel.series))
    half_box = step / 2 if moved and count > 1 else min(0.012 * span, 0.4 * narrowest)

    keys: dict[int | str, Any] = {}
    for index, series in contents.items():
        at, numbers = series.at + moved * step * (index - (count - 1) / 2), series.numbers
        look = style.series_style(index) | {"zorder": 3 - index / count}  # Short bars on top.
        if not (alike or first.categories):
            look["xerr"] = np.abs(series.bins - at)
        drawn = draw_points(ax, at, numbers, label=series.label, **look)
        drawn.undefined.set_visible(not is_ratio)
        keys |= style.draw_systematics(ax, at, half_box, numbers, look["color"])
        if not is_ratio:
            keys[index] = drawn.errorbar
            if len(drawn.undefined.get_xdata()):
                keys["undefined"] = style.key("Undefined", markersize=12, **STRIPE)
        if len(drawn.no_error.get_xdata()):
            keys["no error"] = style.key("Error undefined or unbounded", linestyle=":")
        limits = [line for line in ax.lines if line.get_gid() == LIMIT_GID]
        if limits:
            name = rf"Upper limit, {LIMIT_SIGMAS}$\sigma$"
            keys["limit"] = style.key(name, marker=LIMIT, markersize=16)
        beyond = [style.mark_off_scale(ax, line) for line in (drawn.errorbar[0], *limits[-1:])]
        if any(beyond):
            keys["off scale"] = style.key("Off scale", marker=6)
    return keys


def _draw_band(ax: Axes, panel: Panel) -> None:
    if panel.band is None or not panel.ratios:
        return
    (left, right), (below, above) = panel.band.bins, panel.band.numbers.total
    pad = np.where(left == right, 0.012 * np.ptp(_extent(panel)), 0)
    style.draw_boxes(ax, left - pad, right + pad, 1 - below, 1 + above, style.COLOURS[0])


def _draw_truth(ax: Axes, panel: Panel) -> dict[int | str, Any]:
    if panel.truth is None:
        return {}
    x = np.linspace(*_extent(panel), 200)
    y = panel.truth(x) if callable(panel.truth) else np.full_like(x, panel.truth)
    return {"truth": ax.plot(x, y, color="black", linewidth=1, label="Truth", zorder=1)[0]}


def _label(axes: Any, panel: Panel, *, leftmost: bool) -> None:
    top, bottom = axes[0], axes[-1]
    top.set_title(panel.title, loc="left")
    bottom.set(xlim=_extent(panel), xlabel=panel.xlabel)
    style.set_horizontal_ticks(axes, panel.series[0].categories)
    if leftmost:
        top.set_ylabel(panel.ylabel)
        if bottom is not top:
            bottom.set_ylabel(panel.ratio_label, loc="center", fontsize=11)
    if panel.caption:
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        bottom.annotate("\n".join(panel.caption), (0, 0), (0, -40), va="top", size=9.5, **place)
