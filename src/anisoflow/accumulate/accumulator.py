"""The base of every flow method: sums that behave as a boost-histogram does."""

from __future__ import annotations

import copy
import html
import math
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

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
from anisoflow.errors import DataWarning, InputError, suggestion, warn
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample
from anisoflow.store.sums import Layout, Sums, cells_view, widen

if TYPE_CHECKING:
    from anisoflow.accumulate.batch import Batch
    from anisoflow.kernels.block import Array, Block, Kernel
    from anisoflow.kernels.buffers import Buffers

PICKLE_VERSION = 1
MAIN_LABEL = "cumulants"
_SUBSAMPLE = "_subsample"


class Accumulator(ABC):
    """Sums over events, in bins and in jackknife subsamples.

    A method calls :meth:`_book` from its constructor, and supplies :meth:`_kernel` and
    :meth:`_results`. Its settings must be its constructor's keywords, as plain JSON values.
    """

    _method: ClassVar[str]
    __hash__ = None  # type: ignore[assignment]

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
    ) -> None:
        """Lay the sums out. ``settings["eta_gap"]``, if it is a number, asks for sub-events."""
        track_axes, event_axes = checked_axes(track_axes, event_axes)
        if fixed_multiplicity is not None:
            fixed_multiplicity = whole_number("fixed_multiplicity", fixed_multiplicity, 2, 10**6)
        self._settings = settings | {
            "fixed_multiplicity": fixed_multiplicity,
            "subsamples": whole_number("subsamples", subsamples, 2, 10_000),
        }
        if settings.get("eta_gap") is not None:
            self._settings["eta_gap"] = non_negative("eta_gap", settings["eta_gap"])
        self._harmonics, self._differential = tuple(harmonics), differential
        self._event_cell, self._track_cell = event_cell, track_cell
        subsample = hist.axis.Integer(0, subsamples, name=_SUBSAMPLE, flow=False)
        event_axes, track_axes = (tuple(map(copy.copy, axes)) for axes in (event_axes, track_axes))
        self._booked = {
            "events": Layout((*event_axes, subsample), event_cell.size),
            "tracks": Layout((*track_axes, *event_axes, subsample), track_cell.size),
        }
        self._refuse_oversize(self._booked)
        self._allocated: dict[str, Sums] | None = None
        self._provenance = store.Provenance()
        self._warned_of_skipped = False
        self._interrupted = False
        self._lock = threading.Lock()

    @abstractmethod
    def _kernel(
        self, block: Block, buffers: Buffers, event_cells: Array, track_cells: Array
    ) -> Kernel:
        """Return the function that adds events of ``block`` to the sums.

        The sums are ``event_cells[row, double]`` and ``track_cells[row, track bin, double]``.
        """

    @abstractmethod
    def _results(
        self, differential: bool, acceptance: Any = "subtract", errors: str = "jackknife"
    ) -> dict[str, Estimate]:
        """Return every integrated or differential result, under its name in a result file."""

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
    def _layouts(self) -> dict[str, Layout]:
        if self._allocated is None:
            return self._booked
        return {name: Layout.of(sums) for name, sums in self._allocated.items()}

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

    def _columns(self) -> set[str]:
        """Return the track fields that ``fill`` needs beside the azimuth and the axes."""
        return set() if self._settings.get("eta_gap") is None else {"eta"}

    def _sample(self) -> Sample:
        """Return the sums without their flow bins, in the form that estimates are made from."""
        events, tracks = (self._sums[name] for name in ("events", "tracks"))
        return Sample.of(events, tracks, self._event_cell, self._track_cell)

    def mean_pt(self) -> Estimate:
        """Return the mean pT of the particles of interest in each bin, with their weights."""
        if not self._differential or "pt" not in (axis.name for axis in self.track_axes):
            raise InputError("The mean pT needs differential flow, with a track axis named 'pt'.")
        return self._sample().mean_pt()

    def fill(
        self,
        tracks: Any = None,
        *,
        phi: Any = None,
        reference: Any = None,
        poi: Any = None,
        weight: Any = None,
        flow_weight: Any = None,
        event_weight: Any = None,
        subevents: Any = None,
        subsample_key: Any = None,
        threads: int | None = None,
        **axis_values: Any,
    ) -> Self:
        """Add events, and return the accumulator. If the input is refused, nothing changes.

        ``None`` tracks and events are left out. So are tracks without an azimuth (pT = 0, or an
        angle that is not finite), which are counted in :attr:`skipped`.

        Parameters
        ----------
        tracks : ak.Array, optional
            Events x tracks: records with ``phi``, or with ``px`` and ``py``.
        phi : array, optional
            The angles in radians, jagged or two-dimensional, in place of ``tracks``.
        reference, poi : array of bool, optional
            The tracks that define the flow, and the particles of interest whose differential flow
            is measured. By default, all. They may overlap in any way.
        weight : array, optional
            Corrects efficiency: it enters numerators and denominators.
        flow_weight : array, or dict of arrays by harmonic, optional
            The paper's w_j (Section II E): numerators only, reference tracks only.
        event_weight : array, optional
            Multiplies each event's terms in every numerator and denominator.
        subevents : pair of arrays of bool, optional
            Two disjoint masks to use in place of the sides of ``eta_gap``.
        subsample_key : array, optional
            Events with one key stay in one jackknife subsample, as the samples of one
            hydrodynamic event must. By default the key is a hash of the event's angles.
        threads : int, optional
            One by default; 0 uses every core, as in boost-histogram.
        **axis_values
            The values of each axis, by its name. Any other axis takes the field or ``vector``
            property of ``tracks``. Scalars and per-event values broadcast.

        Examples
        --------
        >>> import anisoflow as af
        >>> tracks = af.toy(100)
        >>> af.Cumulants().fill(tracks, reference=tracks.pt > 0.2).events
        100
        """
        # Numba takes a second to load, which merging and results need not pay.
        from anisoflow.accumulate.batch import Batch
        from anisoflow.accumulate.fields import Fields

        known = [*self.axes.name, *self._columns()]
        if unknown := [name for name in axis_values if name not in known]:
            hint = suggestion(unknown[0], [*known, *self.fill.__kwdefaults__])  # type: ignore[attr-defined]
            raise InputError(
                f"fill got {unknown[0]}=, but the axes are {list(self.axes.name)}.{hint}"
            )
        threads = 1 if threads is None else whole_number("threads", threads, 0, 1024)

        batch = Batch(Fields(tracks, {"phi": phi, **axis_values}))
        batch.read_axes(self.track_axes if self._differential else (), self.event_axes)
        if self._settings.get("eta_gap") is not None:
            batch.read_sides(subevents)
        elif subevents is not None:
            raise InputError("subevents= needs an accumulator with two sides: book eta_gap=0.")
        batch.read_weights(weight, flow_weight, event_weight, self._harmonics)
        if subsample_key is not None:
            batch.read_subsample_key(subsample_key)
        batch.select(reference, poi)
        batch.refuse_bad_weights(self._differential)
        self._refuse_unsupported(batch)

        with self._lock:
            skipped = self._add(batch, threads or _cores())
        if skipped and not self._warned_of_skipped:
            self._warned_of_skipped = True
            warn(
                f"{skipped} tracks were skipped because they have no azimuth (pT = 0, or an angle "
                "that is not finite). Any more are counted in `skipped`, with no further warning.",
                DataWarning,
            )
        return self

    def _refuse_unsupported(self, batch: Batch) -> None:  # noqa: B027
        """Raise if the fill has something that this method cannot use."""

    def _add(self, batch: Batch, threads: int) -> int:
        from anisoflow.accumulate.binning import Lookup, grown
        from anisoflow.accumulate.filling import Filling

        fixed = self._settings["fixed_multiplicity"]
        present = ~batch.columns.missing_events
        event_values = batch.event_columns(self.event_axes)
        growing = {
            axis.name: grown(axis, column, present)
            for axis, column in zip(self.event_axes, event_values, strict=True)
            if axis.traits.growth
        }
        for axis, column in zip(self.track_axes, batch.track_values, strict=False):
            if axis.traits.growth:
                known = True if column.missing is None else ~column.missing
                growing[axis.name] = grown(axis, column, batch.usable(batch.poi) & known)
        if growing:
            self._grow(growing)

        event_bin = present.astype(np.int32) - 1
        Lookup(self.event_axes, event_values).extend(slice(None), event_bin)
        rows = math.prod(axis.extent for axis in self._layouts["events"].axes)
        track_bins = math.prod(axis.extent for axis in self.track_axes)
        event_cells = cells_view(self._sums["events"]).T.reshape(rows, self._event_cell.size)
        track_cells = cells_view(self._sums["tracks"]).T.reshape(
            rows, track_bins, self._track_cell.size
        )
        filling = Filling(
            batch,
            event_bin,
            Lookup(self.track_axes, batch.track_values) if self._differential else None,
            batch.binned_pt(self.track_axes),
            self._settings["subsamples"],
            self._settings.get("eta_gap"),
            fixed,
            event_cells,
            track_cells,
            lambda block, buffers: self._kernel(block, buffers, event_cells, track_cells),
        )
        self._interrupted = True
        skipped = filling.run(threads)
        self._interrupted = False
        return skipped

    def _grow(self, axes: Mapping[str, Any]) -> None:
        wider = {
            name: layout._replace(axes=tuple(axes.get(axis.name, axis) for axis in layout.axes))
            for name, layout in self._layouts.items()
        }
        self._refuse_oversize(wider)
        for name, layout in wider.items():
            widen(self._sums[name], layout)

    def _refuse_oversize(self, layouts: Mapping[str, Layout]) -> None:
        doubles = sum(
            (layout.cells or 1) * math.prod(max(axis.extent, 1) for axis in layout.axes)
            for layout in layouts.values()
        )
        extents = {axis.name: axis.extent for axis in layouts["tracks"].axes[:-1]}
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
        projected = {}
        for label, sums in self._sums.items():
            kept = [name for name in names if name in sums.axes.name]
            kept.sort(key=lambda name: name in self._sums["events"].axes.name)
            projected[label] = sums.project(*kept, _SUBSAMPLE)
        return self._holding(projected, self._provenance)  # type: ignore[arg-type]

    def __getitem__(self, index: Any) -> Self:
        """Slice, rebin, sum or pick bins, as ``hist`` does."""
        named = indexing.by_name(index, self.axes.name)
        sums = {label: indexing.indexed(sums, named) for label, sums in self._sums.items()}
        provenance = self._provenance
        if any(axis.name in named for axis in self.event_axes):
            # Two slices of one job share its ledger, but need not share an event.
            provenance = store.Provenance(provenance.analysis, notes=provenance.notes)
        return self._holding(sums, provenance)

    __iter__ = None

    def _difference(self, other: Accumulator) -> str | None:
        return (
            store.settings_difference(self.settings, other.settings)
            or store.axis_difference(self.event_axes, other.event_axes)
            or store.axis_difference(self.track_axes, other.track_axes)
        )

    def __iadd__(self, other: Accumulator) -> Self:
        if not isinstance(other, Accumulator):
            return NotImplemented
        if difference := self._difference(other):
            raise InputError(f"Cannot add accumulators that differ: {difference}. Book them alike.")
        provenance = self._provenance + other._provenance
        for name, sums in other._sums.items():
            store.add_sums(self._sums[name], sums)
        self._provenance = provenance
        return self

    def __add__(self, other: Accumulator) -> Self:
        return self.copy().__iadd__(other)

    def __radd__(self, other: object) -> Self:
        # sum() starts from 0.
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Accumulator):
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
        restored = cls(**keywords)._holding(sums, provenance)
        if any(
            Layout.of(sums[name]).cells != want.cells for name, want in restored._booked.items()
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sums to a job file, which :func:`anisoflow.load` reads and ``hadd`` merges."""
        provenance = self._provenance
        job = store.Job(
            {"analysis": provenance.analysis, "accumulators": {MAIN_LABEL: self.settings}},
            {f"{MAIN_LABEL}/{name}": sums for name, sums in self._sums.items()},
            provenance.ledger,
            list(provenance.notes),
        )
        store.write_job(path, job)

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


def _cores() -> int:
    """Count the cores that this process may use, which on a batch node is not all of them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
