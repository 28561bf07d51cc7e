"""Bringing azimuths into the range and the unit of an axis."""

from __future__ import annotations

import re
from math import tau
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.engine.axes import is_one_turn, wrapped
from anisoflow.errors import DataWarning, warn
from anisoflow.weights.selected import Selected

_TITLE = re.compile(r"[#\\$\s]*((var)?phi|φ|ϕ|azimuth(al angle)?)[$\s_]*(\W?(rad|deg|°).*)?", re.I)
#: So many tracks show whether a column is the azimuth.
SAMPLE = 64


def on_axis(columns: Selected, expression: str, edges: NDArray[Any], *titles: str) -> NDArray[Any]:
    """Return a column to look up among ``edges``: as it is, unless it is an azimuth.

    It is one if it equals the tracks' azimuth, whatever its name, or if the axis says so by one of
    its ``titles`` or by spanning 2 pi.
    """
    x = columns[expression]
    if x.dtype.kind not in "iuf" or not len(x) or len(edges) < 2:
        return x
    low, high = float(edges[0]), float(edges[-1])
    turn = turn_of(x, columns.azimuth)
    in_degrees = is_one_turn(high - low, 360)
    if turn is None:
        named = any(_TITLE.fullmatch(title) for title in (expression, *titles))
        if not (named or is_one_turn(high - low, tau) or in_degrees):
            return x
        turn = _turn_by_size(x, expression, named or low == -180) if in_degrees else tau
        if turn is None:
            return x
    x, turn = in_unit_of_axis(x, turn, low, high)
    if edges[-2] - edges[1] > turn:
        warn(
            f"{expression!r} is an azimuth, but the axis of its map runs from {low:g} to {high:g}, "
            "which is more than a turn. Give the axis an expression in its own unit.",
            DataWarning,
        )
    return wrapped(x, low, high, turn, reach=2 * turn)  # -999 is no angle, and has no weight.


def in_unit_of_axis(
    x: NDArray[Any], turn: float, low: float, high: float
) -> tuple[NDArray[Any], float]:
    """Return angles and their turn, converted if the axis plainly has the other unit."""
    if turn == tau and is_one_turn(high - low, 360):
        return np.degrees(x, dtype=float), 360
    if turn == 360 and max(-low, high) < 7.1 and high - low > 3:
        return np.radians(x, dtype=float), tau
    return x, turn


def check_degrees(x: NDArray[Any], name: str, low: float, high: float) -> None:
    """Warn if an axis is one range of degrees and its values the other. They need be no angle."""
    if (low, high) not in ((0, 360), (-180, 180)):
        return
    other = -180 - low
    inside = x[(x >= other) & (x <= other + 360)]
    if len(inside) > 0.9 * len(x) and np.mean((inside < low) | (inside > high)) > 0.2:
        warn(
            f"The axis {name} runs from {low:g} to {high:g}, but its values from {other:g} to "
            f"{other + 360:g}. If it is an angle in degrees, give the axis that range.",
            DataWarning,
        )


def turn_of(x: NDArray[Any], azimuth: NDArray[Any] | None) -> float | None:
    """2 pi or 360 if the first values are the tracks' azimuths in radians or in degrees."""
    if azimuth is not None and x.dtype.kind == "f" and x[:SAMPLE].any():
        sample, phi = x[:SAMPLE], azimuth[:SAMPLE].astype(np.float64)
        used = np.isfinite(sample) & (np.abs(phi) < 2 * tau)
        for turn in (tau, 360) if used.any() else ():
            turns = sample[used] / turn - phi[used] / tau
            if np.abs(turns - np.rint(turns)).max() < 1e-6:
                return turn
    return None


def _turn_by_size(x: NDArray[Any], expression: str, is_angle: bool) -> float | None:
    """The unit of values for an axis of 360, which need not be an angle."""
    if x.dtype.kind != "f" or np.any(np.abs(x) > 6.3) or np.all(x == np.rint(x)):
        return 360 if is_angle else None
    if not is_angle or len(x) < 5:
        taken = "radians" if is_angle else "they are"
        warn(
            f"An axis of a map spans 360, but the values of {expression!r} look like radians, and "
            f"are taken as {taken}. If it is an angle in degrees, give it np.degrees(phi).",
            DataWarning,
        )
    return tau if is_angle else None
