"""Expressions that are angles, and differences of angles that are used as if they had no turn."""

from __future__ import annotations

import functools
from dataclasses import replace
from math import tau

import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.expressions.evaluate import LookUp, evaluate
from anisoflow.read.expressions.parse import parsed
from anisoflow.read.expressions.syntax import Call, Name, Node, references, walk
from anisoflow.read.values import Values

#: Each way of writing an azimuth, with its factor to radians.
Azimuths = tuple[tuple[Node, float], ...]

ANGLE = Name("")
_FEW = 1e-3  # Rounding may move so many values across a limit.


def substituted(node: Node, old: Node, new: Node = ANGLE) -> Node:
    if node == old:
        return new
    if isinstance(node, Call):
        return replace(node, arguments=tuple(substituted(a, old, new) for a in node.arguments))
    return node


@functools.lru_cache(maxsize=4096)
def turn_of(node: Node, azimuths: Azimuths) -> float | None:
    """What a turn of its azimuth adds to an expression, if that is a constant other than 0."""
    for azimuth, scale in azimuths:
        if (of_angle := substituted(node, azimuth)) == node:
            continue
        rng = np.random.default_rng(0)
        trial = {name: Values(rng.normal(0, 10 / scale, 100)) for name in references(of_angle)}
        turned = trial | {ANGLE: Values(trial[ANGLE].data + tau / scale)}
        try:
            before, after = (evaluate(of_angle, x.__getitem__).data for x in (trial, turned))
        except InputError:  # a sum over the tracks
            return None
        with np.errstate(all="ignore"):
            shift = np.abs(np.subtract(after, before, dtype=float))
            if not (shift[0] > 1e-6 and np.ptp(shift) < 1e-9 * shift[0]):
                return None
        return next((t for t in (tau, 360) if abs(shift[0] - t) < 1e-9), float(shift[0]))
    return None


def check_differences(text: str, node: Node, azimuths: Azimuths, look_up: LookUp) -> None:
    """Warn if a result is not what its differences give from -pi to pi, nor from 0 to 2 pi."""
    sums = [n for n in walk(node) if isinstance(n, Call) and n.function in ("+", "-")]
    sums = [n for n in sums if all(any(references(part)) for part in n.arguments)]
    turns = {n: turn for n in sums if (turn := turn_of(n, azimuths))}
    if not turns or turn_of(node, azimuths):  # An axis sees to one that is itself an angle.
        return
    given = evaluate(node, look_up).data
    for centre in (0.5, 0):
        wrapped = node
        for difference, turn in turns.items():
            formula = parsed(f"d - {turn} * floor(d / {turn} + {centre})").tree
            wrapped = substituted(wrapped, difference, substituted(formula, Name("d"), difference))
        same = np.isclose(given, evaluate(wrapped, look_up).data, atol=1e-6, equal_nan=True)
        if np.count_nonzero(~same) <= _FEW * same.size:
            return
    warn(
        f"{text!r} takes a difference of azimuths as it comes, so angles that are a turn apart are "
        "treated differently. Write (mod(DIFFERENCE + pi, 2 * pi) - pi) in its place, or the like "
        "with 180 for degrees.",
        DataWarning,
    )
