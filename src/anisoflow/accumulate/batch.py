"""The arguments of one fill, checked and flattened before any sum is touched."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from anisoflow.accumulate.binning import Axis, axis_values
from anisoflow.accumulate.columns import Column, Columns, as_mask, as_numbers
from anisoflow.accumulate.fields import Fields
from anisoflow.errors import InputError
from anisoflow.kernels.block import Array
from anisoflow.kernels.tally import count
from anisoflow.tracks import kinematics

_FORMULAS: dict[str, list[tuple[Any, tuple[str, ...]]]] = {
    "pt": [(kinematics.pt_from_px_py, ("px", "py"))],
    "eta": [(kinematics.eta_from_pz, ("pt", "pz"))],
    "rapidity": [
        (kinematics.rapidity_from_eta, ("pt", "eta", "mass")),
        (kinematics.rapidity_from_pz, ("pt", "pz", "mass")),
        (kinematics.rapidity_from_energy, ("pz", "energy")),
    ],
}


def _both(a: Array | None, b: Array | None) -> Array | None:
    """Combine two masks, of which None selects everything."""
    return b if a is None else a if b is None else a & b


class Batch:
    """Flat columns. A mask that is None selects every track; a weight that is None is 1."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self._computed: dict[str, Array] = {}
        names = ["phi"] if fields.has("phi") else ["px", "py"]
        if not all(map(fields.has, names)):
            raise InputError(
                "No azimuth was found. Pass tracks whose records have phi, or px and py, "
                "or pass the angles as phi=."
            )
        self.columns = Columns(names[0], fields.stored(names[0]))
        coordinates = [self.columns.azimuth, *(self._stored(name) for name in names[1:])]
        self.azimuth = [as_numbers(*pair) for pair in zip(names, coordinates, strict=True)]
        self._present: Array | None = None
        for column in coordinates:
            self._present = _both(
                self._present, None if column.missing is None else ~column.missing
            )
        # A track with pT = 0 has no azimuth, whatever its phi says.
        has_pt = names == ["phi"] and fields.has("pt")
        self.pt = as_numbers("pt", self._stored("pt")) if has_pt else None

        self.reference: Array | None = None
        self.poi: Array | None = None
        self.eta: Array | None = None
        self.subevents: tuple[Array, Array] | None = None
        self.weight: Array | None = None
        self.flow_weights: list[Array | None] = []
        self.event_weight = np.ones(len(self.columns.counts))
        self.subsample_key: Array | None = None
        self.track_values: list[Column] = []
        self.event_values: list[Column | None] = []

    def _stored(self, name: str) -> Column:
        return self.columns.per_track(name, self.fields.stored(name))

    def _found(self, name: str, purpose: str) -> Column:
        """Return a quantity of each track. The usual ones are computed faster than by vector."""
        if not self.fields.has(name) and (values := self._derived(name)) is not None:
            return Column(values)
        return self.columns.per_track(name, self.fields.find(name, purpose))

    def _derived(self, name: str) -> Array | None:
        if name not in self._computed:
            for formula, needs in _FORMULAS.get(name, ()):
                if all(self.fields.has(need) for need in needs if need != "pt"):
                    arguments = [as_numbers(need, self._found(need, name)) for need in needs]
                    with np.errstate(all="ignore"):
                        self._computed[name] = formula(*arguments)
                    break
        return self._computed.get(name)

    def _mask(self, name: str, mask: Any) -> Array:
        return as_mask(name, self.columns.per_track(name, mask))

    def _numbers(self, name: str, values: Any) -> Array:
        return as_numbers(name, self.columns.per_track(name, values))

    def read_axes(self, track_axes: Sequence[Axis], event_axes: Sequence[Axis]) -> None:
        """Find each axis's values. None stands for a multiplicity that is still to be counted."""
        for axis in track_axes:
            column = self._found(axis.name, "the axis of that name")
            self.track_values.append(axis_values(axis, column))
        for axis in event_axes:
            if axis.name == "multiplicity" and self.fields.given(axis.name) is None:
                self.event_values.append(None)
                continue
            values = self.fields.find(axis.name, "the event axis of that name")
            column = self.columns.per_event(axis.name, values)
            if column.missing is not None:
                self.columns.missing_events |= column.missing
            self.event_values.append(axis_values(axis, column))

    def read_sides(self, subevents: Any) -> None:
        """Take the two sub-events from masks, or else read eta for the gap."""
        if subevents is None:
            self.eta = as_numbers("eta", self._found("eta", "eta_gap"))
            return
        if not isinstance(subevents, tuple | list) or len(subevents) != 2:
            raise InputError("subevents must be a pair of track masks: subevents=(a, b).")
        a, b = (self._mask("subevents", mask) for mask in subevents)
        if (shared := np.flatnonzero(a & b)).size:
            raise InputError(
                f"The two subevents share a track in event {self.columns.event_of(shared[0])}. "
                "Make the masks disjoint."
            )
        self.subevents = (a, b)

    def read_weights(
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
            given = [flow_weight.get(n) for n in harmonics]
            if any(f is not None for f in given):
                self.flow_weights = [
                    None if f is None else self._numbers("flow_weight", f) for f in given
                ]
        elif flow_weight is not None:
            self.flow_weights = [self._numbers("flow_weight", flow_weight)] * len(harmonics)
        if event_weight is not None:
            column = self.columns.per_event("event_weight", event_weight)
            self.event_weight = np.array(as_numbers("event_weight", column, single=False))
            if column.missing is not None:
                self.event_weight[column.missing & (self.columns.counts == 0)] = 0

    def read_subsample_key(self, key: Any) -> None:
        """Turn the key into 64 bits that do not depend on its type or on the other events."""
        column = self.columns.per_event("subsample_key", key)
        if column.labels is None:
            numbers = as_numbers("subsample_key", column, single=False)
        else:
            checksums = [zlib.crc32(label.encode()) for label in column.labels]
            numbers = np.array(checksums, dtype=np.float64)[column.values]
        self._refuse_per_event("subsample_key", np.where(self.columns.counts, numbers, 0))
        self.subsample_key = (numbers + 0.0).view(np.uint64)

    def select(self, reference: Any, poi: Any) -> None:
        """Read the masks, last, and leave out of them whatever is None in any input."""
        masks = [
            None if mask is None else self._mask(name, mask)
            for name, mask in (("reference", reference), ("poi", poi))
        ]
        if self.columns.missing_events.any():
            self._present = _both(self._present, self.columns.spread(~self.columns.missing_events))
        self.reference, self.poi = (_both(mask, self._present) for mask in masks)

    @cached_property
    def _has_azimuth(self) -> Array:
        usable = np.logical_and.reduce([np.isfinite(values) for values in self.azimuth])
        if len(self.azimuth) == 2:
            usable &= (self.azimuth[0] != 0) | (self.azimuth[1] != 0)
        return usable if self.pt is None else usable & (self.pt != 0)

    def usable(self, mask: Array | None) -> Array:
        """Return the tracks of ``mask`` that have an azimuth. This is not on the usual path."""
        return self._has_azimuth if mask is None else mask & self._has_azimuth

    def event_columns(self, axes: Sequence[Axis]) -> list[Column]:
        """Return the values of the event axes, with the multiplicity counted if it is one."""
        if all(column is not None for column in self.event_values):
            return self.event_values  # type: ignore[return-value]
        counts = count(self.columns.offsets, np.array(self.usable(self.reference)))
        return [
            axis_values(axis, Column(counts)) if column is None else column
            for axis, column in zip(axes, self.event_values, strict=True)
        ]

    def binned_pt(self, axes: Sequence[Axis]) -> Array:
        """Return the values of the axis "pt", or no values if there is none."""
        columns = dict(zip((axis.name for axis in axes), self.track_values, strict=False))
        column = columns.get("pt")
        usable = column is not None and column.labels is None
        return as_numbers("pt", columns["pt"] if usable else Column(np.empty(0)))

    def refuse_bad_weights(self, differential: bool) -> None:
        """Raise if a weight that would be used is NaN, None or infinite."""
        self._refuse_per_event("event_weight", self.event_weight)
        selections = [self.reference, self.poi] if differential else [self.reference]
        checks = [("flow_weight", f, [self.reference]) for f in self.flow_weights]
        for name, values, masks in [("weight", self.weight, selections), *checks]:
            if values is None or (finite := np.isfinite(values)).all():
                continue
            selected = np.logical_or.reduce([self.usable(mask) for mask in masks])
            if (bad := np.flatnonzero(selected & ~finite)).size:
                raise InputError(
                    f"{name} is {values[bad[0]]} on a selected track in event "
                    f"{self.columns.event_of(bad[0])}. Mend the weights, or cut those tracks."
                )

    def _refuse_per_event(self, name: str, values: Array) -> None:
        if (bad := np.flatnonzero(~np.isfinite(values) & ~self.columns.missing_events)).size:
            raise InputError(
                f"{name} is {values[bad[0]]} in event {bad[0]}. Mend it, or cut that event."
            )
