"""What several formats must know of their particles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.read.models.format import Arrays, FoundEvent

DEUTERON = 1000010020
ALONG_X = "The reaction plane is taken to be at 0, with the impact parameter along x."
LAST_SNAPSHOT = "Of several snapshots the last is read."
UNTOUCHED = "A spectator is a nucleon that never collided; an afterburner's events have none."
NOT_FINAL = "which is not a final state. Give the generator's list of final particles"

_NUCLEI = 10**9
_LARGEST_CLUSTER = 9  # nucleons
_ROUNDING = 1e-9  # GeV


def is_nucleon(pdg: NDArray[Any]) -> NDArray[np.bool_]:
    return (pdg == 2212) | (pdg == 2112)


def per_row(events: Sequence[FoundEvent], values: Any) -> NDArray[Any]:
    """Repeat a value of each event for its rows."""
    return np.repeat(values, np.array([event.rows.size for event in events], dtype=np.int64))


def spectators(
    events: Sequence[FoundEvent], pdg: NDArray[Any], untouched: NDArray[Any]
) -> NDArray[Any]:
    """The untouched nucleons, unless the event has other untouched hadrons, as from a fluid."""
    nucleon, event = is_nucleon(pdg), per_row(events, np.arange(len(events)))
    afterburner = np.zeros(len(events), dtype=bool)
    afterburner[event[untouched & ~nucleon]] = True
    return untouched & nucleon & ~afterburner[event]


def remnants(columns: Arrays) -> NDArray[np.bool_]:
    """What is left of the nuclei: Angantyr's codes end in 9, and others are heavy or have no pT."""
    found = np.abs(columns["pdg"]) >= _NUCLEI
    if found.any():
        pt = np.hypot(columns.get("px", 1), columns.get("py", 1))
        nucleons, level = np.divmod(np.abs(columns["pdg"]) % 10_000, 10)
        found &= (level == 9) | (nucleons > _LARGEST_CLUSTER) | (pt < _ROUNDING)
    return found
