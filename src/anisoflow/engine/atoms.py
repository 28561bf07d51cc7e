"""How a block's regions overlap.

An atom is a set of tracks that no region tells apart. With each region as a set of atoms, regions
that are equal share their vectors, and those that are disjoint need none for their overlap.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from anisoflow.tracks.flat import Array


class Atoms:
    """The atoms of the ``selected`` tracks. ``regions`` has each mask's, one atom to a bit."""

    def __init__(self, selected: Array, masks: Sequence[Array]) -> None:
        self._size = len(selected)
        self._masks: dict[int, Array] = {}
        if all(mask is selected for mask in masks) and selected.any():  # The commonest case.
            self.regions, self._masks = [1] * len(masks), {1: selected}
            return
        distinct = list({id(mask): mask for mask in masks}.values())
        atoms: list[tuple[tuple[bool, ...], Array]] = [((), np.packbits(selected))]
        for mask in distinct:
            bits = np.packbits(mask)
            atoms = [
                ((*within, inside), half)
                for within, tracks in atoms
                for inside, half in ((False, tracks & ~bits), (True, tracks & bits))
                if half.any()
            ]
        self._tracks = [tracks for _, tracks in atoms]
        region = {
            id(mask): sum(within[i] << atom for atom, (within, _) in enumerate(atoms))
            for i, mask in enumerate(distinct)
        }
        self.regions = [region[id(mask)] for mask in masks]

    def mask(self, region: int) -> Array:
        """Return the tracks of a set of atoms, in an array that must not be changed."""
        if region not in self._masks:
            members = (tracks for atom, tracks in enumerate(self._tracks) if region >> atom & 1)
            bits = reduce(np.bitwise_or, members)
            self._masks[region] = np.unpackbits(bits, count=self._size).view(bool)
        return self._masks[region]
