"""A second collection in a tree of its own, whose rows name their event by its number."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.chunk import Chunk
from anisoflow.read.columns import Calculator, Columns
from anisoflow.read.expressions.parse import parsed
from anisoflow.read.root.shapes import gathered
from anisoflow.read.root.shapes.event_range import EventRange, as_one_number
from anisoflow.read.source import Source


def columns_beside(tracks: Columns, given: Source) -> Columns:
    """Whichever of the two collections has no ``event_number`` takes the other's."""
    source = tracks.source
    if tracks.flat and not source.event_number:
        raise InputError("the tracks are not grouped by event_number. Use event_index")
    if not given.tree or given.event_index or given.counts:
        raise InputError(
            "to be matched by event_number they need a tree of their own that has those numbers. "
            "Set tree, and no event_index or counts"
        )
    keys = given.event_number or source.event_number
    if len(keys) != len(source.event_number or keys):
        raise InputError(f"event_number must list as many branches as {list(source.event_number)}")
    own = replace(given, event_number=keys, gather=True)
    columns = Columns(tracks.file, tracks.beside(given.tree).path, own)
    for each in (columns, _numbered(tracks, columns)):
        each.check(parsed(key).tree for key in each.source.event_number)
    return columns


def events_of(tracks: Chunk, columns: Columns, *, check: bool) -> EventRange:
    """Return the collection's rows for a chunk's events. ``check`` looks at the whole trees."""
    numbered = _numbered(tracks.columns, columns)
    if check:
        _check(numbered, columns)
    stored = Calculator(tracks.columns, tracks.stored.load)
    keys = [stored.compute(parsed(key).tree) for key in numbered.source.event_number]
    if any(key.offsets is not None and 0 in np.diff(key.offsets) for key in keys):
        raise InputError("an event without tracks has no number. Store each event as one entry")
    firsts = [key.data if key.offsets is None else key.data[key.offsets[:-1]] for key in keys]
    return gathered.events_numbered(columns, as_one_number(firsts), tracks.start, tracks.stop)


def _numbered(tracks: Columns, other: Columns) -> Columns:
    if tracks.source.event_number:
        return tracks
    source = replace(tracks.source, event_number=other.source.event_number, counts=None)
    return Columns(tracks.file, tracks.table.path, source)


def _check(tracks: Columns, other: Columns) -> None:
    source, mine, theirs = tracks.source, *map(gathered.event_places, (tracks, other))
    keys, joins = ", ".join(source.event_number), tracks.flat or source.split_blocks
    if not source.gather and len(mine.numbers) < (mine.runs if joins else tracks.table.entries):
        raise InputError(
            f"several events have the same {keys}, so their candidates cannot be told apart. Add "
            "the run to event_number, or read the files that were joined one by one"
        )
    if len(theirs.numbers) and np.isin(theirs.numbers, mine.numbers).mean() < 0.5:
        warn(
            f"Most of the candidates' events are not among those of the tracks, by {keys}, so "
            "those candidates are left out. Check event_number.",
            DataWarning,
        )
