"""The toy's spectrum, and how its flow depends on pT and rapidity.

pT and rapidity are independent, and each factor of the flow averages to one over its spectrum. So
the v_n that a user asks for is the integrated flow.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Shape = tuple[float, bool, bool]  # the settings rapidity_max, flat and odd_v1

TEMPERATURE = 0.25  # GeV: dN/dpT = pT exp(-pT / T)
SATURATION = 0.3  # GeV: v_n rises as 1 - exp(-pT / SATURATION)
CURVATURE = 0.2  # v_n has fallen by this fraction at the edge of the rapidity range

_DAMPED = 1 / (1 / TEMPERATURE + 1 / SATURATION)
_MEAN_RISE = 1 - (_DAMPED / TEMPERATURE) ** 2


def thermal_pt(rng: np.random.Generator, size: int) -> Floats:
    return TEMPERATURE * rng.standard_exponential((2, size)).sum(axis=0)


def wrapped(phi: Floats) -> Floats:
    return phi - 2 * np.pi * np.floor(phi / (2 * np.pi) + 0.5)


def pt_factor(pt: Floats) -> Floats:
    return (1 - np.exp(-pt / SATURATION)) / _MEAN_RISE


def rapidity_factor(x: Floats, odd: bool) -> Floats:
    """The factor at ``x``, the rapidity as a fraction of its range."""
    return 2 * x if odd else (1 - CURVATURE * x * x) / (1 - CURVATURE / 3)


def mean_pt_factor(edges: Floats) -> Floats:
    """The mean of `pt_factor` over the tracks of each bin; NaN where there are none."""
    edges = np.clip(edges, 0, 500 * TEMPERATURE)

    def tracks(slope: float) -> Floats:
        return -np.diff(slope * (slope + edges) * np.exp(-edges / slope))

    with np.errstate(invalid="ignore"):
        return (1 - tracks(_DAMPED) / tracks(TEMPERATURE)) / _MEAN_RISE


def mean_rapidity_factor(edges: Floats, odd: bool) -> Floats:
    """The mean of `rapidity_factor` over the tracks of each bin; NaN where there are none."""
    edges = np.clip(edges, -1, 1)
    low, high = edges[:-1], edges[1:]
    # Simpson's rule is exact for a parabola.
    nodes = rapidity_factor(np.array([low, (low + high) / 2, high]), odd)
    return np.where(high > low, np.array([1, 4, 1]) @ nodes / 6, np.nan)
