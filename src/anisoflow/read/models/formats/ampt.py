"""AMPT's ampt.dat: linana.f."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read.models import particles
from anisoflow.read.models.format import Arrays, Format, FoundEvent, ParsedTracks
from anisoflow.read.models.numbers import numbers_in, parse_columns

_NAMES = ("pdg", "px", "py", "pz", "mass", "x", "y", "z", "t")
# Event, run, count, b, six counts of participants, in later versions the plane's angle, and
# whatever a modified version adds.
_EVENT = re.compile(
    rb"(\d{1,9})\s+\d+\s+(\d{1,18})\s+(\d*\.\d+)\s+(\d{1,9})\s+(\d{1,9})(?:\s+\d+){4}"
    rb"(?:\s+(-?\d*\.\d+)|((?:\s++[-+.\dEe]++)++))?$"
)
_DEUTERON = 42


class Ampt(Format):
    title = "AMPT"
    assumptions = (
        "The reaction plane is taken to be at 0, unless an event gives its angle.",
        "A spectator is a nucleon with px = py = 0.",
    )

    @staticmethod
    def recognises(head: bytes) -> bool:
        first, second, *_ = [*head.lstrip().split(b"\n", 2), b""]
        if not (match := _EVENT.match(first.strip())):
            return False
        # There is no magic, so a table of ten columns must not pass.
        return int(match[2]) == 0 or len(numbers_in(second) or ()) <= len(_NAMES)

    def events(self) -> Iterator[FoundEvent]:
        cursor = self.cursor
        while line := cursor.line():
            if not (match := _EVENT.match(line)):
                raise cursor.unexpected(line, "an event's line of 10 or more numbers")
            number = cursor.event = int(match[1])
            values = {
                "event": number,
                "impact_parameter": float(match[3]),
                "reaction_plane": math.nan if match[7] else float(match[6] or 0),
                "participants": int(match[4]) + int(match[5]),
            }
            rows = cursor.rows(int(match[2]))
            cursor.event = None
            yield FoundEvent(values, rows)

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        columns = parse_columns(events, self.needed(_NAMES))
        pdg, px, py, pz, mass = (columns[name] for name in _NAMES[:5])
        if (mass < 0).any():
            raise InputError("a mass is negative, as if it were ampt_pert.dat. Give ampt.dat")
        columns["energy"] = np.sqrt(px**2 + py**2 + pz**2 + mass**2)
        columns["spectator"] = particles.is_nucleon(pdg) & (px == 0) & (py == 0)
        return ParsedTracks(with_pdg_codes(columns))


def with_pdg_codes(columns: Arrays) -> Arrays:
    pdg = columns["pdg"]
    return columns | {
        "pdg": np.where(abs(pdg) == _DEUTERON, np.sign(pdg) * particles.DEUTERON, pdg)
    }
