"""A file of any `Format`, read a basket of events at a time from wherever a range begins."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read import pdg
from anisoflow.read.models import particles
from anisoflow.read.models.cursor import Cursor
from anisoflow.read.models.format import Format, FoundEvent
from anisoflow.read.models.formats import blaming
from anisoflow.read.models.index import Index, index_of
from anisoflow.read.models.stream import Stream
from anisoflow.read.models.trees import Baskets, Decoded, ParsedFile, ParsedTree
from anisoflow.read.root import guess
from anisoflow.read.root.layouts import model
from anisoflow.read.values import Values, masked_offsets, offsets_of

_TABLE = "tracks"
_FROM_PDG = {"charge": pdg.charge, "mass": pdg.mass}
# What a file with no events would have had.
_USUAL = {"event": 0, "impact_parameter": math.nan, "reaction_plane": math.nan}
_EVERY_PARTICLE = (
    "All final particles are tracks, spectators and neutrals too, but no nuclear remnants."
)


class SequentialFile(ParsedFile):
    def __init__(self, stream: Stream, kind: type[Format], known: Index | None = None) -> None:
        self.index = index = index_of(stream, kind, known)
        self.cut_off, self.warnings = index.cut_off, index.warnings
        self._reader = reader = kind(Cursor(stream, binary=kind.binary))
        self.title, self.assumptions, self.settings = (
            kind.title,
            reader.assumptions,
            reader.settings,
        )
        self._events: Iterator[FoundEvent] = reader.events()
        self._ahead = [next(self._events)] if index.edges[-1] else []
        self._entry = 0  # of the event that comes next

        names = list(reader.tracks([]).columns)
        reader.parses_all = False
        self._rare = set(names) - set(reader.tracks([]).columns)
        if kind.has_row_entries:
            tree, is_list = _TABLE, dict.fromkeys([*names, "block"], False)
            del is_list["line"]
        else:
            self.assumptions = (*self.assumptions, _EVERY_PARTICLE)
            of_events = [*(self._ahead[0].values if self._ahead else _USUAL), "event_weight"]
            is_list = {name: False for name in of_events if not name.startswith("_")}
            names += reader.from_pdg if "pdg" in names else ()
            tree, is_list = model.TREE, is_list | dict.fromkeys(names, True)
        baskets = Baskets(index.edges, self._decode)
        columns = {name: (listed, baskets) for name, listed in is_list.items()}
        table = ParsedTree(tree, index.edges[-1], columns)
        if kind.has_row_entries and self.cut_off:
            table = ParsedTree(tree, self._whole_rows(table), columns)
        super().__init__(table, index.uuid, stream.close)

    def _whole_rows(self, table: ParsedTree) -> int:
        """The rows before those of the last event, which may lack some."""
        if field := guess.event_number_field(table):
            start = int(field.edges[-3:][0])
            numbers = field.read(start, table.entries).data
            if len(others := np.flatnonzero(numbers != numbers[-1])):
                return start + int(others[-1]) + 1
        raise InputError(f"{self.cut_off}. Remove the rows of its last event")

    def _take(self, basket: int) -> list[FoundEvent]:
        edges, places, reader = self.index.edges, self.index.places, self._reader
        start = next(k for k in range(basket, -1, -1) if places[k])
        if not edges[start] <= self._entry <= edges[basket]:
            reader.cursor.seek(*places[start])
            self._events, self._ahead, self._entry = reader.events(), [], edges[start]
        events = []
        while self._entry < edges[basket + 1]:
            if not (event := self._ahead.pop() if self._ahead else next(self._events, None)):
                raise InputError("the file has changed since the run began. Start again")
            if self._entry >= edges[basket]:
                events.append(event)
            self._entry += event.rows.size if reader.has_row_entries else 1
        return events

    def _decode(self, basket: int) -> Decoded:
        events = self._take(basket)
        parsed = functools.cache(lambda in_full: self._parse(events, basket))

        def column(name: str) -> Values:
            self._reader.parses_all |= name in self._rare
            return parsed(self._reader.parses_all)(name)

        return column

    def _parse(self, events: list[FoundEvent], basket: int) -> Decoded:
        # What a damaged number gives is NaN or infinite.
        with blaming(type(self._reader), self._reader.cursor), np.errstate(all="ignore"):
            columns, final, faults = self._reader.tracks(events)
        if not self._reader.has_row_entries:
            values = [event.values for event in events]
            offsets = offsets_of(np.array([event.rows.size for event in events], dtype=np.int64))
            if "pdg" in columns and (remnants := particles.remnants(columns)).any():
                final = ~remnants if final is None else final & ~remnants
            if final is not None and not final.all():
                offsets = masked_offsets(offsets, final)
                columns = {name: column[final] for name, column in columns.items()}
        else:
            # The count of lines that are not rows steps up at each gap.
            lines = columns.pop("line")
            columns.setdefault("block", lines - np.arange(len(lines)) - self.index.edges[basket])

        @functools.cache
        def column(name: str) -> Values:
            if name in faults:
                raise InputError(faults[name])
            if self._reader.has_row_entries:
                return Values(columns[name])
            if name in columns:
                return Values(columns[name], offsets)
            if name in self._reader.from_pdg and "pdg" in columns:
                return Values(_FROM_PDG[name](columns["pdg"]), offsets)
            return _of_each_event(values, name)

        return column


def _of_each_event(values: Sequence[dict[str, float]], name: str) -> Values:
    lacking = 1.0 if name == "event_weight" else math.nan
    numbers = np.array([event.get(name, lacking) for event in values])
    if name == "impact_parameter":  # an afterburner has none, and writes -1
        numbers = np.where(numbers < 0, math.nan, numbers)
    if name == "empty_event":  # nor has it a projectile, so SMASH says that all its events missed
        has_beams = [not event.get("impact_parameter", 0) < 0 for event in values]
        numbers = np.logical_and(numbers, has_beams)
    return Values(numbers)
