"""What changes from one toy event to the next: the flow vectors, the mean pT and the twist."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.simulate.shapes import Floats
from anisoflow.simulate.species import HARMONICS, check_number

HIGHEST_HARMONIC = 6
_FLUCTUATING = (*HARMONICS, "pt")
_TWISTED = ("eta", "pt")

Vectors = NDArray[np.complexfloating]  # harmonics x events


class Collisions(NamedTuple):
    """What all the particles of an event share, for a block of events."""

    plane: Floats
    turn: Vectors  # exp(i n plane), times the centrality's factor
    noise: Vectors  # the main species' fluctuation, in the frame of the plane
    main: Floats  # the main species' mean flow
    nonlinear: Mapping[tuple[int, ...], float]
    pt_scale: Floats | None
    twist: Floats | None  # radians per unit of eta, and per GeV

    def flow(self, mean: Floats) -> Vectors:
        """V_n of particles with this mean flow, which fluctuates in proportion to the main one."""
        share = np.divide(mean, self.main, out=np.ones_like(mean), where=self.main != 0)
        return coupled((mean[:, None] + share[:, None] * self.noise) * self.turn, self.nonlinear)


def coupled(linear: NDArray[Any], nonlinear: Mapping[tuple[int, ...], float]) -> NDArray[Any]:
    """Add chi V_k V_l to V_(k+l), for each coupling."""
    if not nonlinear:
        return linear
    flow = np.pad(linear, [(0, HIGHEST_HARMONIC - len(linear)), (0, 0)])
    for factors, chi in nonlinear.items():
        flow[sum(factors) - 1] += chi * linear[np.subtract(factors, 1)].prod(axis=0)
    return flow


class Fluctuations:
    """The checked settings ``fluctuations``, ``correlations``, ``nonlinear`` and ``twist``."""

    def __init__(
        self,
        fluctuations: Mapping[Any, float],
        correlations: Mapping[Any, float],
        nonlinear: Mapping[Any, float],
        twist: Mapping[str, float],
    ) -> None:
        for key, width in fluctuations.items():
            if key not in _FLUCTUATING:
                raise InputError(
                    f"The toy has the harmonics 1 to {HARMONICS[-1]}, and 'pt', that can "
                    f"fluctuate; got {key!r}."
                )
            check_number("fluctuations", width, 0, 0.5)
        self.sigma = np.array([fluctuations.get(n, 0.0) for n in HARMONICS])
        self.pt_width = fluctuations.get("pt", 0.0)
        self._mixing = _mixing(correlations, fluctuations) if correlations else None
        for key, chi in nonlinear.items():
            factors = key if isinstance(key, tuple) else ()
            known = all(isinstance(n, int) and n in HARMONICS for n in factors)
            if len(factors) < 2 or not known or sum(factors) > HIGHEST_HARMONIC:
                raise InputError(
                    "The toy's nonlinear takes two or more of the harmonics 1 to 4 that add up to "
                    f"at most {HIGHEST_HARMONIC}, such as (2, 2) for v4; got {key!r}."
                )
            check_number("nonlinear coupling", chi)
        self.nonlinear = dict(nonlinear)
        for key, width in twist.items():
            if key not in _TWISTED:
                raise InputError(f"The toy's twist is along 'eta' or 'pt'; got {key!r}.")
            check_number("twist", width, 0, 10)
        self._twist = np.array([twist.get(key, 0.0) for key in _TWISTED])

    def draw(
        self, rng: np.random.Generator, plane: Floats, strength: Floats | None, main: Floats
    ) -> Collisions:
        """The events with these planes, whose flow the centrality multiplies by ``strength``."""
        turn = np.exp(1j * np.outer(HARMONICS, plane))
        if strength is not None:
            turn *= strength
        along, across = rng.normal(size=(2, *turn.shape))
        size = rng.normal(size=len(plane)) if self.pt_width else np.zeros(len(plane))
        if self._mixing is not None:
            mixed = self._mixing[0] @ np.vstack([along, size])
            along, size, across = mixed[:-1], mixed[-1], self._mixing[1] @ across
        noise = self.sigma[:, None] * (along + 1j * across)
        pt_scale = twist = None
        if self.pt_width:
            variance = np.log1p(self.pt_width**2)
            pt_scale = np.exp(np.sqrt(variance) * size - variance / 2)
        if self._twist.any():
            twist = self._twist[:, None] * rng.normal(size=(2, len(plane)))
        return Collisions(plane, turn, noise, main, self.nonlinear, pt_scale, twist)


def _mixing(
    correlations: Mapping[Any, float], fluctuations: Mapping[Any, float]
) -> tuple[Floats, Floats]:
    """The matrices that correlate Gaussian numbers along the reaction plane, and across it."""
    matrix = np.eye(len(_FLUCTUATING))
    for key, coefficient in correlations.items():
        pair = key if isinstance(key, tuple) else ()
        if len(pair) != 2 or pair[0] == pair[1] or not all(map(fluctuations.get, pair)):
            raise InputError(
                "The toy's correlations are between two things that have fluctuations, such as "
                f"(2, 3) or (2, 'pt'); got {key!r}. Give the fluctuations of both."
            )
        check_number("correlations", coefficient, -1, 1)
        row, column = map(_FLUCTUATING.index, pair)
        matrix[row, column] = matrix[column, row] = coefficient
    return _square_root(matrix), _square_root(matrix[:-1, :-1])


def _square_root(matrix: Floats) -> Floats:
    variances, directions = np.linalg.eigh(matrix)
    if variances.min() < -1e-9:
        raise InputError("The toy's correlations cannot all hold at once. Make them weaker.")
    return directions * np.sqrt(variances.clip(0)) @ directions.T
