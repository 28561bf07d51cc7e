"""How the figures look."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D

from anisoflow.draw import Floats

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


def informative_range(
    series: Sequence[tuple[Floats, Floats]], anchor: float, precision: float
) -> tuple[float, float]:
    """Return a range that holds ``anchor`` and the points of some relative ``precision``.

    A nearly empty bin would otherwise squash all the others into one line.
    """
    value, error = (np.concatenate([np.ravel(part[i]) for part in series]) for i in (0, 1))
    known = np.isfinite(value) & np.isfinite(error)
    if not known.any():
        known, error = np.isfinite(value), np.zeros_like(value)
    value, error = value[known], error[known]
    if not value.size:
        return anchor, anchor + 1
    typical = np.quantile(np.abs(value[error <= np.median(error)]), 0.75)
    precise = error <= precision * np.maximum(typical, np.abs(value) / 1.5)
    telling = precise | (error <= np.quantile(error, 0.25))
    low = min((value - error)[telling].min(), anchor)
    high = max((value + error)[telling].max(), anchor)
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def mark_off_scale(ax: Axes, points: Line2D) -> bool:
    """Put an arrowhead at the edge for each point beyond it, and say whether there is one."""
    x, y = np.asarray(points.get_xydata(), float).T
    low, high = ax.get_ylim()
    edge: dict[str, Any] = {"color": points.get_color(), "transform": ax.get_xaxis_transform()}
    for at, height, marker in ((x[y < low], 0, _DOWN), (x[y > high], 1, _UP)):
        ax.plot(at, np.full(len(at), height), ls="none", marker=marker, markersize=6, **edge)
    return bool(np.any((y < low) | (y > high)))
