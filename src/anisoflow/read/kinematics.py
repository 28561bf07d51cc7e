"""Kinematic variables from one another, in double precision and without cancellation."""

from __future__ import annotations

from typing import Any

import numpy as np


def pt_from_px_py(px: Any, py: Any) -> Any:
    return np.sqrt(np.square(px, dtype=np.float64) + np.square(py, dtype=np.float64))


def phi_from_px_py(px: Any, py: Any) -> Any:
    """NaN along the beam: atan2 would give every spectator the angle 0, and so a large flow."""
    return np.where((px == 0) & (py == 0), np.nan, np.atan2(py, px, dtype=np.float64))


def rapidity_from_eta(pt: Any, eta: Any, mass: Any) -> Any:
    """sinh y = (pT / mT) sinh eta."""
    return np.asinh(pt * np.sinh(eta, dtype=np.float64) / pt_from_px_py(pt, mass))


def rapidity_from_pz(pt: Any, pz: Any, mass: Any) -> Any:
    """sinh y = pz / mT."""
    return np.asinh(pz / pt_from_px_py(pt, mass))


def mass_from_energy(pt: Any, pz: Any, energy: Any) -> Any:
    """Zero where rounding leaves E below p, as it does for half of all photons."""
    squared = np.square(energy, dtype=np.float64) - np.square(pt_from_px_py(pt, pz))
    return np.sqrt(np.maximum(squared, 0))


FORMULAS = (pt_from_px_py, phi_from_px_py, rapidity_from_eta, rapidity_from_pz, mass_from_energy)
