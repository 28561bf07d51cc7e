"""How the figures look."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from anisoflow.draw import Floats

# Okabe and Ito's colours for colour-blind readers. Shapes differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP<>"
# Arrowheads whose tips lie on the point.
_UP, _DOWN = 6, 7

_AT_COLUMN_WIDTH = {
    "font.size": 12,
    "font.sans-serif": ["TeX Gyre Heros", "DejaVu Sans"],
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "mathtext.default": "it",
    "axes.labelsize": 13,
    "axes.linewidth": 0.9,
    "axes.unicode_minus": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "legend.fontsize": 11,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.35,
    "lines.linewidth": 1.1,
    "lines.markersize": 5,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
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
        "markerfacecolor": colour if index % 2 else "white",
        "fmt": "",
        "linestyle": "none",
    }


def key(label: str, **style: Any) -> Line2D:
    """Return a legend entry for a mark that every series shares."""
    return Line2D([], [], label=label, **{"color": "0.35", "linestyle": "none", **style})


def informative_range(
    series: Sequence[tuple[Floats, Floats]], anchor: float
) -> tuple[float, float]:
    """Return a range that holds ``anchor`` and the points, but for those of enormous error."""
    value, error = (np.concatenate([np.ravel(part[i]) for part in series]) for i in (0, 1))
    known = np.isfinite(value) & np.isfinite(error)
    if not known.any():
        known, error = np.isfinite(value), np.zeros_like(value)
    value, error = value[known], error[known]
    if not value.size:
        return anchor, anchor + 1
    # A nearly empty bin would otherwise squash all the others into one line.
    typical = np.median(np.abs(value - anchor))
    telling = error <= max(4 * np.median(error), typical / 2)
    low = min((value - error)[telling].min(), anchor)
    high = max((value + error)[telling].max(), anchor)
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def mark_off_scale(ax: Axes, points: Line2D) -> bool:
    """Put an arrowhead at the edge for each point beyond it, and say whether there is one."""
    x, y = np.asarray(points.get_xydata(), float).T
    low, high = ax.get_ylim()
    for beyond, height, marker in ((y < low, 0, _DOWN), (y > high, 1, _UP)):
        ax.plot(
            x[beyond],
            np.full(np.count_nonzero(beyond), height),
            linestyle="none",
            marker=marker,
            color=points.get_color(),
            transform=ax.get_xaxis_transform(),
        )
    return bool(np.any((y < low) | (y > high)))
