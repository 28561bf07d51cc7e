"""``af.iterate``: files to Awkward arrays of events, with their tracks as ``vector`` records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import awkward as ak
import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read import oversampling
from anisoflow.read.chunk import Chunk
from anisoflow.read.expressions.parse import Expression, quote
from anisoflow.read.extents import CHUNK_SIZE, chunks, survey
from anisoflow.read.inputs import Argument, Input, expand
from anisoflow.read.resolution import resolve_first
from anisoflow.read.source import Source
from anisoflow.read.standard import STANDARD
from anisoflow.read.values import masked_offsets
from anisoflow.tracks.jagged import jagged

_COORDINATES = {"x", "y", "z", "t", "rho", "theta", "tau", "e", "E", "m", "M"}


def iterate(
    files: Argument | Iterable[Argument],
    *,
    cut: str | None = None,
    event_cut: str | None = None,
    chunk_size: int = CHUNK_SIZE,
    skip_bad: bool = False,
    **settings: Any,
) -> Iterator[ak.Array]:
    """Read files of tracks, ROOT's or an event generator's, a chunk of whole events at a time.

    Parameters
    ----------
    files
        Paths, globs, URLs, ``"file.root:tree"`` or ``"@list.txt"``; one, or a list.
    cut, event_cut
        Expressions that select tracks and events. The event cut sees all tracks.
    chunk_size
        About how many tracks a chunk holds before the cuts.
    skip_bad
        Leave out a file that cannot be opened, and keep the whole events of a generator's file
        that is cut off, each with a warning.
    **settings
        Any key of the configuration's ``[input]`` table, such as ``tree``, ``layout``, ``phi``,
        ``mass``, ``track_columns`` and ``event_columns``. The first file decides the rest.

    Yields
    ------
    ak.Array
        One record per event. Its field ``tracks`` holds ``vector`` records in GeV and radians,
        with ``charge`` and ``pdg`` where they are known and with the ``track_columns``. Its other
        fields are the ``event_columns``.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel().write("toy.root", events=100)
    >>> flow = af.Cumulants()
    >>> for chunk in af.iterate("toy*.root", cut="pt > 0.2"):
    ...     _ = flow.fill(chunk.tracks)
    >>> flow.events
    100
    """
    if not np.issubdtype(type(chunk_size), np.integer) or chunk_size < 1:
        raise InputError(f"chunk_size is a number of tracks, at least 1, not {chunk_size!r}.")
    cuts = [[] if text is None or text == "" else [Expression(text)] for text in (cut, event_cut)]
    given = Source.from_dict(settings)
    inputs = expand(files)
    # Not itself a generator, so that a mistake is raised by the call that made it.
    source = resolve_first(inputs, given, skip_bad).source
    if "tracks" in source.event_columns:
        raise InputError("An event column cannot be named 'tracks'. Rename it.")
    for name in _COORDINATES.intersection(source.track_columns):
        raise InputError(
            f"vector would take the track column {name!r} for a component of the momentum. "
            f"Rename it, as in track_columns={{'track_{name}': {source.track_columns[name]!r}}}."
        )
    inputs = oversampling.gathered(inputs, source)
    return _iterate(inputs, source, cuts, int(chunk_size), skip_bad)


def _iterate(
    inputs: list[Input],
    source: Source,
    cuts: list[list[Expression]],
    chunk_size: int,
    skip_bad: bool,
) -> Iterator[ak.Array]:
    seen: dict[tuple[str, str], str] = {}
    for item in inputs:
        try:
            extents = survey(item, source, skip_bad=skip_bad)
        except InputError as error:
            if not skip_bad or len(inputs) == 1:
                raise
            warn(f"Left out: {error}", DataWarning)
            continue
        for extent in extents:
            if (key := (extent.uuid, extent.tree)) in seen and extent.entries:
                warn(f"{item} is {seen[key]} again: its events count twice.", DataWarning)
            seen[key] = str(item)
            own = extent.source or source  # a file of another format has columns of its own
            tracks, of_events = _fields_of(own)
            expressions = [*tracks.values(), *of_events.values(), *cuts[0], *cuts[1]]
            for chunk in chunks(extent, own, expressions=expressions, chunk_size=chunk_size):
                events = selected(chunk, tracks, of_events, *cuts)
                if len(events):
                    yield _as_vectors(events, len(_coordinates(own)))


def _fields_of(source: Source) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """The fields of a track and those of an event."""
    coordinates = _coordinates(source)
    # With three coordinates, vector computes eta and the mass, and wants no second form of them.
    extras = {"rapidity"} if len(coordinates) > 2 else {"rapidity", "eta", "mass"}
    extras = (extras & source.stored.keys()) | (source.available & {"charge", "pdg"})
    if len(coordinates) == 2 and "mass" in extras:  # no vectors, so nothing is computed later
        extras |= {"pt", "phi"} - {*coordinates}
    names = [*coordinates, *sorted(extras), *source.track_columns]
    # A name that is not an identifier can only be reached through its formula.
    tracks = {name: reference(name, source) for name in names}
    return tracks, {name: reference(name, source) for name in source.event_columns}


def reference(name: str, source: Source) -> Expression:
    if name in STANDARD or quote(name) == name:
        return Expression(name)
    return Expression({**source.track_columns, **source.event_columns}[name])


def _coordinates(source: Source) -> list[str]:
    """One form of each of vector's coordinates, the stored one if there is any."""
    if "pt" not in source.available:
        return ["phi"]
    names = ["pt", "phi"] if source.phi or source.pt else ["px", "py"]
    for forms in (("eta", "pz"), ("mass", "energy")):
        known = [name for name in forms if name in source.available]
        if not known:
            break
        names.append(min(known, key=lambda name: name not in source.stored))
    return names


def selected(
    chunk: Chunk,
    track_fields: dict[str, Expression],
    event_fields: dict[str, Expression],
    cuts: list[Expression],
    event_cuts: list[Expression],
) -> ak.Array:
    """The events and tracks that pass the cuts, with these fields."""
    tracks = {name: chunk.per_track(expression) for name, expression in track_fields.items()}
    events = {name: chunk.per_event(expression) for name, expression in event_fields.items()}
    offsets = chunk.offsets
    if cuts or event_cuts:
        passed = np.all([np.ones(len(chunk), bool), *map(chunk.event_mask, event_cuts)], axis=0)
        mask = np.all([np.repeat(passed, chunk.counts), *map(chunk.track_mask, cuts)], axis=0)
        offsets = masked_offsets(offsets, mask)[np.append(True, passed)]
        tracks = {name: values[mask] for name, values in tracks.items()}
        events = {name: values[passed] for name, values in events.items()}
    return ak.zip({"tracks": jagged(tracks, offsets), **events}, depth_limit=1)


def _as_vectors(events: ak.Array, dimensions: int) -> ak.Array:
    # vector has no type for a mass without a longitudinal coordinate.
    if dimensions < 2 or (dimensions == 2 and "mass" in events["tracks"].fields):
        return events
    from vector.backends.awkward import behavior

    tracks = ak.with_name(events["tracks"], f"Momentum{dimensions}D")
    fields = {name: events[name] for name in events.fields} | {"tracks": tracks}
    return ak.zip(fields, depth_limit=1, behavior=behavior)
