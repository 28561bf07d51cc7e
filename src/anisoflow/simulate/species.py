"""One kind of toy particle: how many are emitted, their flow, and the detector that sees them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.simulate.shapes import Floats

HARMONICS = (1, 2, 3, 4)
MAX_MULTIPLICITY = 1_000_000
TURN = 2 * math.pi


def check_count(name: str, value: Any, largest: float = math.inf, smallest: int = 0) -> None:
    if not isinstance(value, Integral) or not smallest <= int(value) <= largest:
        limit = f"{smallest} or more" if largest == math.inf else f"from {smallest} to {largest}"
        raise InputError(f"The toy's {name} must be a whole number, {limit}; got {value!r}.")


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    if not isinstance(value, Real) or not math.isfinite(value) or not low <= float(value) <= high:
        limit = "" if low == -math.inf else f" from {low:g} to {high:g}"
        raise InputError(f"The toy's {name} must be a finite number{limit}; got {value!r}.")


@dataclass(frozen=True)
class Species:
    """One kind of particle in a toy event.

    Look here for the keywords that `anisoflow.toy` and `ToyModel` take for their main species, and
    as the dict ``second`` for another. They make these themselves.

    Parameters
    ----------
    multiplicity : int or (int, int)
        Tracks in an event, or the two ends (both included) of a uniform distribution.
    v1, v2, v3, v4 : float
        The integrated flow. All harmonics share the reaction plane.
    a1 : float
        Charge separation: dN/dphi gains ``2 a1 sin(phi - reaction plane)`` for one charge, chosen
        at random in each event, and loses it for the other. With no v1 and no nonflow,
        ``gamma_os = delta_ss = a1^2`` and ``gamma_ss = delta_os = -a1^2``.
    pdg : int
        The PDG code. A charged particle and its antiparticle are equally likely.
    pairs : int
        Nonflow: so many pairs of tracks, out of ``multiplicity``, share their azimuth.
    pair_width : float, optional
        The two tracks of a pair then also share their pT, and differ by at most this in eta.
    windows : list of (low, high), optional
        The ranges of azimuth, in radians, that the detector sees.
    fixed : {"emitted", "detected"}
        What ``multiplicity`` counts. With "emitted", tracks outside the windows are lost, as in a
        real detector. The paper's simulations fix the number detected.

    Examples
    --------
    Five protons, with a flow of their own, among 100 pions:

    >>> import anisoflow as af
    >>> protons = {"pdg": 2212, "multiplicity": 5, "v2": 0.12}
    >>> event = af.toy(1, 100, second=protons)[0]
    >>> len(event), len(event[abs(event.pdg) == 2212])
    (105, 5)
    """

    multiplicity: int | tuple[int, int] = 200
    _: KW_ONLY
    v1: float = 0.0
    v2: float = 0.06
    v3: float = 0.0
    v4: float = 0.0
    a1: float = 0.0
    pdg: int = 211
    pairs: int = 0
    pair_width: float | None = None
    windows: Sequence[tuple[float, float]] | None = None
    fixed: str = "emitted"

    def __post_init__(self) -> None:
        for end in self.multiplicity_range:
            check_count("multiplicity", end, MAX_MULTIPLICITY)
        low, high = self.multiplicity_range
        if low > high:
            raise InputError(f"Give the toy's multiplicity as (low, high); got ({low}, {high}).")
        for n in HARMONICS:
            check_number(f"v{n}", getattr(self, f"v{n}"))
        check_count("number of pairs (at most half the multiplicity)", self.pairs, low // 2)
        if self.pair_width is not None:
            check_number("pair_width", self.pair_width, 0, 20)
            if not self.pairs:
                raise InputError("The toy's pair_width needs pairs. Give their number too.")
        if self.fixed not in ("emitted", "detected"):
            raise InputError(f"fixed must be 'emitted' or 'detected'; got {self.fixed!r}.")
        _ = self.arcs, self.mass_and_charge  # both check their input
        check_number("a1", self.a1, -0.5, 0.5)
        if self.a1 and not self.mass_and_charge[1]:
            raise InputError(f"The toy's a1 needs a charged species, and {self.pdg} is neutral.")

    def random_signs(self, rng: np.random.Generator, size: int) -> NDArray[np.int32]:
        """1 for the particle, and -1 for its antiparticle."""
        return 1 - 2 * rng.integers(2 if self.mass_and_charge[1] else 1, size=size, dtype=np.int32)

    def sees(self, phi: Floats) -> NDArray[np.bool_]:
        """Which of these azimuths are in the windows."""
        seen = np.full(len(phi), self.windows is None)
        for start, width in zip(*self.arcs, strict=True):
            seen |= (phi - start) % TURN < width
        return seen

    @property
    def multiplicity_range(self) -> tuple[int, int]:
        given: Any = self.multiplicity
        return tuple(given) if np.shape(given) == (2,) else (given, given)

    @property
    def flow(self) -> Floats:
        return np.array([self.v1, self.v2, self.v3, self.v4], dtype=float)

    @cached_property
    def arcs(self) -> tuple[Floats, Floats]:
        """Where each window starts, and its width."""
        if self.windows is None:
            return np.array([-math.pi]), np.array([TURN])
        mistake = InputError(
            "The toy's windows must be pairs (low, high) in radians, with low < high, that do not "
            f"overlap on the circle; got {self.windows!r}."
        )
        try:
            low, high = np.array(self.windows, dtype=float).T
        except (TypeError, ValueError):
            raise mistake from None
        if low.ndim != 1 or not np.all(np.isfinite(low) & np.isfinite(high) & (low < high)):
            raise mistake
        order = np.argsort(low % TURN)
        starts, widths = low[order] % TURN, (high - low)[order]
        if np.any(widths > np.diff(starts, append=starts[0] + TURN) + 1e-9):
            raise mistake
        return starts, widths

    @cached_property
    def mass_and_charge(self) -> tuple[float, int]:
        from particle import InvalidParticle, Particle, ParticleNotFound

        try:
            particle = Particle.from_pdgid(self.pdg)
        except (InvalidParticle, ParticleNotFound, TypeError, ValueError):
            particle = None
        if particle is None or particle.mass is None or particle.charge is None:
            raise InputError(
                f"No particle of known mass has the PDG code {self.pdg!r}. "
                "Use, for example, 211 (pion), 321 (kaon) or 2212 (proton)."
            )
        return particle.mass / 1000, round(particle.charge)
