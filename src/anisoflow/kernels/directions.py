"""cos(phi) and sin(phi) of each track, from its angle or from its transverse momentum.

Each of the two returns the number of tracks for which its short way does not hold.
"""

from __future__ import annotations

import math

import numpy as np

from anisoflow.kernels.jit import Array, jit_in_order

# Taylor coefficients in x^2, highest first. They reach double precision for |x| <= pi/4.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))

# 2 pi in two parts, the first short enough that its multiples are exact up to LARGEST_ANGLE.
_TURN_HEAD = float(np.float32(math.tau))
_TURN_TAIL = (math.tau - _TURN_HEAD) - math.sin(math.tau)
LARGEST_ANGLE = 1e6
LARGEST_MOMENTUM = 1e150


@jit_in_order
def from_angle(phi: Array, pt: Array, cos: Array, sin: Array) -> int:
    """Evaluate a polynomial, which vectorises, where the library's sine and cosine do not.

    It is taken at a quarter of the angle, which needs no sorting into quadrants.
    """
    unusual = 0
    for j in range(len(phi)):
        angle = np.float64(phi[j])
        turns = np.rint(angle * (1 / math.tau))
        x = ((angle - turns * _TURN_HEAD) - turns * _TURN_TAIL) * 0.25
        s, c = _SINE[0], _COSINE[0]
        for k in range(1, len(_SINE)):
            s = s * (x * x) + _SINE[k]
        for k in range(1, len(_COSINE)):
            c = c * (x * x) + _COSINE[k]
        s *= x
        c, s = c * c - s * s, 2 * c * s
        cos[j], sin[j] = c * c - s * s, 2 * c * s
        if (not abs(angle) < LARGEST_ANGLE) | (pt[j] == 0):
            unusual += 1
    return unusual


@jit_in_order
def from_momentum(px: Array, py: Array, cos: Array, sin: Array) -> int:
    """Divide (px, py) by its length."""
    unusual = 0
    for j in range(len(px)):
        x, y = np.float64(px[j]), np.float64(py[j])
        length = np.sqrt(x * x + y * y)
        scale = 1 / length
        cos[j], sin[j] = x * scale, y * scale
        if not ((length > 1 / LARGEST_MOMENTUM) & (length < LARGEST_MOMENTUM)):
            unusual += 1
    return unusual


@jit_in_order
def to_harmonic(cos: Array, sin: Array, n: int, phase: Array) -> None:
    """Set ``phase`` to exp(i n phi)."""
    for j in range(len(cos)):
        phase[j] = direction = complex(cos[j], sin[j])
        for _ in range(n - 1):
            phase[j] *= direction
