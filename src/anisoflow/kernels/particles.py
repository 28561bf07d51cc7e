"""What the loops are given whose sums are no formula in the flow vectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anisoflow.kernels.jit import Array, inlined


class Particles(NamedTuple):
    """A block's events and their tracks."""

    events: Array
    """Those to add."""
    offsets: Array
    row: Array
    """The cell of each event."""
    event_weight: Array
    cell: Array
    """The cell of each particle of interest, and -1 for any other track."""
    poi_weight: Array
    reference_weight: Array
    """w of each reference track, and zero for any other."""

    def unbinned(self) -> Particles:
        """The same events with no particles of interest."""
        return self._replace(cell=np.full_like(self.cell, -1))


class Harmonic(NamedTuple):
    """One harmonic n of those tracks, and where its sums start in the two kinds of cell."""

    phase: Array
    """exp(i n phi)."""
    amplitude: Array
    """w f of each reference track, and zero for any other."""
    event_column: int
    track_column: int


@inlined
def tracks_of(block: Particles, event: int) -> range:
    """Unsigned positions need no test for a negative index, so loops over them vectorise."""
    return range(np.uint64(block.offsets[event]), np.uint64(block.offsets[event + 1]))
