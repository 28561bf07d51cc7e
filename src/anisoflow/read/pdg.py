"""Mass and charge from the PDG code, by the ``particle`` package."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from anisoflow.errors import DataWarning, warn

_NEUTRINOS = (12, 14, 16)
_MAX_REPORTED = 5
# While one thread fills particle's table, another would find half of it and call a code unknown.
_TABLE_LOCK = threading.Lock()


def mass(codes: Any) -> Any:
    """In GeV; NaN, with a warning, for an unknown code."""
    return _look_up(codes, _mass, "mass")


def charge(codes: Any) -> Any:
    """In units of e; NaN, with a warning, for an unknown code."""
    return _look_up(codes, _charge, "charge")


def _look_up(codes: Any, quantity: Callable[[int], float], name: str) -> Any:
    distinct = np.unique(codes)
    with _TABLE_LOCK:
        table = [quantity(int(code)) if float(code).is_integer() else math.nan for code in distinct]
    unknown = distinct[np.isnan(table)]
    for code in unknown[:_MAX_REPORTED]:
        warn(
            f"The PDG code {code} is unknown, so its tracks have NaN for a {name}. Cut on pdg, "
            f"or give {name} as an expression.",
            DataWarning,
        )
    if len(unknown) > _MAX_REPORTED:
        warn("Many PDG codes are unknown. Check that the pdg column holds PDG codes.", DataWarning)
    return np.array(table)[np.searchsorted(distinct, codes)]


@functools.lru_cache(maxsize=4096)
def _mass(code: int) -> float:
    from particle import InvalidParticle, Particle, ParticleNotFound

    if abs(code) in _NEUTRINOS:
        return 0.0
    try:
        in_mev = Particle.from_pdgid(code).mass
    except (InvalidParticle, ParticleNotFound):
        return math.nan
    return math.nan if in_mev is None else in_mev / 1000


@functools.lru_cache(maxsize=4096)
def _charge(code: int) -> float:
    from particle import pdgid

    thirds = pdgid.three_charge(code)
    if thirds is None:
        return math.nan
    # Whole charges stay integers, so that they can fill a category axis.
    return thirds // 3 if thirds % 3 == 0 else thirds / 3
