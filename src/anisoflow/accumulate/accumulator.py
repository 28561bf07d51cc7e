"""The base of every flow method: binned sums that are filled from tracks."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from anisoflow.accumulate.binned import BinnedSums
from anisoflow.accumulate.settings import (
    FILL_KEYWORDS,
    whole_number,
)
from anisoflow.errors import DataWarning, InputError, suggestion, warn
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample
from anisoflow.store.sums import cells_view

if TYPE_CHECKING:
    from anisoflow.accumulate.batch import Batch
    from anisoflow.kernels.block import Array, Block, Kernel
    from anisoflow.kernels.buffers import Buffers


class Accumulator(BinnedSums, ABC):
    """Sums over events, in bins and in jackknife subsamples.

    A method calls :meth:`_book` from its constructor, and supplies :meth:`_kernel` and
    :meth:`_results`. Its settings must be its constructor's keywords, as plain JSON values.
    """

    _lean: ClassVar[bool] = False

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
            hint = suggestion(unknown[0], [*known, *FILL_KEYWORDS])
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

    def _refuse_unsupported(self, batch: Batch) -> None:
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
            self._lean,
            lambda block, buffers: self._kernel(block, buffers, event_cells, track_cells),
        )
        self._interrupted = True
        skipped = filling.run(threads)
        self._interrupted = False
        return skipped


def _cores() -> int:
    """Count the cores that this process may use, which on a batch node is not all of them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
