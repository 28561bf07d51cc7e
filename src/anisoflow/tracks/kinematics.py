"""Kinematic variables from one another, in double precision and without cancellation."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

_BLOCK = 8192


def _blockwise(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Work on a block at a time: temporaries that stay in the cache cost a third as much."""

    @functools.wraps(formula)
    def compute(*arrays: Any) -> Any:
        result = np.empty(np.broadcast(*arrays).size)
        for start in range(0, len(result), _BLOCK):
            block = slice(start, start + _BLOCK)
            parts = (x[block].astype(np.float64, copy=False) if np.ndim(x) else x for x in arrays)
            result[block] = formula(*parts)
        return result if any(map(np.ndim, arrays)) else result[0]

    return compute


@_blockwise
def pt_from_px_py(px: Any, py: Any) -> Any:
    return np.sqrt(px * px + py * py)


@_blockwise
def phi_from_px_py(px: Any, py: Any) -> Any:
    """NaN along the beam: atan2 would give every spectator the angle 0, and so a large flow."""
    return np.where((px == 0) & (py == 0), np.nan, np.atan2(py, px))


@_blockwise
def eta_from_pz(pt: Any, pz: Any) -> Any:
    """sinh eta = pz / pT."""
    return np.asinh(np.divide(pz, pt))


@_blockwise
def rapidity_from_eta(pt: Any, eta: Any, mass: Any) -> Any:
    """sinh y = (pT / mT) sinh eta."""
    return np.asinh(pt * np.sinh(eta) / np.sqrt(pt * pt + mass * mass))


@_blockwise
def rapidity_from_pz(pt: Any, pz: Any, mass: Any) -> Any:
    """sinh y = pz / mT."""
    return np.asinh(pz / np.sqrt(pt * pt + mass * mass))


@_blockwise
def rapidity_from_energy(pz: Any, energy: Any) -> Any:
    """tanh y = pz / E."""
    return np.atanh(np.divide(pz, energy))


@_blockwise
def mass_from_energy(pt: Any, pz: Any, energy: Any) -> Any:
    """Zero where rounding leaves E below p, as it does for half of all photons."""
    return np.sqrt(np.maximum((energy - pz) * (energy + pz) - pt * pt, 0))


#: The ways to each quantity, best first: a formula, and the quantities that it takes.
WAYS: dict[str, list[tuple[Callable[..., Any], tuple[str, ...]]]] = {
    "pt": [(pt_from_px_py, ("px", "py"))],
    "phi": [(phi_from_px_py, ("px", "py"))],
    "eta": [(eta_from_pz, ("pt", "pz"))],
    "mass": [(mass_from_energy, ("pt", "pz", "energy"))],
    "rapidity": [
        (rapidity_from_eta, ("pt", "eta", "mass")),
        (rapidity_from_pz, ("pt", "pz", "mass")),
        (rapidity_from_energy, ("pz", "energy")),
    ],
}
FORMULAS = [formula for ways in WAYS.values() for formula, _ in ways]
