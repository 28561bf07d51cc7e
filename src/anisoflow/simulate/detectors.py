"""Three forward detectors, miscalibrated in a way that changes from run to run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.simulate.fluctuations import Collisions
from anisoflow.simulate.species import MAX_MULTIPLICITY, TURN, check_count, check_number

_CHANNELS = (np.arange(16) + 0.5) * TURN / 16 - np.pi
# The share of the multiplicity that each detector sees, and the sign of its v1.
_DETECTORS = {"east": (1, 1), "west": (1, -1), "third": (0.5, 1)}
_STORED = {1: "q", 2: "q2", 3: "q3"}


@dataclass(frozen=True)
class Detectors:
    """The keys of the toy's ``detectors``."""

    multiplicity: int = 100
    v1: float = 0.1
    v2: float = 0.08
    v3: float = 0.0
    runs: int = 3
    miscalibration: float = 1.0

    def __post_init__(self) -> None:
        check_count("detectors' multiplicity", self.multiplicity, MAX_MULTIPLICITY)
        check_count("number of runs", self.runs, 10**6, smallest=1)
        check_number("miscalibration", self.miscalibration, 0, 3)
        for name in ("v1", "v2", "v3"):
            check_number(f"detectors' {name}", getattr(self, name), -0.5, 0.5)

    def draw(self, rng: np.random.Generator, collisions: Collisions) -> dict[str, NDArray[Any]]:
        """The event columns: the run, and each detector's stored vectors and channels."""
        run = rng.integers(1, self.runs, len(collisions.plane), dtype=np.int32, endpoint=True)
        flow = collisions.flow(np.array([self.v1, self.v2, self.v3, 0.0]))
        waves = np.exp(1j * np.outer(np.arange(1, len(flow) + 1), _CHANNELS))
        columns: dict[str, NDArray[Any]] = {"run": run}
        for index, (name, (share, sign)) in enumerate(_DETECTORS.items()):
            seen = np.vstack([sign * flow[:1], flow[1:]])
            density = 1 + 2 * (seen.T @ waves.conj()).real
            if np.any(density < 0):
                raise InputError(
                    "The dN/dphi of the toy's detectors is negative at some angles. "
                    "Lower their flow or the fluctuations."
                )
            hits = rng.poisson(density * share * self.multiplicity / len(_CHANNELS))
            angle = run + index / 2
            fault = self.miscalibration * np.exp(1j * angle)
            for n, prefix in _STORED.items():
                true = hits @ waves[n - 1]
                stored = true + fault * (np.sqrt(share * self.multiplicity) + 0.3 * true.conj())
                columns[f"{prefix}x_{name}"] = stored.real
                columns[f"{prefix}y_{name}"] = stored.imag
            turned = _CHANNELS - angle[:, None]
            uneven = np.cos(turned) + np.cos(2 * turned) + (-1) ** np.arange(len(_CHANNELS))
            columns[f"{name}_phi"] = np.tile(_CHANNELS, (len(run), 1))
            columns[f"{name}_signal"] = hits * np.exp(0.2 * self.miscalibration * uneven)
        return columns
