"""exp(i phi) of each track, from its angle or from its transverse momentum."""

from __future__ import annotations

import math

import numpy as np

from anisoflow.kernels.block import Array
from anisoflow.kernels.jit import jit_in_order

# Taylor coefficients in x^2, highest first. They reach double precision for |x| <= pi/4.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))

# 2 pi in two parts, the first short enough that its multiples are exact up to _LARGEST_ANGLE.
_TURN_HEAD = float(np.float32(math.tau))
_TURN_TAIL = (math.tau - _TURN_HEAD) - math.sin(math.tau)
_LARGEST_ANGLE = 1e6


@jit_in_order
def from_angle(phi: Array, direction: Array, has_azimuth: Array, pt: Array | None = None) -> None:
    """Evaluate a polynomial, which vectorises, where the library's sine and cosine do not.

    It is taken at a quarter of the angle, which needs no sorting into quadrants.
    """
    unusual = 0
    for j in range(len(phi)):
        angle = np.float64(phi[j])
        turns = np.rint(angle * (1 / math.tau))
        x = ((angle - turns * _TURN_HEAD) - turns * _TURN_TAIL) * 0.25
        sine, cosine = _SINE[0], _COSINE[0]
        for k in range(1, len(_SINE)):
            sine = sine * (x * x) + _SINE[k]
        for k in range(1, len(_COSINE)):
            cosine = cosine * (x * x) + _COSINE[k]
        quarter = complex(cosine, sine * x)
        half = quarter * quarter
        direction[j] = half * half
        unusual += not abs(angle) < _LARGEST_ANGLE
        if pt is not None:
            unusual += pt[j] == 0
    has_azimuth[:] = True
    for j in range(len(phi) if unusual else 0):
        angle = np.float64(phi[j])
        if not abs(angle) < _LARGEST_ANGLE:
            has_azimuth[j] = math.isfinite(angle)
            direction[j] = complex(math.cos(angle), math.sin(angle)) if has_azimuth[j] else 0
        if pt is not None and pt[j] == 0:
            has_azimuth[j] = False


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
