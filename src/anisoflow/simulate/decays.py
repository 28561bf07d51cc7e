"""Candidates for phi -> K+ K-: a peak over a background, with both daughters among the tracks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anisoflow.simulate.emission import Emission, Particles, particles
from anisoflow.simulate.fluctuations import Collisions
from anisoflow.simulate.shapes import Shape
from anisoflow.simulate.species import Species, check_number

PEAK, WIDTH, MASS_RANGE = 1.02, 0.004, (0.99, 1.07)  # GeV


@dataclass(frozen=True)
class Decays:
    """The keys of the toy's ``decays``."""

    signal: float = 0.5
    background: float = 1.0
    v1: float = 0.0
    v2: float = 0.12
    v3: float = 0.0
    background_flow: float = 0.5

    def __post_init__(self) -> None:
        for name in ("signal", "background"):
            check_number(f"decays' {name}", getattr(self, name), 0, 10_000)
        check_number("decays' background_flow", self.background_flow)
        _ = self.species  # checks the flow

    @property
    def species(self) -> Species:
        return Species(0, v1=self.v1, v2=self.v2, v3=self.v3, pdg=333)

    def draw(
        self, rng: np.random.Generator, collisions: Collisions, shape: Shape
    ) -> tuple[Particles, list[Particles]]:
        """The candidates in the order of their events; their positive and negative daughters."""
        species, parts = self.species, []
        flow = collisions.flow(species.flow)
        for mean, strength in ((self.signal, 1), (self.background, self.background_flow)):
            counts = rng.poisson(mean, len(collisions.plane))
            event = np.repeat(np.arange(len(counts)), counts)
            emission = Emission(species, strength * flow, *shape, collisions)
            emission.refuse_negative_density()
            parts.append((event, emission.displaced(event, emission.draw(rng, event))))
        event = np.concatenate([event for event, _ in parts])
        order = np.argsort(event, kind="stable")
        event, signal = event[order], order < len(parts[0][0])
        pt, rapidity, phi = np.hstack([drawn for _, drawn in parts])[:, order]
        peak = rng.normal(PEAK, WIDTH, len(event)).clip(*MASS_RANGE)
        mass = np.where(signal, peak, rng.uniform(*MASS_RANGE, len(event)))
        mt = np.hypot(pt, mass)
        momentum = np.array([pt * np.cos(phi), pt * np.sin(phi), mt * np.sinh(rapidity)])
        energy = mt * np.cosh(rapidity)

        kaon = Species(0, pdg=321)
        at_rest = rng.normal(size=momentum.shape)
        size = np.sqrt(mass**2 / 4 - kaon.mass_and_charge[0] ** 2)
        at_rest *= size / np.linalg.norm(at_rest, axis=0)
        # Boosted, each has half the momentum, plus or minus this.
        apart = at_rest + momentum * (momentum * at_rest).sum(axis=0) / (mass * (energy + mass))
        daughters = []
        for sign in (1, -1):
            x, y, z = momentum / 2 + sign * apart
            transverse, signs = np.hypot(x, y), np.full(len(event), sign, np.int32)
            angles = np.arctan2(y, x), np.arcsinh(z / transverse)
            daughters.append(particles(kaon, event, transverse, *angles, signs))
        candidates = {
            "event": event,
            "phi": phi,
            "pt": pt,
            "eta": np.arcsinh(momentum[2] / pt),
            "rapidity": rapidity,
            "mass": mass,
            "signal": signal,
        }
        return candidates, daughters
