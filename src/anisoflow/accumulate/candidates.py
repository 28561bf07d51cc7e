"""The arguments of a fill in Python that describe candidates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from anisoflow.errors import InputError
from anisoflow.tracks.candidates import WithCandidates, among_candidates

if TYPE_CHECKING:
    from anisoflow.accumulate.accumulator import Accumulator
    from anisoflow.accumulate.given import GivenTracks


def take_keywords(
    accumulators: Sequence[Accumulator], options: dict[str, Any], arguments: dict[str, Any]
) -> dict[str, Any] | None:
    """Take the values of the track axes out of ``arguments``. None means no candidates."""
    if options["candidates"] is None:
        for name in ("daughters", "candidate_weight"):
            if options[name] is not None:
                raise InputError(f"{name}= describes candidates. Pass those too, as candidates=.")
        return None
    of_tracks = {"phi", *(name for a in accumulators for name in a._columns())}
    binned = {axis.name for a in accumulators for axis in a.track_axes}
    return {name: arguments.pop(name) for name in (binned - of_tracks) & arguments.keys()}


def joined(
    tracks: GivenTracks, options: dict[str, Any], keywords: dict[str, Any]
) -> WithCandidates:
    """Read the candidates, and put them after the tracks."""
    daughters = () if options["daughters"] is None else options["daughters"]
    if not isinstance(daughters, list | tuple):
        raise InputError(
            "daughters must be a list with one array for each daughter, such as "
            "daughters=[candidates.d1, candidates.d2]."
        )
    with among_candidates():
        candidates = type(tracks)(options["candidates"], keywords)
        candidates.weigh(options["candidate_weight"], None, None, ())
        candidates.select(None, options["poi"])
        named = ((f"daughters[{i}]", rows) for i, rows in enumerate(daughters))
        columns = [(name, candidates.shape.per_track(name, rows)) for name, rows in named]
    return WithCandidates(tracks, candidates, columns)
