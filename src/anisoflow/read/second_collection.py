"""A second collection of the tracks' events, such as decay candidates, read chunk by chunk."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read import by_number
from anisoflow.read.chunk import Chunk, needed_branches
from anisoflow.read.columns import Branch, Calculator, Columns
from anisoflow.read.expressions.parse import parsed
from anisoflow.read.extents import CHUNK_SIZE
from anisoflow.read.root import shapes
from anisoflow.read.root.files import naming
from anisoflow.read.root.shapes.event_range import EventRange
from anisoflow.read.source import Source
from anisoflow.read.standard import NEEDS, STANDARD
from anisoflow.read.units import check_units
from anisoflow.read.values import Offsets, Values, joined, offsets_of


def columns_beside(tracks: Columns, given: Source) -> Columns:
    """Complete the collection's source from that of the tracks, whose events it shares."""
    source = tracks.source
    if source.oversampling or source.step or source.ensemble:
        raise InputError("candidates cannot be matched to events that are joined, or in time steps")
    grouping = (*(given.event_number or source.event_number), given.event_index, given.counts)
    own = {*given.track_columns, *given.stored}
    own |= {name for text in grouping if text for name in parsed(text).names}
    given = replace(
        given,
        momentum_unit=given.momentum_unit or source.momentum_unit,
        angle_unit=given.angle_unit or source.angle_unit,
        # Only their names: the tracks' chunk has their values.
        event_columns={name: "0" for name in source.event_columns if name not in own},
    )
    if source.event_number or given.event_number:
        return by_number.columns_beside(tracks, given)
    if tracks.flat and not source.event_trees:
        raise InputError(
            "counts alone does not tell to which event a candidate belongs. Group the tracks by "
            "event_number, or name a table of events in event_trees"
        )
    events = tracks.beside(source.event_trees[0]) if tracks.flat else tracks.table
    table = tracks.beside(given.tree) if given.tree else events
    indexed = bool(given.event_index or (given.counts and table is not events))
    inherited = () if tracks.flat or indexed else source.friends
    others = (events.path, *source.event_trees[tracks.flat :])
    completed = replace(
        given,
        friends=tuple(tree for tree in (*given.friends, *inherited) if tree != given.tree),
        event_trees=others[table is events :],
    )
    columns = Columns(tracks.file, table.path, completed)
    if columns.flat and not indexed:
        raise InputError(
            f"{columns.leader.field.name!r} has one value in each entry of {table.path!r}. For a "
            "table of candidates, set tree, and event_index to the branch with the event's row, "
            "or else event_number"
        )
    if (entries := shapes.count_entries(columns)) != events.entries:
        raise InputError(
            f"the trees {events.path!r} and {table.path!r} are not aligned: they have "
            f"{events.entries} and {entries} entries. Use trees of equal length"
        )
    return columns


def refuse_the_tracks_columns(columns: Columns, expression: str) -> None:
    """A standard column that the collection lacks must not be taken from a branch of that name."""
    for name in sorted(parsed(expression).names & {*STANDARD} - columns.source.available):
        raise InputError(f"{name} is not known for the candidates. In [candidates]: {NEEDS[name]}.")


def check_branches(wanted: Iterable[tuple[Source, Sequence[str]]], tracks: Columns) -> None:
    """Check, before any event is read, that a file has what these collections' expressions need."""
    for source, expressions in wanted:
        with naming("for [candidates]"):
            columns = columns_beside(tracks, source)
            for text in expressions:
                refuse_the_tracks_columns(columns, text)
            needed_branches(columns, list(map(parsed, expressions)))


class SecondCollection:
    """Gives the collection's own chunk for each chunk of tracks, while their file is open."""

    def __init__(self, given: Source) -> None:
        self._given = given
        self._position: tuple[Columns, int] | None = None

    def of(self, tracks: Chunk) -> Chunk:
        with naming(f"{tracks.place}, for [candidates]"):
            if first := self._position != (tracks.columns, tracks.start):
                self._columns = columns_beside(tracks.columns, self._given)
                stop = shapes.count_entries(self._columns)
                self._ranges = shapes.event_ranges(self._columns, tracks.start, stop, CHUNK_SIZE)
                self._latest: EventRange | None = None
            self._position = tracks.columns, tracks.stop
            if self._columns.source.event_number:
                events = by_number.events_of(tracks, self._columns, check=first)
            else:
                events = self._entries(tracks.start, tracks.stop)
        chunk = Chunk(f"{tracks.place}, for [candidates]", self._columns, events, ())
        chunk.calculator = _WithEventColumns(chunk, tracks)
        if first:
            check_units(chunk, self._columns.source, "candidates")
        return chunk

    def _entries(self, start: int, stop: int) -> EventRange:
        parts = list(self._parts(start, stop))

        def load(branch: Branch) -> Values:
            return joined([whole.load(branch).between(*ends) for whole, ends in parts])

        counts = np.concatenate([np.diff(whole.offsets)[slice(*ends)] for whole, ends in parts])
        return EventRange(start, stop, offsets_of(counts), load)

    def _parts(self, start: int, stop: int) -> Iterator[tuple[EventRange, tuple[int, int]]]:
        """Give the collection's ranges that hold these entries, which are cut elsewhere."""
        while start < stop:
            if self._latest is None or self._latest.stop <= start:
                following = next(self._ranges)
                self._latest = replace(following, load=functools.cache(following.load))
            whole, end = self._latest, min(self._latest.stop, stop)
            yield whole, (start - whole.start, end - whole.start)
            start = end


class _WithEventColumns(Calculator):
    """An event column such as ``sum(pt)`` is of the tracks, whichever collection uses it."""

    def __init__(self, chunk: Chunk, tracks: Chunk) -> None:
        super().__init__(chunk.columns, chunk.stored.load)
        self._tracks = tracks

    def _derive(self, column: str) -> Values:
        if column in self._columns.source.event_columns:
            return Values(self._tracks.per_event(column))
        return super()._derive(column)


class _RowNumbers(Branch):
    def read(self, start: int, stop: int) -> Values:
        return Values(np.arange(start, stop))


def rows_in_event(tracks: Chunk, event: Offsets, table_rows: Offsets) -> Offsets:
    """Find rows of the whole table of tracks among those of an event. -1 is one that it lacks."""
    stored, size = tracks.stored, tracks.columns.table.entries
    rows = stored.load(_RowNumbers(tracks.columns.leader.field, (), False)).data
    owner = np.repeat(np.arange(len(tracks)), np.diff(stored.offsets))
    keys = np.append(owner * size + rows, -1)  # An event's rows are in the order of the table.
    wanted = event * size + table_rows
    place = np.searchsorted(keys[:-1], wanted)
    return np.where((keys[place] == wanted) & (table_rows >= 0), place - stored.offsets[event], -1)


def rows_after_keep(tracks: Chunk, event: Offsets, rows: Offsets) -> Offsets:
    """Renumber stored rows of an event as the chunk has them. -1 is one that ``keep`` dropped."""
    if tracks.kept is None:
        return rows
    place = np.where(rows < 0, -1, tracks.stored.offsets[event] + rows)
    kept = np.append(tracks.kept, False)[place]
    return np.where(kept, offsets_of(tracks.kept)[place] - tracks.offsets[event], -1)
