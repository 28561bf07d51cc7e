"""Warnings for a cut whose limits are in another range or unit than the values that it cuts."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from math import pi

import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.expressions.angles import ANGLE, substituted
from anisoflow.read.expressions.evaluate import LookUp, evaluate
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.expressions.syntax import Call, Name, Node, references, walk
from anisoflow.read.values import Values

_PLANE = Name("reaction_plane")
_STEP = pi / 1000
_NEAR = (np.arange(-4000, 4000) + 0.5) * _STEP  # two turns to either side
_FAR = np.arange(14.5, 360)  # 13 is still a cut against placeholders, in radians
_PLACEHOLDERS = (99, 100)
_MEV_LIKE = 200


def _inequalities(node: Node) -> Iterator[Call]:
    return (n for n in walk(node) if isinstance(n, Call) and n.function in ("<", "<=", ">", ">="))


def check_momentum_bounds(expression: Expression) -> None:
    """For a file in MeV, whose columns are in GeV by the time that a cut sees them."""
    for call in _inequalities(expression.tree):
        column, limit = call.arguments
        if column == Name("pt") and isinstance(limit, int | float) and limit >= _MEV_LIKE:
            warn(
                f"The limit {limit:g} in {expression.text!r} looks like MeV, but the column pt is "
                f"in GeV whatever the file's unit. Write {limit / 1000:g}, or cut on the branch, "
                "with its name between backticks.",
                DataWarning,
            )


def check_azimuth_bounds(
    expression: Expression, among: Sequence[Node], azimuths: Mapping[Node, float], look_up: LookUp
) -> None:
    """Warn of a limit on the azimuth that lies where the tracks' convention has no angles.

    ``azimuths`` has each way of writing the azimuth, with its factor to radians.
    """
    for azimuth, scale in azimuths.items():
        limits = _limits(expression.tree, azimuth, scale)
        # Those at the end of a range, as in phi < 3.2, are there to reject nonsense.
        high = any(3.21 < x < 6.27 or (above and 3.13 < x < 6.27) for x, above in limits)
        low = any(-3.13 < x < -0.01 or (not above and -3.13 < x < 0.01) for x, above in limits)
        far = any(
            abs(x) > 14 and min(abs(abs(x) - p) for p in _PLACEHOLDERS) > 0.6 for x, _ in limits
        )
        if not (high or low or far):
            continue
        limits += [limit for other in among for limit in _limits(other, azimuth, scale)]
        high &= not any(x < -3.13 for x, _ in limits)  # as abs(phi) < 4 is
        low &= not any(x > 6.27 for x, _ in limits)
        values = evaluate(azimuth, look_up)
        phi = np.asarray(values.data) * scale
        negative, beyond_pi = (
            np.any((phi < -1e-3) & (phi > -pi)),
            np.any((phi > 3.15) & (phi < 6.3)),
        )
        name = "phi" if values.offsets is not None and azimuth != _PLANE else _PLANE.name
        if far and not np.any(np.abs(phi) > 14):
            fault = f"looks like degrees, but the angle is in radians. Write {name} * 180 / pi"
        elif high and negative and not beyond_pi:
            fault = f"lies beyond pi, but the angles run from -pi to pi. Write mod({name}, 2 * pi)"
        elif low and beyond_pi and not negative:
            fault = (
                "lies at or below 0, but the angles run from 0 to 2 pi. "
                f"Write (mod({name} + pi, 2 * pi) - pi)"
            )
        else:
            continue
        warn(
            f"A limit on the azimuth in {expression.text!r} {fault} in place of the angle: a cut "
            "takes it as it is stored.",
            DataWarning,
        )


def _limits(node: Node, azimuth: Node, scale: float) -> list[tuple[float, bool]]:
    return [
        limit for call in _inequalities(node) for limit in _turning_points(call, azimuth, scale)
    ]


@functools.lru_cache(maxsize=4096)
def _turning_points(call: Call, azimuth: Node, scale: float) -> list[tuple[float, bool]]:
    """The angles at which a comparison changes, each with whether it holds above.

    There are none if it depends on anything else, or is the same on every turn, as cos(phi) > 0 is.
    """
    of_angle = substituted(call, azimuth)
    if set(references(of_angle)) != {ANGLE}:
        return []
    angles = np.concatenate([-_FAR[::-1], _NEAR, _FAR])
    try:
        holds = evaluate(of_angle, lambda _: Values(angles / scale)).data
    except InputError:  # a sum over the tracks
        return []
    near = holds[len(_FAR) : -len(_FAR)]
    changes = np.flatnonzero(holds[1:] != holds[:-1])
    if len(changes) > 4:
        if np.mean(near[2000:] != near[:-2000]) < 0.02:
            return []
        changes = changes[np.abs(angles[changes]) < 2 * pi]
    return [((angles[i] + angles[i + 1]) / 2, bool(holds[i + 1])) for i in changes]
