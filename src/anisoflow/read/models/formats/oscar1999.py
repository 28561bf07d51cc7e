"""OSC1999A: SMASH's oscaroutput.cc, and osc99_event in UrQMD's output.f."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from anisoflow.errors import InputError
from anisoflow.read.models import particles
from anisoflow.read.models.cursor import Cursor, Rows
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks
from anisoflow.read.models.formats.oscar1997 import without_cluster_codes
from anisoflow.read.models.numbers import numbers_in, parse_columns

_NAMES = ("ID", "pdg", "status", "px", "py", "pz", "energy", "mass", "x", "y", "z", "t")
# The numbers in and out, whole numbers that label the event, and the rest.
_BLOCK = re.compile(rb"(\d{1,18})\s+(\d{1,18})((?:\s+\d{1,18}(?!\S)){0,2})((?:\s+\S+){0,7})$")
_FIELDS_OF_A_COLLISION = 6


class Oscar1999(Format):
    title = "OSC1999A"
    assumptions = (
        "The last block of an event is read, and its collisions are passed over.",
        "The reaction plane is taken to be at 0, unless an event gives its angle.",
    )

    @staticmethod
    def recognises(head: bytes) -> bool:
        return head.lstrip(b"# \t\r\n").startswith(b"OSC1999A")

    def __init__(self, cursor: Cursor) -> None:
        super().__init__(cursor)
        self.settings = {}  # Nothing in the file gives the unit.
        header = cursor.line()
        while cursor.peek().startswith(b"#"):
            header = header[:1000] + cursor.line().lower()
        if re.search(rb"#\s*(epos|nexus)", header):
            raise InputError(
                "EPOS's OSC1999A has particle codes of its own. Have EPOS write osc1997a or HepMC"
            )
        self._by_smash = b"smash" in header
        self._ends_with_impact = self._by_smash and b"impact_parameter" in header
        # Simple generators give the final state as what comes out of nothing: 0 N.
        self._out_is_final = b"final_id_p_x" in header and not self._by_smash

    def events(self) -> Iterator[FoundEvent]:
        cursor = self.cursor
        values: dict[str, float] = {}
        final: Rows | None = None
        blocks = 0
        while line := cursor.line():
            if line.startswith(b"#"):
                continue
            if not (match := _BLOCK.match(line)) or (rest := numbers_in(match[4])) is None:
                raise cursor.unexpected(line, "a block's numbers of particles in and out")
            ingoing, outgoing, labels = int(match[1]), int(match[2]), match[3].split()
            collides = (ingoing and outgoing) or 2 + len(labels + rest) >= _FIELDS_OF_A_COLLISION
            if not collides:
                # Only SMASH's ensembles are numbered as events, and begin before others end.
                begins = labels and int(labels[0]) != values.get("event", int(labels[0]))
                if begins and (ingoing or outgoing) and not self._by_smash:
                    raise cursor.unexpected(line, "the line '0 0' that ends an event")
                if labels:
                    values["event"] = cursor.event = int(labels[0])
                if self._by_smash and labels[1:]:
                    values["ensemble"] = int(labels[1])
                else:
                    rest = [*map(float, labels[1:]), *rest]
                values |= zip(("impact_parameter", "reaction_plane"), rest, strict=False)
            if ingoing or outgoing or collides or (self._ends_with_impact and not rest):
                rows = cursor.rows(ingoing + outgoing)
                is_final = not collides and (not outgoing or self._out_is_final)
                if is_final and outgoing and blocks:
                    raise cursor.unexpected(line, "the line '0 0' that ends an event")
                final, blocks = rows if is_final else None, blocks + 1
                continue
            if cursor.unended and rest and not re.search(rb"\.\d{3}$", line):
                raise cursor.cut_off()
            if blocks and final is None:
                raise cursor.fault(f"the event is only a collision history, {particles.NOT_FINAL}")
            cursor.event = None
            usual = {"impact_parameter": math.nan, "reaction_plane": 0.0}
            yield FoundEvent(usual | values, final or Rows())
            values, final, blocks = {}, None, 0
        if blocks:
            raise cursor.cut_off()

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        return ParsedTracks(without_cluster_codes(parse_columns(events, self.needed(_NAMES))))
