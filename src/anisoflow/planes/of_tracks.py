"""A plane may be made of tracks, but a track must not be correlated with itself."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np

from anisoflow.errors import InputError
from anisoflow.planes.plane import Plane
from anisoflow.tracks.candidates import WithCandidates
from anisoflow.tracks.flat import Array, Tracks

_COMPARED = 200


def tracks_in(plane: Plane, tracks: Tracks) -> Array | None:
    """Return the tracks that make a plane, if its channels are the tracks under whatever name."""
    if not isinstance(name := plane.settings.get("phi"), str):
        return None
    counts, phi = tracks.per_channel(name, f"the plane {plane.name!r}")
    if not np.array_equal(counts, np.diff(tracks.offsets)):
        return None
    some = np.flatnonzero(tracks.usable(None))[:_COMPARED]
    own = tracks.azimuth.of(some).angles()
    return plane.channels(tracks).signal != 0 if (np.cos(phi[some] - own) > 0.999).all() else None


def refuse_shared_tracks(
    planes: Iterable[Plane], tracks: Tracks, correlated: Callable[[str, str], bool]
) -> None:
    """Refuse a plane's track that is measured, is a daughter, or is in a ``correlated`` plane."""
    stored = tracks.tracks if isinstance(tracks, WithCandidates) else tracks
    made = {p.name: mask for p in planes if (mask := tracks_in(p, stored)) is not None}
    for name, mask in made.items():
        inside = tracks.with_parents(mask) if isinstance(tracks, WithCandidates) else mask
        if (inside & tracks.usable(tracks.reference)).any() or (
            stored is tracks and (inside & tracks.usable(tracks.poi)).any()
        ):
            raise InputError(
                f"The plane {name!r} is made of tracks whose flow is measured against it, which "
                'would correlate each with itself. Keep them apart: weight = "eta > 2" in the '
                'plane, say, and the track cut "eta < 2".'
            )
        if (inside & tracks.usable(tracks.poi)).any():
            raise InputError(
                f"The plane {name!r} is made of tracks that are daughters of the candidates. Keep "
                "them apart with its weight and their cuts; or use the event plane without planes, "
                "which leaves each candidate's daughters out."
            )
    for a, b in combinations(made, 2):
        if correlated(a, b) and (made[a] & made[b]).any():
            raise InputError(
                f"The planes {a!r} and {b!r} share tracks, which would pass for a correlation. "
                "Make their weights exclude each other."
            )
