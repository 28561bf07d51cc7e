"""HepMC's two text formats: WriterAsciiHepMC2.cc, WriterAscii.cc and GenHeavyIon.cc of HepMC3.

pyhepmc builds each event's whole graph, which is slower than parsing its particles' lines.
"""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

from anisoflow.read.models import particles
from anisoflow.read.models.cursor import Cursor, Rows
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks
from anisoflow.read.models.numbers import numbers_in, parse_columns

_MOMENTA = ("px", "py", "pz", "energy", "mass")
_UNITS = {b"GEV": 1.0, b"MEV": 1000.0}
_EVENT = re.compile(rb"E +(-?\d{1,18}) ")
_UNSET = -1


class _HepMC(Format):
    assumptions = (
        "The particles with status 1 are read, and the first weight is the event's.",
        "What the heavy-ion record leaves unset is NaN.",
    )
    _names: ClassVar[tuple[str, ...]]

    def __init__(self, cursor: Cursor) -> None:
        super().__init__(cursor)
        if b"\nU " not in cursor.stream.head:  # Early versions give no unit.
            self.settings = {}

    @abstractmethod
    def _summary(self, line: bytes, text: bytes) -> tuple[bool, list[float], list[float]]:
        """Whether an event is whole, its weights, and its heavy-ion record."""

    def events(self) -> Iterator[FoundEvent]:
        cursor, closed = self.cursor, False
        while line := cursor.line():
            if not (match := _EVENT.match(line)):
                if line[:2] in (b"E ", b"P ", b"V ") or (cursor.unended and b"-END_" not in line):
                    raise cursor.unexpected(line, "an event's first line")
                closed = b"-END_EVENT_LISTING" in line or (closed and b"-START_" not in line)
                continue
            cursor.event, closed = int(match[1]), False
            rows = cursor.rows_until(b"E ", b"HepMC::")
            text, count = b"\n" + rows.text, cursor.initials.count(b"P")
            whole, weights, ions = self._summary(line, text)
            if cursor.unended or not (whole or cursor.peek()):
                raise cursor.cut_off()
            unit = _record(text, b"U ").strip()[:3].upper() or b"GEV"
            if not whole or unit not in _UNITS:
                raise cursor.fault(
                    "an event ends that lacks its unit, or the particles or vertices that it "
                    "announced. Mend or remove that event"
                )
            ions = ions if any(ions) else []  # Early versions write zeros where there is no record.
            ions = [math.nan if x == _UNSET else x for x in [*ions, *[_UNSET] * 11]]
            values = {
                "event": int(match[1]),
                "impact_parameter": ions[9],
                "reaction_plane": ions[10],
                "participants": ions[1] + ions[2],
                "event_weight": weights[0] if weights else 1.0,
                "_units_per_gev": _UNITS[unit],
            }
            cursor.event = None
            yield FoundEvent(values, Rows(rows.text, count, rows.line))
        if not closed:
            self.warnings.append("it lacks its last line, so its job may have been killed")

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        columns = parse_columns(events, self.needed(self._names), tag=b"P", ragged=True)
        units = particles.per_row(events, [event.values["_units_per_gev"] for event in events])
        columns |= {name: columns[name] / units for name in columns.keys() & _MOMENTA}
        return ParsedTracks(columns, columns.pop("status") == 1)


def _record(text: bytes, opening: bytes) -> bytes:
    """The rest of the first line that opens so, before the vertices and particles."""
    start = text.find(b"\n" + opening, 0, text.find(b"\nP "))
    return text[start + 1 + len(opening) : text.find(b"\n", start + 1)] if start >= 0 else b""


def _leading(record: bytes, count: int) -> list[float]:
    words = record.split(None, count)[:count]
    if (numbers := numbers_in(b" ".join(words))) and len(numbers) == len(words):
        return numbers
    return [(numbers_in(word) or [math.nan])[0] for word in words]


class HepMC2(_HepMC):
    title = "HepMC2"
    _names = ("ID", "pdg", *_MOMENTA, "status")

    @staticmethod
    def recognises(head: bytes) -> bool:
        return bool(re.search(rb"(?m)^HepMC::IO_GenEvent-START_EVENT_LISTING", head))

    def _summary(self, line: bytes, text: bytes) -> tuple[bool, list[float], list[float]]:
        # After the vertices come two beams, the random states and the weights, each list counted.
        words = line.split()[8:]
        if len(words) < 5 or not words[3].isdigit() or len(words[3]) > 6:
            return False, [], []
        weights = words[4 + int(words[3]) :]
        whole = words[0] == b"%d" % self.cursor.initials.count(b"V") and bool(weights)
        if (start := text.rfind(b"\nV ")) >= 0:
            promised = _leading(text[start + 2 : start + 1000], 8)[6:]
            whole &= len(promised) == 2 and sum(promised) == text.count(b"\nP ", start)
        return whole, _leading(b" ".join(weights[1:2]), 1), _leading(_record(text, b"H "), 11)


class HepMC3(_HepMC):
    title = "HepMC3"
    _names = ("ID", "", "pdg", *_MOMENTA, "status")

    @staticmethod
    def recognises(head: bytes) -> bool:
        return bool(re.search(rb"(?m)^HepMC::Asciiv3-START_EVENT_LISTING", head))

    def _summary(self, line: bytes, text: bytes) -> tuple[bool, list[float], list[float]]:
        whole = line.split()[3:4] == [b"%d" % self.cursor.initials.count(b"P")]
        # Version 3.0 wrote no tag. After the tag v1, two counts of spectators are left out.
        tag, _, record = (ions := _record(text, b"A 0 GenHeavyIon ").strip()).partition(b" ")
        numbers = _leading(record if tag.startswith(b"v") else ions, 11)
        if tag.startswith(b"v") and tag != b"v0":
            numbers[4:4] = [_UNSET, _UNSET]
        return whole, _leading(_record(text, b"W "), 1), numbers
