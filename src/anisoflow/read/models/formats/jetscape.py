"""JETSCAPE's final hadrons: JetScapeWriterFinalStateStream.cc."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from anisoflow.errors import DataWarning, warn
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks
from anisoflow.read.models.numbers import numbers_in, parse_columns

_NAMES = ("ID", "pdg", "status", "energy", "px", "py", "pz")
_KEYS = {"weight": "event_weight", "EPangle": "reaction_plane"}
_NO_ANGLE = -999
_MAGIC = re.compile(rb"\s*#\s*JETSCAPE_FINAL_STATE")
_EVENT = re.compile(rb"#\s*Event\s+(\d{1,18})\s(.*?)\bN_(hadrons|partons)\s+(\d{1,18})\b([^|]*)")
# Before version 2, a file opens with its first event. At first that had an angle, number and count.
_FIRST_VERSION = re.compile(rb"#\s*+(\S++)\s+Event\s*(\d{1,18})\s*ID\s+(\d{1,18})\s+pstat.*")


class Jetscape(Format):
    title = "JETSCAPE"
    from_pdg = ("charge", "mass")  # six digits of the energy do not give the mass
    assumptions = (
        "Every hadron is read but the holes, whose status is negative.",
        "The mass comes from the PDG code.",
        "EPangle is the reaction plane; JETSCAPE writes 0 where it has none.",
    )

    @staticmethod
    def recognises(head: bytes) -> bool:
        return bool(_MAGIC.match(head) or _opening(head[:1000].lstrip()))

    def events(self) -> Iterator[FoundEvent]:
        cursor, closed = self.cursor, False
        while line := cursor.line():
            if _MAGIC.match(line) or re.match(rb"#\s*sigmaGen", line):
                if b"QnVector" in line:
                    raise cursor.fault(
                        "the file holds flow vectors. Give the file of final hadrons"
                    )
                closed = not _MAGIC.match(line)
                continue
            if not (match := _opening(line)):
                raise cursor.unexpected(line, "an event's line")
            if match[3] == b"partons":
                raise cursor.fault("the file holds partons. Give the file of final hadrons")
            number, count = int(match[1]), int(match[4])
            cursor.event, closed = number, False
            cursor.check_count(count)
            rows = cursor.rows_until(b"#")
            if cursor.unended or (rows.size < count and not cursor.peek()):
                raise cursor.cut_off()
            # The count includes those that statusToSkip leaves out. The rows' own numbers do not.
            last = rows.text[rows.text.rfind(b"\n", 0, -1) + 1 :].split()[:1]
            if rows.size > count or (0 < rows.size < count and last != [b"%d" % (rows.size - 1)]):
                raise cursor.fault(
                    f"an event has {rows.size} rows, where its first line says {count}. Mend or "
                    "remove that event"
                )
            cursor.event = None
            yield FoundEvent(_values(match[2] + match[5]) | {"event": number}, rows)
        if not closed and _MAGIC.match(cursor.stream.head):
            self.warnings.append("it lacks its last line, so its job may have been killed")

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        columns = parse_columns(events, self.needed(_NAMES))
        final = columns["status"] >= 0
        if not final.all():
            warn(
                "JETSCAPE's holes (negative status) are left out, and are not subtracted, so the "
                "medium's response is counted too high at low pT.",
                DataWarning,
            )
        return ParsedTracks(columns, final)


def _opening(line: bytes) -> re.Match[bytes] | None:
    if old := _FIRST_VERSION.match(line):
        line = old.expand(rb"# Event \2 EPangle \1 N_hadrons \3")
    return _EVENT.match(line)


def _values(pairs: bytes) -> dict[str, float]:
    words = pairs.split()[:100]
    keys = (key.decode(errors="replace") for key in words[::2])
    numbers = ((numbers_in(word) or [math.nan])[0] for word in words[1::2])
    values = {_KEYS.get(key, key): number for key, number in zip(keys, numbers, strict=False)}
    if not values.get("centrality", 0) >= 0:
        del values["centrality"]
    if values.get("reaction_plane") == _NO_ANGLE:
        values["reaction_plane"] = math.nan
    return values
