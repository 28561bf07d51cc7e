"""``af.iterate``: files to Awkward arrays of events, with their tracks as ``vector`` records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import awkward as ak
import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.chunk import Chunk
from anisoflow.read.expressions.parse import Expression, quote
from anisoflow.read.extents import CHUNK_SIZE, chunks, survey
from anisoflow.read.inputs import Argument, Input, expand
from anisoflow.read.resolution import resolve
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
    **settings: Any,
) -> Iterator[ak.Array]:
    """Read ROOT files a chunk of whole events at a time.

    Parameters
    ----------
    files
        Paths, globs, URLs, ``"file.root:tree"`` or ``"@list.txt"``; one, or a list.
    cut, event_cut
        Expressions that select tracks and events. The event cut sees all tracks.
    chunk_size
        About how many tracks a chunk holds before the cuts.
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
    cuts = [None if text is None or text == "" else Expression(text) for text in (cut, event_cut)]
    given = Source.from_dict(settings)
    inputs = expand(files)
    # Not itself a generator, so that a mistake is raised by the call that made it.
    source = resolve(inputs[0], given).source
    if "tracks" in source.event_columns:
        raise InputError("An event column cannot be named 'tracks'. Rename it.")
    for name in _COORDINATES.intersection(source.track_columns):
        raise InputError(
            f"vector would take the track column {name!r} for a component of the momentum. "
            f"Rename it, as in track_columns={{'track_{name}': {source.track_columns[name]!r}}}."
        )
    return _iterate(inputs, source, cuts[0], cuts[1], int(chunk_size))


def _iterate(
    inputs: list[Input],
    source: Source,
    cut: Expression | None,
    event_cut: Expression | None,
    chunk_size: int,
) -> Iterator[ak.Array]:
    coordinates = _coordinates(source)
    # With three coordinates, vector computes eta and the mass, and wants no second form of them.
    extras = {"rapidity"} if len(coordinates) > 2 else {"rapidity", "eta", "mass"}
    extras = (extras & source.stored.keys()) | (source.available & {"charge", "pdg"})
    names = [*coordinates, *sorted(extras), *source.track_columns]
    # A name that is not an identifier can only be reached through its formula.
    track_fields = {name: _reference(name, source) for name in names}
    event_fields = {name: _reference(name, source) for name in source.event_columns}
    expressions = [*track_fields.values(), *event_fields.values(), *filter(None, (cut, event_cut))]
    seen: dict[tuple[str, str], str] = {}
    for item in inputs:
        for extent in survey(item, source, expressions):
            if (key := (extent.uuid, extent.tree)) in seen:
                warn(f"{item} is {seen[key]} again: its events count twice.", DataWarning)
            seen[key] = str(item)
            for chunk in chunks(extent, source, expressions=expressions, chunk_size=chunk_size):
                events = _events(chunk, track_fields, event_fields, cut, event_cut)
                if len(events):
                    yield _as_vectors(events, len(coordinates))


def _reference(name: str, source: Source) -> Expression:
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


def _events(
    chunk: Chunk,
    track_fields: dict[str, Expression],
    event_fields: dict[str, Expression],
    cut: Expression | None,
    event_cut: Expression | None,
) -> ak.Array:
    tracks = {name: chunk.per_track(expression) for name, expression in track_fields.items()}
    events = {name: chunk.per_event(expression) for name, expression in event_fields.items()}
    offsets = chunk.offsets
    if cut or event_cut:
        passed = chunk.event_mask(event_cut or "True")
        mask = chunk.track_mask(cut or "True") & np.repeat(passed, chunk.counts)
        offsets = masked_offsets(offsets, mask)[np.append(True, passed)]
        tracks = {name: values[mask] for name, values in tracks.items()}
        events = {name: values[passed] for name, values in events.items()}
    return ak.zip({"tracks": jagged(tracks, offsets), **events}, depth_limit=1)


def _as_vectors(events: ak.Array, dimensions: int) -> ak.Array:
    if dimensions < 2:
        return events
    from vector.backends.awkward import behavior

    tracks = ak.with_name(events["tracks"], f"Momentum{dimensions}D")
    fields = {name: events[name] for name in events.fields} | {"tracks": tracks}
    return ak.zip(fields, depth_limit=1, behavior=behavior)
