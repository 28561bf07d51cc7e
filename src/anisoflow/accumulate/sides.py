"""The two sub-events of a method: the sides of an eta gap, or masks of the user's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from anisoflow.errors import InputError
from anisoflow.tracks.flat import Array, Tracks

if TYPE_CHECKING:
    from anisoflow.engine.block import Block

#: The regions of the reference tracks, those of the particles of interest, and of all particles
#: that count. A method without sub-events leaves them undefined, so each then holds every track.
SIDES, POI_SIDES, ANY = ("side a", "side b"), ("poi a", "poi b"), "either side"


def regions(
    settings: Mapping[str, Any], tracks: Tracks, subevents: Sequence[Array] | None
) -> Callable[[Block], dict[str, Array]] | None:
    """Return what selects those regions in a block."""
    if (gap := settings.get("eta_gap")) is None:
        return None
    if subevents is None:
        eta, edge = tracks.per_track("eta", "eta_gap").numbers("eta"), np.float64(gap / 2)
    elif (shared := np.flatnonzero(subevents[0] & subevents[1])).size:
        raise InputError(
            f"The two subevents share a track in event {tracks.event_of(shared[0])}. "
            "Make the masks disjoint."
        )

    def select(block: Block) -> dict[str, Array]:
        if subevents is None:
            a, b = eta[block.tracks] < -edge, eta[block.tracks] > edge
        else:
            a, b = (mask[block.tracks] for mask in subevents)
        poi = a, b
        if settings.get("poi_in_gap"):
            between = np.abs(eta[block.tracks]) <= edge if subevents is None else ~(a | b)
            poi = a | between, b | between
        return dict(zip((*SIDES, *POI_SIDES, ANY), (a, b, *poi, poi[0] | poi[1]), strict=True))

    return select
