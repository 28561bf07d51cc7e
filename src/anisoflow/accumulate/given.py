"""The arguments of a call in Python as flat tracks, checked before any sum is touched."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from anisoflow.errors import InputError
from anisoflow.read.expressions.evaluate import evaluate
from anisoflow.read.expressions.functions import truth
from anisoflow.read.expressions.parse import parsed
from anisoflow.read.expressions.ranges import check_azimuth_bounds
from anisoflow.read.expressions.slips import check_slips
from anisoflow.read.expressions.syntax import Name
from anisoflow.read.expressions.tree_draw import compare_with_root
from anisoflow.read.values import Values, offsets_of
from anisoflow.tracks import kinematics
from anisoflow.tracks.flat import Array, Azimuth, Column, Tracks, both
from anisoflow.tracks.jagged import Shape
from anisoflow.tracks.records import Records


class GivenTracks(Tracks):
    """Awkward records of events x tracks, and ``keywords`` that take the place of their fields."""

    def __init__(self, tracks: Any, keywords: dict[str, Any]) -> None:
        self._records = records = Records(tracks, keywords)
        self._columns: dict[str, Column] = {}
        cartesian = not records.has("phi")
        if cartesian and not (records.has("px") and records.has("py")):
            raise InputError(
                "No azimuth was found. Pass tracks whose records have phi, or px and py, "
                "or pass the angles as phi=."
            )
        names = ["px", "py"] if cartesian else ["phi", "pt"] if records.has("pt") else ["phi"]
        self.shape = Shape(names[0], records.stored(names[0]))
        self.offsets, self._columns[names[0]] = self.shape.offsets, self.shape.first
        first, *second = (self.per_track(name, "the azimuth").numbers(name) for name in names)
        self.azimuth = Azimuth(first, second[0] if second else None, cartesian)
        for name in names[: 1 + cartesian]:
            if (missing := self._columns[name].missing) is not None:
                self.reference = self.poi = both(self.reference, ~missing)

    def per_track(self, name: str, purpose: str) -> Column:
        if name not in self._columns:
            derived = None if self._records.has(name) else self._derived(name)
            found = derived or self.shape.per_track(name, self._records.find(name, purpose))
            self._columns[name] = found
        return self._columns[name]

    def _derived(self, name: str) -> Column | None:
        """Compute one of the usual quantities, which is faster than asking ``vector``."""
        stored = frozenset(filter(self._records.has, kinematics.QUANTITIES))
        if (way := kinematics.ways_from(stored).get(name)) is None:
            return None
        arguments = [self.per_track(need, name).numbers(need) for need in way.needs]
        return Column(way.formula(*arguments))

    def per_event(self, name: str, purpose: str) -> Column | None:
        if name == "multiplicity" and self._records.given(name) is None:
            return None
        if self._is_formula(name):
            values = self._of_events(name, purpose)
            if values.offsets is None:
                return Column(np.broadcast_to(values.data, len(self)))
            raise InputError(f"{name} must be one number for each event, for {purpose}.")
        column = self.shape.per_event(name, self._records.find(name, purpose))
        if column.missing is not None:
            self.shape.missing_events |= column.missing
        return column

    def _is_formula(self, name: str) -> bool:
        """An axis may have any name, so only what is not found as it stands is taken apart."""
        if name.isidentifier() or self._records.has(name):
            return False
        try:
            return all(map(self._records.has, parsed(name).names))
        except InputError:
            return False

    def _of_events(self, expression: str, purpose: str) -> Values:
        """Evaluate on columns with a number or a list, of any length, for each event."""

        def look_up(name: Name) -> Values:
            if name.indices:
                raise InputError(f"Pass the element of {name.name} as a column, for {purpose}.")
            counts, column = self.shape.lists(name.name, self._records.find(name.name, purpose))
            offsets = None if counts is None else offsets_of(counts)
            return Values(column.numbers(name.name, single=False), offsets, name.name)

        return evaluate(parsed(expression).tree, look_up)

    def per_channel(self, expression: str, purpose: str) -> tuple[Array, Array]:
        return self._of_events(expression, purpose).as_lists(expression)

    def numbers(self, name: str, purpose: str) -> Array:
        return self.per_track(name, purpose).numbers(name)

    def passing(self, cut: str, purpose: str) -> Array:
        known: dict[str, Array] = {}

        def look_up(name: Name) -> Values:
            values, missing, labels = self.per_track(name.name, purpose)
            if labels is not None or name.indices:
                raise InputError(f"{name.name} must be one number for each track, for {purpose}.")
            if missing is not None:
                known[name.name] = ~missing
            return Values(values, self.offsets, name.name)

        expression = parsed(getattr(cut, "typed", cut))
        check_slips(expression, look_up, cut=True)
        compare_with_root(expression, [], look_up, cut=True, kinematic=False)
        check_azimuth_bounds(expression, [], {Name("phi"): 1.0}, look_up)
        passed = truth(evaluate(expression.tree, look_up).spread(self.offsets))
        return reduce(np.logical_and, known.values(), np.broadcast_to(passed, self.offsets[-1]))

    def mask(self, name: str, mask: Any) -> Array:
        return self.shape.per_track(name, mask).mask(name)

    def _numbers(self, name: str, values: Any) -> Array:
        return self.shape.per_track(name, values).numbers(name)

    def weigh(
        self, weight: Any, flow_weight: Any, event_weight: Any, harmonics: Sequence[int]
    ) -> None:
        """Read the three weights. A harmonic that a dict of flow weights leaves out has f = 1."""
        if weight is not None:
            self.weight = self._numbers("weight", weight)
        if isinstance(flow_weight, Mapping):
            if unknown := [n for n in flow_weight if n not in harmonics]:
                raise InputError(
                    f"flow_weight has the key {unknown[0]!r}, but the harmonics are "
                    f"{list(harmonics)}. Key it by those numbers."
                )
            given = {n: f for n, f in flow_weight.items() if f is not None}
            self.flow_weight = {n: self._numbers("flow_weight", f) for n, f in given.items()}
        elif flow_weight is not None:
            self.flow_weight = dict.fromkeys(harmonics, self._numbers("flow_weight", flow_weight))
        if event_weight is not None:
            column = self.shape.per_event("event_weight", event_weight)
            self.event_weight = np.array(column.numbers("event_weight", single=False))
            if column.missing is not None:
                self.event_weight[column.missing & (self.shape.counts == 0)] = 0

    def group(self, key: Any) -> None:
        """Read the key of the subsamples. Text becomes numbers that no other event affects."""
        column = self.shape.per_event("subsample_key", key)
        if column.labels is not None:
            checksums = np.array([zlib.crc32(label.encode()) for label in column.labels])
            column = Column(checksums[column.values])
        self.subsample_key = column.numbers("subsample_key", single=False)

    def select(self, reference: Any, poi: Any) -> None:
        """Read the masks."""
        present = self.reference
        self.reference, self.poi = (
            present if mask is None else both(present, self.mask(name, mask))
            for name, mask in (("reference", reference), ("poi", poi))
        )

    def close(self) -> None:
        """Leave out the events that are None in any input."""
        if self.shape.missing_events.any():
            self.missing_events = self.shape.missing_events
            present = self.shape.spread(~self.missing_events)
            self.reference, self.poi = both(self.reference, present), both(self.poi, present)
