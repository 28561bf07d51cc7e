"""Dijets: nonflow that is narrow in eta on the near side, and wide on the away side."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anisoflow.simulate import shapes
from anisoflow.simulate.emission import Particles, particles
from anisoflow.simulate.shapes import Floats
from anisoflow.simulate.species import Species, check_count, check_number


@dataclass(frozen=True)
class Jets:
    """The keys of the toy's ``jets``."""

    share: float = 0.2
    tracks: int = 4
    width: float = 0.1
    away_width: float = 0.4

    def __post_init__(self) -> None:
        check_number("share of tracks in jets", self.share, 0, 0.95)
        check_count("number of tracks in a jet", self.tracks, 1000, smallest=1)
        check_number("jet width", self.width, 0, 10)
        check_number("jet away_width", self.away_width, 0, 10)

    def draw(
        self, rng: np.random.Generator, others: Floats, species: Species, eta_max: float
    ) -> Particles:
        """The jets' tracks, for events with so many ``others``."""
        # Only a Poisson number of dijets leaves no cumulant between different ones.
        dijets = rng.poisson(others * self.share / (1 - self.share) / (2 * self.tracks))
        shape = (dijets.sum(), 2, self.tracks)
        near = rng.uniform(-np.pi, np.pi, shape[0])
        axes = np.stack([near, rng.normal(near + np.pi, self.away_width)], axis=1)
        phi = rng.normal(axes[..., None], self.width, shape).ravel()
        eta = rng.normal(rng.uniform(-eta_max, eta_max, (*shape[:2], 1)), self.width, shape).ravel()
        # Reflecting at the edges keeps every track, and keeps eta uniform.
        eta = np.abs((eta - eta_max) % (4 * eta_max) - 2 * eta_max) - eta_max
        event = np.repeat(np.arange(len(others)), dijets * 2 * self.tracks)
        pt = shapes.thermal_pt(rng, len(event))
        sign = species.random_signs(rng, len(event))
        return particles(species, event, pt, shapes.wrapped(phi), eta, sign)
