"""Drawing the tracks of one species, for a block of events whose flow is given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.simulate import shapes
from anisoflow.simulate.fluctuations import Collisions
from anisoflow.simulate.shapes import Floats
from anisoflow.simulate.species import TURN, Species

Indices = NDArray[np.intp]
Particles = dict[str, NDArray[Any]]  # columns, with the "event" of each row


def rows(columns: Particles, chosen: NDArray[Any]) -> Particles:
    return {name: values[chosen] for name, values in columns.items()}


def particles(
    species: Species, event: Indices, pt: Floats, phi: Floats, eta: Floats, sign: NDArray[np.int32]
) -> Particles:
    mass, charge = species.mass_and_charge
    return {
        "event": event,
        "pt": pt,
        "phi": phi,
        "eta": eta,
        "mass": np.full(len(event), mass),
        "charge": sign * np.int32(charge),
        "pdg": sign * np.int32(species.pdg),
    }


@dataclass(frozen=True)
class Emission:
    """dN/dphi = 1 + 2 sum_n f_n(pT, y) Re(V_n exp(-i n phi)), with one V_n for each event."""

    species: Species
    flow: NDArray[np.complexfloating]  # V_n: harmonics x events
    rapidity_max: float
    flat: bool
    odd_v1: bool
    collisions: Collisions | None = None

    def density(self, event: Any, pt: Any, rapidity: Any, phi: Any) -> Floats:
        modulation: Any = np.zeros(np.broadcast(event, pt, rapidity, phi).shape)
        for n, flow in enumerate(self.flow, 1):
            if not flow.any():
                continue
            # Single precision is ample for a probability, and NumPy vectorises its cosine.
            term = np.abs(flow)[event] * np.cos((n * phi - np.angle(flow)[event]).astype("f4"))
            odd = self.odd_v1 and n == 1
            if not self.flat:
                term = term * shapes.rapidity_factor(rapidity / self.rapidity_max, odd)
            elif odd:
                term = term * np.sign(rapidity)
            modulation += term
        return 1 + 2 * modulation * (1 if self.flat else shapes.pt_factor(pt))

    def ceiling(self) -> Floats:
        """For each event, a number that its density does not exceed."""
        peaks = np.ones(len(self.flow))
        if not self.flat:
            peaks *= shapes.rapidity_factor(np.zeros(1), odd=False)
            if self.odd_v1:
                peaks[:1] = shapes.rapidity_factor(np.ones(1), odd=True)
            peaks *= shapes.pt_factor(np.array([np.inf]))
        return 1 + 2 * peaks @ np.abs(self.flow)

    def refuse_negative_density(self) -> None:
        # Only where the modulation can pass one need the harmonics' phases be looked at.
        doubtful = np.flatnonzero(self.ceiling() > 2)
        rapidity = np.linspace(-1, 1, 11 if self.odd_v1 else 1) * self.odd_v1 * self.rapidity_max
        phi = np.linspace(0, TURN, 360, endpoint=False)
        for start in range(0, len(doubtful), 256):
            events = doubtful[start : start + 256]
            lowest = self.density(events[:, None, None], np.inf, rapidity[:, None], phi)
            lowest = lowest.min(axis=(1, 2))
            if lowest.min() < -1e-6:
                sizes = np.abs(self.flow[:, events[lowest.argmin()]])
                flow = ", ".join(f"v{n} = {v:.3g}" for n, v in enumerate(sizes, 1) if v)
                raise InputError(
                    f"With {flow} in an event, the toy's dN/dphi is negative at some angles. "
                    "Lower the flow or its fluctuations"
                    + ("." if self.flat else ", or make the flow flat in pT and rapidity.")
                )

    def tracks(self, rng: np.random.Generator) -> Particles:
        """The columns of the detected tracks, with their "event", in no particular order."""
        species, events = self.species, np.arange(self.flow.shape[1])
        self.refuse_negative_density()
        counts = rng.integers(*species.multiplicity_range, size=len(events), endpoint=True)
        paired = np.repeat(events, species.pairs)
        event = np.concatenate([paired, np.repeat(events, counts - 2 * species.pairs)])
        drawn = self.draw(rng, event)
        if species.pairs:
            first = drawn[:, : len(paired)]
            if species.pair_width is None:
                partners = self.draw(rng, paired, first[2])
            else:
                partners = self._step(rng, paired, first, species.pair_width)
            event, drawn = np.append(event, paired), np.hstack([drawn, partners])
        sign = self._separated_signs(rng, event, drawn) if species.a1 else None
        drawn = self.displaced(event, drawn)
        if species.windows is not None and species.fixed == "emitted":
            seen = species.sees(drawn[2])
            event, drawn, sign = event[seen], drawn[:, seen], None if sign is None else sign[seen]
        if sign is None:
            sign = species.random_signs(rng, len(event))
        pt, rapidity, phi = drawn
        return particles(species, event, pt, phi, self._eta(pt, rapidity), sign)

    def displaced(self, event: Indices, drawn: Floats) -> Floats:
        """Rows pT, rapidity and phi, after the event's scale of pT and its twist."""
        assert self.collisions is not None
        pt_scale, twist = self.collisions.pt_scale, self.collisions.twist
        pt, rapidity, phi = drawn
        if pt_scale is not None:
            pt *= pt_scale[event]
        if twist is not None:
            per_eta, per_gev = twist[:, event]
            turned = per_eta * self._eta(pt, rapidity) + per_gev * (pt - 2 * shapes.TEMPERATURE)
            phi[:] = shapes.wrapped(phi + turned)
        return drawn

    def _separated_signs(
        self, rng: np.random.Generator, event: Indices, drawn: Floats
    ) -> NDArray[np.int32]:
        """Share each angle's tracks between the charges, whose sum keeps its dN/dphi."""
        assert self.collisions is not None
        plane = self.collisions.plane
        a1 = self.species.a1 * rng.choice([-1, 1], len(plane))
        excess = 2 * a1[event] * np.sin(drawn[2] - plane[event]) / self.density(event, *drawn)
        if np.any(np.abs(excess) > 1):
            raise InputError(
                f"With a1 = {self.species.a1:g}, the toy's dN/dphi of one charge is negative at "
                "some angles. Lower a1 or the flow."
            )
        return np.where(rng.uniform(-1, 1, len(event)) < excess, np.int32(1), np.int32(-1))

    def _eta(self, pt: Floats, rapidity: Floats) -> Floats:
        return np.arcsinh(np.sinh(rapidity) * self._mt_over_pt(pt))

    def _mt_over_pt(self, pt: Floats) -> Floats:
        return np.sqrt(1 + (self.species.mass_and_charge[0] / pt) ** 2)

    def _angles(self, rng: np.random.Generator, size: int) -> Floats:
        if self.species.windows is None or self.species.fixed == "emitted":
            return rng.uniform(-np.pi, np.pi, size)
        starts, widths = self.species.arcs
        ends = np.cumsum(widths)
        along = rng.random(size) * ends[-1]
        phi = along + (starts + widths - ends)[np.searchsorted(ends[:-1], along)]
        return shapes.wrapped(phi)

    def draw(self, rng: np.random.Generator, event: Indices, phi: Floats | None = None) -> Floats:
        """Rows pT, rapidity and phi, by rejection; at the angles ``phi`` if they are given."""
        ceiling = self.ceiling()
        drawn = np.empty((3, len(event)))
        pending = np.arange(len(event))
        while size := len(pending):
            pt = shapes.thermal_pt(rng, size)
            rapidity = rng.uniform(-self.rapidity_max, self.rapidity_max, size)
            angle = self._angles(rng, size) if phi is None else phi[pending]
            where = slice(None) if size == len(event) else pending
            drawn[0, where], drawn[1, where], drawn[2, where] = pt, rapidity, angle
            owner = event[where]
            density = self.density(owner, pt, rapidity, angle)
            pending = pending[rng.random(size) * ceiling[owner] > density]
        return drawn

    def _step(
        self, rng: np.random.Generator, event: Indices, first: Floats, width: float
    ) -> Floats:
        """Partners nearby in eta. A Metropolis step leaves the one-particle distribution alone."""
        pt, rapidity, phi = first
        ratio = self._mt_over_pt(pt)
        eta = np.arcsinh(np.sinh(rapidity) * ratio)
        moved_eta = eta + rng.uniform(-width, width, len(eta))
        moved = np.arcsinh(np.sinh(moved_eta) / ratio)
        # dy/deta is proportional to cosh(eta) / cosh(y).
        before = self.density(event, pt, rapidity, phi) * np.cosh(eta) / np.cosh(rapidity)
        after = self.density(event, pt, moved, phi) * np.cosh(moved_eta) / np.cosh(moved)
        taken = (np.abs(moved) < self.rapidity_max) & (rng.random(len(eta)) * before < after)
        return np.array([pt, np.where(taken, moved, rapidity), phi])
