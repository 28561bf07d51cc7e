"""Sums that add, slice, pickle and save as a boost-histogram does."""

from __future__ import annotations

import copy
import html
import math
import os
import threading
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import hist
import numpy as np

from anisoflow import store
from anisoflow.accumulate import indexing
from anisoflow.accumulate.settings import (
    checked_axes,
    non_negative,
    refuse_oversize,
    whole_number,
)
from anisoflow.cells import Cell
from anisoflow.errors import InputError
from anisoflow.labels import axis_label
from anisoflow.store.axes import axis_from_json, axis_to_json
from anisoflow.store.sums import OPTIONAL, Sums, SumsShape, cells_view, widen

PICKLE_VERSION = 1
MAIN_LABEL = "cumulants"
#: The name of the sums that have the track axes twice.
PAIRS = "pairs"
_SUBSAMPLE = "_subsample"


def second_axis(axis: Any) -> Any:
    """Return the axis of a pair's second particle: ``pt2`` for ``pt``."""
    name, label = f"{axis.name}2", axis_label(axis)
    return axis_from_json(axis_to_json(axis) | {"name": name, "label": f"second {label}"})


class BinnedSums:
    """Two MultiCell histograms, on the event axes and on all axes, that act as one."""

    _method: ClassVar[str]
    __hash__ = None  # type: ignore[assignment]
    #: For a slice: its own grouping when it was cut, and that of the whole.
    _cut_from = (-1, -1)

    def _book(
        self,
        track_axes: Sequence[Any],
        event_axes: Any,
        settings: dict[str, Any],
        event_cell: Cell,
        track_cell: Cell,
        *,
        harmonics: Sequence[int],
        differential: bool,
        fixed_multiplicity: int | None,
        subsamples: int,
        poi_in_gap: bool = False,
    ) -> None:
        """Lay the sums out. ``settings["eta_gap"]``, if it is a number, asks for sub-events."""
        track_axes, event_axes = checked_axes(track_axes, event_axes)
        if fixed_multiplicity is not None:
            fixed_multiplicity = whole_number("fixed_multiplicity", fixed_multiplicity, 2, 10**6)
        self._settings: dict[str, Any] = settings | {
            "fixed_multiplicity": fixed_multiplicity,
            "subsamples": whole_number("subsamples", subsamples, 2, 10_000),
        }
        if settings.get("eta_gap") is not None:
            self._settings["eta_gap"] = non_negative("eta_gap", settings["eta_gap"])
        if poi_in_gap:  # Absent unless it is used, so that jobs without it keep their fingerprint.
            if poi_in_gap != 1 or settings.get("eta_gap") is None:
                raise InputError("poi_in_gap is True or False, and needs eta_gap or sub-events.")
            self._settings["poi_in_gap"] = True
        self._harmonics, self._differential = tuple(harmonics), differential
        self._event_cell, self._track_cell = event_cell, track_cell
        self._survey_cells: dict[str, Cell] = {}
        subsample = hist.axis.Integer(0, subsamples, name=_SUBSAMPLE, flow=False)
        event_axes, track_axes = (tuple(map(copy.copy, axes)) for axes in (event_axes, track_axes))
        self._booked = {
            "events": SumsShape((*event_axes, subsample), event_cell.size),
            "tracks": SumsShape((*track_axes, *event_axes, subsample), track_cell.size),
        }
        self._refuse_oversize(self._booked)
        self._allocated: dict[str, Sums] | None = None
        self._provenance = store.Provenance()
        self._warned_of_skipped = False
        self._interrupted = False
        self._lock = threading.Lock()

    def _book_pairs(self, cell: Cell) -> None:
        """Add sums for each pair of track bins."""
        second = tuple(map(second_axis, self.track_axes))
        checked_axes((*self.track_axes, *second), self.event_axes)
        axes = (*self.track_axes, *second, *self._booked["events"].axes)
        self._pair_cell, self._booked[PAIRS] = cell, SumsShape(axes, cell.size)
        self._refuse_oversize(self._booked)

    def _book_survey(self, **cells: Cell) -> None:
        """Add sums by ``events`` and by ``tracks`` that only the acceptance correction uses."""
        self._survey_cells = cells
        for name, cell in cells.items():
            self._booked[name + OPTIONAL] = self._booked[name]._replace(cells=cell.size)
        self._refuse_oversize(self._booked)

    def _twice(self, by_axis: Mapping[str, Any]) -> dict[str, Any]:
        """Return what is given for the track axes, under the names of the second axes."""
        paired = [axis.name for axis in self.track_axes] if PAIRS in self._booked else []
        return {f"{name}2": item for name, item in by_axis.items() if name in paired}

    @property
    def _sums(self) -> dict[str, Sums]:
        if self._interrupted:
            raise InputError(
                "A fill of this accumulator was interrupted, so it holds an unknown part of "
                "those events. Call reset() and fill it again."
            )
        if self._allocated is None:
            self._allocated = {name: layout.empty() for name, layout in self._booked.items()}
        return self._allocated

    @property
    def _layouts(self) -> dict[str, SumsShape]:
        if self._allocated is None:
            return self._booked
        return {
            name: self._booked[name]._replace(axes=tuple(sums.axes))
            for name, sums in self._allocated.items()
        }

    @property
    def event_axes(self) -> tuple[Any, ...]:
        """The axes that take one value per event."""
        return self._layouts["events"].axes[:-1]

    @property
    def track_axes(self) -> tuple[Any, ...]:
        """The axes of differential flow."""
        return self._layouts["tracks"].axes[: -len(self.event_axes) - 1]

    @property
    def axes(self) -> hist.axis.NamedAxesTuple:
        """The event axes and then the track axes, as in every result."""
        return hist.axis.NamedAxesTuple((*self.event_axes, *self.track_axes))

    @property
    def settings(self) -> dict[str, Any]:
        """The name of the method, and its constructor's keywords other than the axes."""
        return {"method": self._method, **copy.deepcopy(self._settings)}

    @property
    def events(self) -> int:
        """The number of events filled, flow bins included."""
        return self._total("events")

    @property
    def tracks(self) -> int:
        """The number of reference tracks in those events."""
        return self._total("tracks")

    @property
    def skipped(self) -> int:
        """The number of selected tracks that were left out because they had no azimuth."""
        return self._total("skipped")

    def _total(self, name: str) -> int:
        if self._allocated is None:
            return 0
        return round(cells_view(self._sums["events"])[self._event_cell.starts[name]].sum())

    @property
    def _grouping(self) -> int:
        """A hash of the number of events in each subsample. A slice has that of the whole."""
        counts = cells_view(self._sums["events"])[self._event_cell.starts["events"]]
        own = zlib.crc32(counts.sum(axis=tuple(range(counts.ndim - 1))).tobytes())
        return self._cut_from[1] if own == self._cut_from[0] else own

    def _grow(self, axes: Mapping[str, Any]) -> None:
        axes = {**axes, **{name: second_axis(a) for name, a in self._twice(axes).items()}}
        wider = {
            name: layout._replace(axes=tuple(axes.get(axis.name, axis) for axis in layout.axes))
            for name, layout in self._layouts.items()
        }
        self._refuse_oversize(wider)
        for name, layout in wider.items():
            widen(self._sums[name], layout)

    def _refuse_oversize(self, layouts: Mapping[str, SumsShape]) -> None:
        doubles = sum(
            (layout.cells or 1) * math.prod(max(axis.extent, 1) for axis in layout.axes)
            for layout in layouts.values()
        )
        extents = {
            axis.name: axis.extent for axis in layouts.get(PAIRS, layouts["tracks"]).axes[:-1]
        }
        refuse_oversize(extents, self._settings["subsamples"], doubles)

    def _holding(self, sums: dict[str, Sums] | None, provenance: store.Provenance) -> Self:
        """Return an accumulator with these settings that holds, and does not copy, ``sums``."""
        new = object.__new__(type(self))
        vars(new).update(vars(self), _allocated=sums, _provenance=provenance)
        new._lock = threading.Lock()
        return new

    def copy(self) -> Self:
        """Return an independent copy."""
        if self._allocated is None:
            return self._holding(None, self._provenance)
        return self._holding({name: s.copy() for name, s in self._sums.items()}, self._provenance)

    __copy__ = copy

    def reset(self) -> Self:
        """Empty the sums, and return the accumulator."""
        for sums in (self._allocated or {}).values():
            cells_view(sums)[...] = 0
        self._provenance = store.Provenance()
        self._warned_of_skipped = self._interrupted = False
        return self

    def project(self, *axes: str | int) -> Self:
        """Keep only these axes, and sum over the others, their flow bins included.

        Event axes always come before track axes. To leave the flow bins out of a sum, index with
        ``slice(0, len, sum)`` instead.
        """
        names = [indexing.axis_name(axis, self.axes.name) for axis in axes]
        names += self._twice(dict.fromkeys(names))
        projected = {}
        for label, sums in self._sums.items():
            kept = [name for name in names if name in sums.axes.name]
            kept.sort(key=lambda name: name in self._sums["events"].axes.name)
            projected[label] = sums.project(*kept, _SUBSAMPLE)
        return self._holding(projected, self._provenance)

    def __getitem__(self, index: Any) -> Self:
        """Slice, rebin, sum or pick bins, as ``hist`` does."""
        named = indexing.by_name(index, self.axes.name)
        named |= self._twice(named)
        sums = {label: indexing.indexed(sums, named) for label, sums in self._sums.items()}
        provenance = self._provenance
        if any(axis.name in named for axis in self.event_axes):
            # Two slices of one job share its ledger, but need not share an event.
            provenance = store.Provenance(provenance.analysis, notes=provenance.notes)
        part = self._holding(sums, provenance)
        part._cut_from = BinnedSums._cut_from
        part._cut_from = (part._grouping, self._grouping)
        return part

    __iter__ = None

    def _difference(self, other: BinnedSums) -> str | None:
        return (
            store.settings_difference(self.settings, other.settings)
            or store.axis_difference(self.event_axes, other.event_axes)
            or store.axis_difference(self.track_axes, other.track_axes)
        )

    def __iadd__(self, other: BinnedSums) -> Self:
        if not isinstance(other, BinnedSums):
            return NotImplemented
        if difference := self._difference(other):
            raise InputError(f"Cannot add accumulators that differ: {difference}. Book them alike.")
        provenance = self._provenance + other._provenance
        for name, sums in other._sums.items():
            store.add_sums(self._sums[name], sums)
        self._provenance = provenance
        return self

    def __add__(self, other: BinnedSums) -> Self:
        return self.copy().__iadd__(other)

    def __radd__(self, other: object) -> Self:
        # sum() starts from 0.
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BinnedSums):
            return NotImplemented
        return (
            self._difference(other) is None
            and all(
                (not mine.traits.growth or mine == theirs)
                for mine, theirs in zip(self.axes, other.axes, strict=True)
            )
            and all(
                np.array_equal(cells_view(sums), cells_view(other._sums[name]))
                for name, sums in self._sums.items()
            )
        )

    @classmethod
    def _restore(
        cls, settings: Mapping[str, Any], sums: dict[str, Sums], provenance: store.Provenance
    ) -> Self:
        """Rebuild an accumulator around sums that were stored."""
        keywords = {name: value for name, value in settings.items() if name != "method"}
        restored = cls(**keywords)._holding(sums := dict(sums), provenance)
        for name, cell in restored._survey_cells.items():
            # Older jobs have no survey, so in a merger it may lack bins that their axes grew.
            shape, found = SumsShape(tuple(sums[name].axes), cell.size), sums.get(name + OPTIONAL)
            if found is None or tuple(found.axes) != shape.axes:
                empty = shape.empty()
                sums[name + OPTIONAL] = empty if found is None else store.add_sums(empty, found)
        if any(
            SumsShape.of(sums[name]).cells != want.cells for name, want in restored._booked.items()
        ):
            raise InputError("The stored sums do not fit their settings. Fill them again.")
        return restored

    def __getstate__(self) -> dict[str, Any]:
        provenance = self._provenance
        return {
            "version": PICKLE_VERSION,
            "settings": self.settings,
            "sums": {name: store.pack(sums) for name, sums in self._sums.items()},
            "analysis": provenance.analysis,
            "ledger": provenance.ledger.to_rows(),
            "notes": list(provenance.notes),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > PICKLE_VERSION:
            raise InputError(
                f"This pickled accumulator has format version {state['version']}, and this "
                f"anisoflow reads up to version {PICKLE_VERSION}. Upgrade anisoflow."
            )
        ledger = store.Ledger.from_rows(state["ledger"])
        provenance = store.Provenance(state["analysis"], ledger, tuple(state["notes"]))
        sums = {name: store.unpack(packed) for name, packed in state["sums"].items()}
        vars(self).update(vars(self._restore(state["settings"], sums, provenance)))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the sums to a job file, which :func:`anisoflow.load` reads and ``hadd`` merges.

        It replaces an earlier job file, but any other file only with ``overwrite=True``.
        """
        provenance = self._provenance
        job = store.Job(
            {"analysis": provenance.analysis, "accumulators": {MAIN_LABEL: self.settings}},
            {f"{MAIN_LABEL}/{name}": sums for name, sums in self._sums.items()},
            provenance.ledger,
            list(provenance.notes),
        )
        store.write_job(path, job, overwrite=overwrite)

    def _described(self) -> list[tuple[str, str]]:
        settings = [(name, repr(value)) for name, value in self._settings.items()]
        return [("event_axes", repr(list(self.event_axes))), *settings]

    def __repr__(self) -> str:
        arguments = [*map(repr, self.track_axes), *map("=".join, self._described())]
        events = "interrupted" if self._interrupted else f"{self.events} events"
        return f"{type(self).__name__}(\n  " + ",\n  ".join(arguments) + f")  # {events}"

    def _repr_html_(self) -> str:
        counts = [(name, f"{getattr(self, name):,}") for name in ("events", "tracks", "skipped")]
        rows = [*counts, ("track axes", repr(list(self.track_axes))), *self._described()]
        body = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in rows
        )
        return f"<table><caption>{type(self).__name__}</caption>{body}</table>"
