"""How the figures look."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from anisoflow.measured import Floats, Measured

# Okabe and Ito's colours for colour-blind readers. Shapes differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP<>"
# Arrowheads whose tips lie on the point.
_UP, _DOWN = 6, 7
_BESIDE = 0.42  # inches between panels

_AT_COLUMN_WIDTH = {
    "font.size": 12,
    "font.sans-serif": ["TeX Gyre Heros", "DejaVu Sans"],
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "mathtext.default": matplotlib.rcParamsDefault["mathtext.default"],
    "axes.labelsize": 13,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.9,
    "axes.unicode_minus": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "legend.fontsize": 11,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.35,
    "lines.linewidth": 1.1,
    "lines.markersize": 5,
    "pdf.fonttype": 42,
    "savefig.bbox": "tight",
    "savefig.dpi": 160,
    "savefig.pad_inches": 0.06,
    **{f"{axis}tick.labelsize": 11 for axis in "xy"},
    **{f"{axis}tick.major.size": 5.5 for axis in "xy"},
    **{f"{axis}tick.minor.size": 2.8 for axis in "xy"},
    **{f"{axis}tick.major.pad": 4 for axis in "xy"},
}


def house_style() -> AbstractContextManager[None]:
    """Use the style until the block ends, whatever the user's own settings are."""
    return matplotlib.style.context(["default", mplhep.style.ROOT, _AT_COLUMN_WIDTH])


def series_style(index: int) -> dict[str, Any]:
    colour = COLOURS[index % len(COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "none" if index % 3 else colour,
        "fmt": "",
        "elinewidth": 0.8,
        "linestyle": "none",
    }


def key(label: str, **style: Any) -> Line2D:
    """Return a legend entry for a mark that every series shares."""
    return Line2D([], [], label=label, **{"color": "0.35", "linestyle": "none", **style})


def panel_grid(
    rows: int, columns: int, width: float, height: float, gap: float
) -> tuple[Figure, GridSpec]:
    """Return a figure that its panels fill, sized in inches. Saving adds room for the labels.

    A layout engine would take longer than all the drawing.
    """
    figure = Figure(figsize=(columns * (width + _BESIDE) - _BESIDE, rows * (height + gap) - gap))
    spacing = {"wspace": _BESIDE / width, "hspace": gap / height}
    return figure, figure.add_gridspec(rows, columns, left=0, right=1, bottom=0, top=1, **spacing)


def panel_columns(panels: int) -> int:
    return 2 if panels == 4 else min(panels, 3)


def set_horizontal_ticks(axes: Sequence[Axes], categories: Sequence[str]) -> None:
    """Give panels that share their horizontal axis its names, or a few round numbers."""
    if not categories:
        axes[-1].xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        return
    crowded = len(categories) * max(map(_length, categories)) > 45
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes[-1].set_xticks(range(len(categories)), categories, **slant)
    for ax in axes:
        ax.tick_params(axis="x", which="minor", bottom=False, top=False)


def _length(label: str) -> int:
    """Roughly how many characters a label has once it is typeset."""
    return len(re.sub(r"\\[a-zA-Z]+|[$\\{}_]", "", label))


def informative_range(
    series: Sequence[Measured], anchor: float | None, precision: float
) -> tuple[float, float]:
    """Return a range that holds any ``anchor`` and the points of some relative ``precision``.

    A nearly empty bin would otherwise squash all the others into one line.
    """
    value, below, above = np.hstack([_reach(numbers) for numbers in series])
    known = np.isfinite(value + below + above)
    if not known.any():
        known, below, above = np.isfinite(value), np.zeros_like(value), np.zeros_like(value)
    value, below, above = value[known], below[known], above[known]
    if not value.size:
        return anchor or 0, (anchor or 0) + 1
    error = (below + above) / 2
    typical = np.quantile(np.abs(value[error <= np.median(error)]), 0.75)
    precise = error <= precision * np.maximum(typical, np.abs(value) / 1.5)
    telling = precise | (error <= 2.5 * np.quantile(error, 0.25))
    ends = [*(value - below)[telling], *(value + above)[telling]]
    ends += [] if anchor is None else [anchor]
    low, high = min(ends), max(ends)
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _reach(numbers: Measured) -> Floats:
    """Return the middle of what each bin draws, and how far that reaches down and up."""
    drawn = [numbers.value, *numbers.total]
    return np.where(np.isnan(numbers.value), numbers.upper_limit / 2, drawn).reshape(3, -1)


def draw_systematics(
    ax: Axes, at: Floats, half: float, numbers: Measured, colour: Any, *, upright: bool = True
) -> dict[Any, Patch]:
    """Draw the systematic errors as boxes of width 2 ``half``, and return the legend's keys."""
    (below, above), lacking, keys = numbers.box, np.isnan(numbers.systematic), {}
    for name, whole in (("Systematic", True), ("Systematic, a source undefined", False)):
        middle = np.where(lacking == whole, np.nan, numbers.value)
        across, along = (at - half, at + half), (middle - below, middle + above)
        (left, right), (bottom, top) = (across, along) if upright else (along, across)
        if draw_boxes(ax, left, right, bottom, top, colour, whole=whole):
            keys[name] = Patch(label=name, **_box_style("0.35", whole))
    return keys


def draw_boxes(
    ax: Axes,
    left: Floats,
    right: Floats,
    bottom: Floats,
    top: Floats,
    colour: Any,
    *,
    whole: bool = True,
) -> bool:
    """Draw the boxes whose sides are all defined, and say whether there is one."""
    corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
    corners = np.moveaxis(corners, -1, 0)
    corners = corners[np.isfinite(corners).all(axis=(1, 2))]
    if len(corners):
        ax.add_collection(PolyCollection(list(corners), **_box_style(colour, whole)))
    return bool(len(corners))


def _box_style(colour: Any, whole: bool) -> dict[str, Any]:
    if not whole:
        return {"facecolor": "none", "edgecolor": colour, "linewidth": 0.6, "linestyle": "--"}
    return {"facecolor": (colour, 0.18), "edgecolor": (colour, 0.6), "linewidth": 0.6}


def legend_above(figure: Figure, handles: Sequence[Any], columns: int) -> None:
    """Put the legend above the panels, where it can hide no point."""
    widths = sorted((_length(handle.get_label()) + 7 for handle in handles), reverse=True)
    titled = bool(figure.axes[0].get_title("left"))
    figure.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1 + 0.22 * titled / figure.get_figheight()),
        ncols=max(1, int(np.sum(np.cumsum(widths) <= 60 * columns))),
        columnspacing=0.9,
        borderaxespad=0,
    )


def mark_off_scale(ax: Axes, points: Line2D) -> bool:
    """Put an arrowhead at the edge for each point beyond it, and say whether there is one."""
    x, y = np.asarray(points.get_xydata(), float).T
    low, high = ax.get_ylim()
    edge: dict[str, Any] = {"color": points.get_color(), "transform": ax.get_xaxis_transform()}
    for at, height, marker in ((x[y < low], 0, _DOWN), (x[y > high], 1, _UP)):
        ax.plot(at, np.full(len(at), height), ls="none", marker=marker, markersize=6, **edge)
    return bool(np.any((y < low) | (y > high)))
