"""Names for the parts of a cell, the block of doubles that a MultiCell histogram has per bin."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Field(NamedTuple):
    """One named sum, or array of sums, in a cell."""

    name: str
    shape: tuple[int, ...] = ()
    complex: bool = False

    @property
    def size(self) -> int:
        """The number of doubles."""
        return math.prod(self.shape) * (2 if self.complex else 1)


class Cell:
    """Fields laid end to end. The order is part of the job file format."""

    def __init__(self, *fields: Field) -> None:
        self.fields = {field.name: field for field in fields}
        self.starts: dict[str, int] = {}
        self.size = 0
        for field in fields:
            self.starts[field.name] = self.size
            self.size += field.size

    def view(self, cells: NDArray[np.float64], name: str) -> NDArray[Any]:
        """View one field of ``cells``, whose last axis runs along the cell."""
        field, start = self.fields[name], self.starts[name]
        part = cells[..., start : start + field.size]
        typed = part.view(np.complex128) if field.complex else part
        return typed.reshape(cells.shape[:-1] + field.shape)

    def doubles(self, terms: Mapping[str, Any]) -> list[Any]:
        """Lay out terms, given by field as nested lists. A field that is left out gets zeros."""
        doubles: list[Any] = [0] * self.size
        for name, nested in terms.items():
            field, start = self.fields[name], self.starts[name]
            flat = np.array(nested, dtype=object).ravel()
            parts = [x for z in flat for x in ((z.real, z.imag) if field.complex else (z.real,))]
            assert len(parts) == field.size, name
            doubles[start : start + field.size] = parts
        return doubles


# Every method's cells begin with these.
EVENT_TALLY = (
    Field("events"),
    Field("occupied"),  # events with a selected track
    Field("skipped"),  # selected tracks without an azimuth
    Field("tracks"),  # M, the number of reference tracks
    Field("tracks_squared"),
    Field("populated"),  # events with M >= 1
    Field("shared"),  # tracks that are both reference and of interest
    Field("event_weight"),  # this and the next two are over events with M >= 1
    Field("event_weight_squared"),
    Field("weighted_tracks"),  # event weight times M
    Field("flow_weighted"),  # events filled with a flow weight
    Field("own_subevents"),  # events whose sub-events were masks, not the eta gap
)
TRACK_TALLY = (
    Field("particles"),
    Field("particle_weight"),  # event weight times w'
    Field("weighted_pt"),  # the same times pT
)
