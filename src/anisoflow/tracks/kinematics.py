"""Kinematic variables from one another, in double precision and without cancellation."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

_BLOCK = 16_000


def _blockwise(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Work on a block at a time: temporaries that stay in the cache cost a third as much."""

    @functools.wraps(formula)
    def compute(*arrays: Any) -> Any:
        result = np.empty(np.broadcast(*arrays).size)
        for start in range(0, len(result), _BLOCK):
            block = slice(start, start + _BLOCK)
            parts = (x[block].astype(np.float64, copy=False) if np.ndim(x) else x for x in arrays)
            with np.errstate(all="ignore"):  # a track along the beam is ordinary
                result[block] = formula(*parts)
        return result if any(map(np.ndim, arrays)) else result[0]

    return compute


# Without AVX-512, NumPy's hyperbolic functions take twice as long as these, which are as precise.
def _sinh(x: Any) -> Any:
    grown = np.expm1(np.abs(x))
    return np.copysign(0.5 * grown * (1 + 1 / (grown + 1)), x)


def _asinh(x: Any) -> Any:
    size = np.abs(x)
    inverse = 1 / size
    return np.copysign(np.log1p(size + size / (inverse + np.sqrt(inverse * inverse + 1))), x)


def _atanh(x: Any) -> Any:
    size = np.abs(x)
    return np.copysign(0.5 * np.log1p(2 * size / (1 - size)), x)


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
    return _asinh(np.divide(pz, pt))


@_blockwise
def rapidity_from_eta(pt: Any, eta: Any, mass: Any) -> Any:
    """exp(2y) - 1 = 2 pz (E + pz) / mT^2, which takes fewer roots than sinh y = pz / mT."""
    grown, square = np.expm1(np.abs(eta)), pt * pt + mass * mass
    pz = np.abs(pt) * grown * (0.5 + 0.5 / (grown + 1))
    twice = np.log1p(2 * pz * (pz + np.sqrt(square + pz * pz)) / square)
    return np.copysign(0.5 * twice, pt * eta)


@_blockwise
def rapidity_from_pz(pt: Any, pz: Any, mass: Any) -> Any:
    """sinh y = pz / mT."""
    return _asinh(pz / np.sqrt(pt * pt + mass * mass))


@_blockwise
def rapidity_from_energy(pz: Any, energy: Any) -> Any:
    """tanh y = pz / E."""
    return _atanh(np.divide(pz, energy))


@_blockwise
def mass_from_energy(pt: Any, pz: Any, energy: Any) -> Any:
    """Zero where rounding leaves E below p, as it does for half of all photons."""
    return np.sqrt(np.maximum((energy - pz) * (energy + pz) - pt * pt, 0))


@_blockwise
def px_from_phi(pt: Any, phi: Any) -> Any:
    return pt * np.cos(phi)


@_blockwise
def py_from_phi(pt: Any, phi: Any) -> Any:
    return pt * np.sin(phi)


@_blockwise
def pz_from_eta(pt: Any, eta: Any) -> Any:
    return pt * _sinh(eta)


@_blockwise
def pz_from_energy(energy: Any, rapidity: Any) -> Any:
    return energy * np.tanh(rapidity)


@_blockwise
def pz_from_rapidity(pt: Any, mass: Any, rapidity: Any) -> Any:
    return np.hypot(pt, mass) * _sinh(rapidity)


@_blockwise
def energy_from_mass(pt: Any, pz: Any, mass: Any) -> Any:
    return np.sqrt(pt * pt + pz * pz + mass * mass)


class Way(NamedTuple):
    """A formula, named after what it gives and needs. It is not used if ``unless`` is stored."""

    formula: Callable[..., Any]
    unless: str = ""

    @property
    def gives(self) -> str:
        return self.formula.__name__.partition("_from_")[0]

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.formula).parameters)


#: Each quantity is found by the first way that has all it needs.
WAYS = (
    *map(Way, (pt_from_px_py, phi_from_px_py, px_from_phi, py_from_phi, pz_from_eta)),
    Way(pz_from_energy, unless="mass"),
    Way(rapidity_from_energy, unless="mass"),
    Way(mass_from_energy),
    Way(rapidity_from_eta, unless="pz"),
    *map(Way, (rapidity_from_pz, pz_from_rapidity, eta_from_pz, energy_from_mass)),
)
QUANTITIES = ("pt", "phi", "eta", "rapidity", "px", "py", "pz", "energy", "mass")


@functools.cache
def ways_from(stored: frozenset[str]) -> Mapping[str, Way]:
    """The way to each quantity that is not stored, but follows from those that are."""
    found: dict[str, Way] = {}
    for way in WAYS:
        known = {*stored, *found}
        if way.gives not in known and way.unless not in stored and known.issuperset(way.needs):
            found[way.gives] = way
    return found
