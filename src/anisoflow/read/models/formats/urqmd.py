"""UrQMD's f13 and f14: output.f."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from anisoflow.read.models import particles
from anisoflow.read.models.cursor import Rows
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks
from anisoflow.read.models.numbers import numbers_in, parse_columns
from anisoflow.read.models.urqmd_codes import pdg_codes

_MAGIC = (b"UQMD", b"UrQMD   version")
_NAMES = (
    *("t", "x", "y", "z", "energy", "px", "py", "pz", "mass"),
    *("ityp", "iso3", "charge", "partner", "ncoll", "origin"),
)
_SNAPSHOT = re.compile(rb"(\d{1,18})\s+(-?\d{1,18})$")
_HEADER = {
    "file": rb"output_file\s*(\d\d)",
    "impact": rb"impact_parameter\S*:\s*(-?\d+\.\d\d)",
    "event": rb"event#\s*(\d{1,18})",
    "end": rb"total_time\S*:\s*(\d+)",
    "interval": rb"Delta\(t\)\S*:\s*(\d+\.\d*)",
    # CTOption 28 is the thirteenth of the second line of options.
    "spectators": rb"\nop[^\n]*\nop.{60}([ \d]{2}\d)",
}
_MAX_HEADER_LINES = 200
_HISTORIES = {15: "a collision history", 16: "a history of decays"}


class Urqmd(Format):
    title = "UrQMD"
    assumptions = (particles.LAST_SNAPSHOT, particles.ALONG_X, particles.UNTOUCHED)

    @staticmethod
    def recognises(head: bytes) -> bool:
        return head.lstrip().startswith(_MAGIC)

    def _header(self) -> dict[str, float]:
        cursor = self.cursor
        lines = [cursor.line()]
        if not lines[0].startswith(_MAGIC):
            raise cursor.unexpected(lines[0], "an event's header")
        while not lines[-1].startswith(b"pvec:"):
            lines.append(cursor.line())
            if not lines[-1] or len(lines) > _MAX_HEADER_LINES or lines[-1].startswith(_MAGIC):
                raise cursor.unexpected(lines[-1], "the rest of an event's header")
        text = b"\n".join(line[:300] for line in lines)
        found = {name: re.search(pattern, text) for name, pattern in _HEADER.items()}
        header = {name: float(m[1].split()[-1]) if m else math.nan for name, m in found.items()}
        if header["file"] in _HISTORIES:
            raise cursor.fault(
                f"the file is {_HISTORIES[int(header['file'])]}, {particles.NOT_FINAL}"
            )
        return header

    def events(self) -> Iterator[FoundEvent]:
        cursor = self.cursor
        last_time = None
        while cursor.peek():
            header = self._header()
            number = cursor.event = int(header["event"]) if header["event"] >= 0 else 0
            rows, time = Rows(), None
            while snapshot := _SNAPSHOT.match(cursor.peek()):
                cursor.line()
                counters = cursor.line()
                if not 0 < len(numbers_in(counters) or ()) < len(_NAMES) - 3:
                    raise cursor.unexpected(counters, "a line of counters")
                rows, time = cursor.rows(int(snapshot[1])), int(snapshot[2])
                if header["spectators"] == 2:
                    rows = self._with_uncounted(rows)
            if not cursor.peek().startswith(_MAGIC):
                # The file ends here, or in the next line. Was this the last snapshot?
                early = time is None or time < min(header["end"], last_time or math.inf)
                if time is None or (early and header["interval"] < header["end"]):
                    raise cursor.unexpected(cursor.line(), "a snapshot's count and time")
            cursor.event, last_time = None, time
            values = {"event": number, "impact_parameter": header["impact"], "reaction_plane": 0.0}
            yield FoundEvent(values, rows)

    def _with_uncounted(self, rows: Rows) -> Rows:
        """Spectators that are propagated apart are written, but left out of the count."""
        more = []
        while len(self.cursor.peek().split()) >= len(_NAMES) - 3:
            more.append(self.cursor.rows(1).text)
            self.cursor.check_count(rows.size + len(more))
        return Rows(b"".join([rows.text, *more]), rows.size + len(more), rows.line)

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        columns = parse_columns(events, self.needed(_NAMES), widths=_widths)
        columns["pdg"] = pdg_codes(columns["ityp"], columns["iso3"])
        untouched = (columns["ncoll"] <= 0) & (columns["origin"] == 0)
        columns["spectator"] = particles.spectators(events, columns["pdg"], untouched)
        return ParsedTracks(columns)


def _widths(row: bytes) -> list[int]:
    real = 16 if row[15:16].strip() and row[12:13] in b"E+-" else 24  # 24 in a build for the LHC
    if row[9 * real + 4 : 9 * real + 5].strip() and row[9 * real + 5 : 9 * real + 6] == b" ":
        return [*[real] * 9, 5, 3, 3, 6, 5, 4]  # before version 2.3
    origin = 4 if row[9 * real + 34 : 9 * real + 35].strip() else 10  # 10 with CTOption 41
    return [*[real] * 9, 11, 3, 3, 9, 5, origin]
