"""SMASH's binary: binaryoutput.cc of smash-transport/smash."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from anisoflow.read.models import particles
from anisoflow.read.models.cursor import Cursor, Rows
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks

_MAGIC = b"SMSH"
_VERSIONS = range(6, 11)
_PLAIN = "t:f8 x:f8 y:f8 z:f8 mass:f8 energy:f8 px:f8 py:f8 pz:f8 pdg:i4 ID:i4 charge:i4"
_EXTENDED = (
    " ncoll:i4 form_time:f8 xsecfac:f8 proc_id_origin:i4 proc_type_origin:i4 time_last_coll:f8"
    " pdg_mother1:i4 pdg_mother2:i4"
)
_MAX_NAME_BYTES = 1000


class SmashBinary(Format):
    title = "SMASH binary"
    binary = True

    @staticmethod
    def recognises(head: bytes) -> bool:
        return head.startswith(_MAGIC)

    def __init__(self, cursor: Cursor) -> None:
        super().__init__(cursor)
        cursor.take(len(_MAGIC))
        self._version, self._extended = self._header()
        fields = _PLAIN
        if self._extended:
            fields += _EXTENDED + " baryon_number:i4" * (self._version >= 8)
            fields += " strangeness:i4" * (self._version >= 9)
        self._record = np.dtype(
            [tuple(field.replace(":", ":<").split(":")) for field in fields.split()]
        )
        self.assumptions = (
            f"{particles.LAST_SNAPSHOT} Each ensemble is an event.",
            particles.ALONG_X,
            *[particles.UNTOUCHED] * self._extended,
        )

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.cursor.take(struct.calcsize(layout)))

    def _header(self) -> tuple[int, int]:
        version, variant, length = self._unpack("<HHI")
        if version not in _VERSIONS or length > _MAX_NAME_BYTES:
            raise self.cursor.fault(
                f"SMASH's binary format has version {version}, and those from {_VERSIONS[0]} to "
                f"{_VERSIONS[-1]} can be read. Have SMASH write Oscar2013"
            )
        if variant > 1:
            raise self.cursor.fault(
                "SMASH's custom binary format does not say what its columns are. Have SMASH write "
                "Oscar2013_bin, or ASCII"
            )
        self.cursor.take(length)
        return version, variant

    def events(self) -> Iterator[FoundEvent]:
        cursor, labelled = self.cursor, self._version >= 10
        last, singles = Rows(), 0
        while cursor.peek_bytes(1):
            tag = cursor.take(1)
            if tag == b"p":
                if labelled:
                    cursor.event = self._unpack("<ii")[0]
                (count,) = self._unpack("<I")
                cursor.check_count(count)
                # SMASH writes an ensemble's final state just before its end.
                last = Rows(cursor.take(count * self._record.itemsize), count)
                singles = singles + 1 if count == 1 else 0
            elif tag == b"f":
                if singles > 2:
                    raise cursor.fault(
                        f"the file lists particles as they enter a fluid, {particles.NOT_FINAL}"
                    )
                *label, impact = self._unpack("<iid" if labelled else "<id")
                flagged = self._version > 6 or cursor.peek_bytes(1) in (b"\0", b"\1")
                values = {
                    "event": label[0],
                    "ensemble": label[1] if labelled else 0,
                    "reaction_plane": 0.0,
                    "impact_parameter": impact,
                    "empty_event": flagged and cursor.take(1) != b"\0",
                }
                cursor.event = None
                yield FoundEvent(values, last)
                last, singles = Rows(), 0
            elif tag == b"i":
                raise cursor.fault(f"the file is a collision history, {particles.NOT_FINAL}")
            elif tag + cursor.take(3) != _MAGIC or self._header() != (
                self._version,
                self._extended,
            ):
                raise cursor.fault(
                    f"a block of the unknown kind {tag!r} begins. The file is damaged"
                )
        if last.size:
            raise cursor.cut_off()

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        records = np.frombuffer(b"".join([event.rows.text for event in events]), self._record)
        columns = {
            name: records[name].astype(np.float64 if records[name].dtype.kind == "f" else np.int64)
            for name in self._record.names or ()
        }
        if self._extended:
            untouched = (columns["ncoll"] == 0) & (columns["proc_type_origin"] == 0)
            columns["spectator"] = particles.spectators(events, columns["pdg"], untouched)
        return ParsedTracks(columns)
