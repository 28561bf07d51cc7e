"""OSC1997A: osc_event and osc_vis in UrQMD's output.f. Many samplers write it too."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from anisoflow.errors import DataWarning, warn
from anisoflow.read.models import particles
from anisoflow.read.models.cursor import Cursor
from anisoflow.read.models.format import Arrays, Format, FoundEvent, ParsedTracks
from anisoflow.read.models.formats import ampt
from anisoflow.read.models.numbers import numbers_in, parse_columns

_MAGIC = re.compile(rb"[#\s]*+OSC(AR)?1997A")  # AMPT has the longer
_NAMES = ("ID", "pdg", "px", "py", "pz", "energy", "mass", "x", "y", "z", "t")
_EVENT = re.compile(rb"(\d{1,18})\s+(\d{1,18})((?:\s+\S+){0,6})$")
_CLUSTERS = 99


class Oscar1997(Format):
    title = "OSC1997A"
    assumptions = (particles.LAST_SNAPSHOT, "The event's angle is its reaction plane, in radians.")

    @staticmethod
    def recognises(head: bytes) -> bool:
        return bool(_MAGIC.match(head))

    def __init__(self, cursor: Cursor) -> None:
        super().__init__(cursor)
        self.settings = {}  # Nothing in the file gives the unit.
        self._by_ampt = self._pass_header().startswith(b"AMPT")

    def _pass_header(self) -> bytes:
        """Return the line of the model's name and the beams."""
        cursor = self.cursor
        cursor.line()
        if b"history" in cursor.line():
            raise cursor.fault(f"the file is a collision history, {particles.NOT_FINAL}")
        return b"" if _opening(cursor.peek()) else cursor.line()

    def events(self) -> Iterator[FoundEvent]:
        cursor = self.cursor
        while line := cursor.peek():
            if _MAGIC.match(line):  # files that were joined
                self._pass_header()
                continue
            cursor.line()
            if line.startswith((b"#", b"!")):
                continue
            if not (opening := _opening(line)):
                raise cursor.unexpected(line, "an event's number and count")
            number, count, (impact, angle, steps, step) = opening
            cursor.event = number
            rows = cursor.rows(count)
            if step < steps:  # with CTOption 55, UrQMD writes each time step
                if not (line := cursor.peek()):
                    raise cursor.cut_off()
                following = _opening(line)
                if not following or (following[0] == number and following[2][3] > step):
                    continue
            cursor.event = None
            yield FoundEvent(
                {"event": number, "impact_parameter": impact, "reaction_plane": angle}, rows
            )

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        columns = without_cluster_codes(parse_columns(events, self.needed(_NAMES)))
        return ParsedTracks(ampt.with_pdg_codes(columns) if self._by_ampt else columns)


def _opening(line: bytes) -> tuple[int, int, list[float]] | None:
    if not (match := _EVENT.match(line)) or (numbers := numbers_in(match[3])) is None:
        return None
    return int(match[1]), int(match[2]), [*numbers, *[math.nan] * 4][:4]


def without_cluster_codes(columns: Arrays) -> Arrays:
    """UrQMD's 99000 + type is no PDG code, and would be taken for a hadron's."""
    clusters = np.abs(columns["pdg"]) // 1000 == _CLUSTERS
    if clusters.any():
        warn(
            "UrQMD's clusters (99000 + type) have no PDG code, so they get pdg = 0 and NaN for a "
            "charge. Select them by 'cluster', which is their type, or by mass.",
            DataWarning,
        )
    columns["cluster"] = np.where(clusters, np.abs(columns["pdg"]) % 1000, 0)
    columns["pdg"] = np.where(clusters, 0, columns["pdg"])
    return columns
