"""exp(i phi) of each track, from its angle or from its transverse momentum."""

from __future__ import annotations

import math

import numpy as np

from anisoflow.kernels.block import Array
from anisoflow.kernels.jit import jit_in_order

# Taylor coefficients in x^2, highest first. They reach double precision for |x| <= pi/4.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))

# pi/2 in two parts, the first short enough that its multiples are exact up to _LARGEST_ANGLE.
_QUARTER_TURN_HEAD = float(np.float32(math.pi / 2))
_QUARTER_TURN_TAIL = (math.pi / 2 - _QUARTER_TURN_HEAD) + math.cos(math.pi / 2)
_LARGEST_ANGLE = 1e6


@jit_in_order
def from_angle(phi: Array, direction: Array, has_azimuth: Array) -> None:
    """Evaluate a polynomial, which vectorises, where the library's sine and cosine do not."""
    unusual = 0
    for j in range(len(phi)):
        angle = np.float64(phi[j])
        quarters = np.rint(angle * (2 / math.pi))
        x = (angle - quarters * _QUARTER_TURN_HEAD) - quarters * _QUARTER_TURN_TAIL
        sine = cosine = 0.0
        for k in range(len(_SINE)):
            sine = sine * (x * x) + _SINE[k]
        for k in range(len(_COSINE)):
            cosine = cosine * (x * x) + _COSINE[k]
        sine *= x
        quadrant = quarters - 4 * np.floor(quarters * 0.25)
        odd = (quadrant == 1) | (quadrant == 3)
        sign = -1.0 if quadrant >= 2 else 1.0
        direction[j] = complex(sign * (-sine if odd else cosine), sign * (cosine if odd else sine))
        unusual += not abs(angle) < _LARGEST_ANGLE
    has_azimuth[:] = True
    for j in range(len(phi) if unusual else 0):
        angle = np.float64(phi[j])
        if not abs(angle) < _LARGEST_ANGLE:
            has_azimuth[j] = math.isfinite(angle)
            direction[j] = complex(math.cos(angle), math.sin(angle)) if has_azimuth[j] else 0


@jit_in_order
def from_momentum(px: Array, py: Array, direction: Array, has_azimuth: Array) -> None:
    """Divide (px, py) by its length."""
    unusual = 0
    for j in range(len(px)):
        x, y = np.float64(px[j]), np.float64(py[j])
        square = x * x + y * y
        scale = 1 / np.sqrt(square)
        direction[j] = complex(x * scale, y * scale)
        unusual += not ((square > 1e-300) & (square < 1e300))
    has_azimuth[:] = True
    for j in range(len(px) if unusual else 0):
        x, y = np.float64(px[j]), np.float64(py[j])
        if not 1e-300 < x * x + y * y < 1e300:
            length = math.hypot(x, y)
            has_azimuth[j] = 0 < length < math.inf
            direction[j] = complex(x / length, y / length) if has_azimuth[j] else 0
