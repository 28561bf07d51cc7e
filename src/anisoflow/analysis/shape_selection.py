"""The shapes of one chunk's events: their classes, and the tracks that must not be measured too."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from anisoflow.accumulate import sides
from anisoflow.analysis import shapes
from anisoflow.analysis.binning import Binning
from anisoflow.errors import DataWarning, warn
from anisoflow.methods.correlator_sums import CorrelatorSums
from anisoflow.planes import shape as distributions
from anisoflow.planes.of_tracks import tracks_in
from anisoflow.planes.plane import Plane, unpacked
from anisoflow.planes.stages import direction
from anisoflow.tracks.candidates import WithCandidates
from anisoflow.tracks.flat import Array, Tracks

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.analysis.selection import Selection


class ShapeSelection:
    """One axis on some events, whose tracks have been weighed."""

    def __init__(self, axis: Binning, selection: Selection, planes: Sequence[Plane]) -> None:
        assert axis.shape is not None
        shape, self._name, self._event_weight = axis.shape, axis.name, selection.event_weight
        #: The tracks that make the vector, if they are known.
        self._tracks: Array | None = None
        if shape.region is not None:
            self._tracks = selection.in_region(shape.region)
            self._vector = distributions.reduced_vector(selection, self._tracks, shape.harmonic)
        else:
            (plane,) = (plane for plane in planes if plane.name == shape.plane)
            self._vector = plane.vectors(selection)[plane.steps_done[-1]]
            self._tracks = tracks_in(plane, selection)
        columns = [selection.binned(each, per_event=True) for each in shape.within]
        self._row = distributions.rows_of([a.axis() for a in shape.within], columns, self._vector)

        edges, self._calibration = axis.axis().edges, shape.calibration
        #: What the axis is filled with: the middle of each event's class. NaN overflows.
        self.values = np.full(len(selection), edges[:2].mean())
        if found := shape.calibration:
            limits = unpacked(found["numbers"], found["width"])
            index = sum(np.abs(self._vector) >= column[self._row] for column in limits.T)
            middles = np.concatenate([[-np.inf], (edges[1:] + edges[:-1]) / 2, [np.inf]])
            self.values = np.where(np.isnan(limits[self._row, 0]), np.nan, middles[index])

    def fill(self, histograms: shapes.Histograms) -> None:
        """Add to the histograms of ``Shape.book``."""
        if self._calibration:
            fate = np.select([np.isnan(self._vector), np.isnan(self.values)], [1, 2])
            counts = np.bincount(fate, minlength=len(shapes.FATES))
            histograms[shapes.fates_name(self._name)].view()[...] += counts
            return
        lengths, directions = (histograms[name] for name in shapes.pass_names(self._name))
        distributions.count(lengths, self._row, self._vector, self._event_weight)
        used = self._row >= 0
        unit = direction(self._vector[used])
        terms = np.column_stack([np.ones(len(unit)), unit.real, unit.imag])
        np.add.at(distributions.by_row(directions), self._row[used], terms)

    def warn_of_overlap(
        self, section: str, sums: Accumulator, tracks: Tracks, subevents: Sequence[Array] | None
    ) -> None:
        """Warn if a method measures the flow of tracks by which the events were selected."""
        if (selecting := self._tracks) is None:
            return
        if isinstance(tracks, WithCandidates):
            selecting = tracks.with_parents(selecting)
        if (selecting & _measured(sums, tracks, subevents)).any():
            warn(
                f"[{section}] measures the flow of tracks by which [event_axes.{self._name}] "
                "selects events. A class then selects their noise as well, so its flow is not the "
                "true one. Keep reference and poi, or the sub-events, out of the region shape_of.",
                DataWarning,
            )


def _measured(sums: Accumulator, tracks: Tracks, subevents: Sequence[Array] | None) -> Array:
    """Return the tracks whose azimuths count in a method's results."""
    reference, poi = tracks.usable(tracks.reference), tracks.usable(tracks.poi) & sums._differential
    if isinstance(sums, CorrelatorSums):
        found = np.zeros(len(reference), bool)
        factors = {p for kind in sums._parts for part in kind for p in part if p.harmonic}
        for region, primed in {(p.region, bool(p.primes)) for p in factors}:
            if region not in sums._planes:
                cut = sums._regions.get(region)
                inside = tracks.for_roles([primed]).passing(cut, "") if cut else True
                found |= (poi if primed else reference) & inside
        return found
    if select := sides.regions(sums._settings, tracks, subevents):
        everything: Any = SimpleNamespace(tracks=slice(None))
        masks = select(everything)
        return reference & (masks[sides.SIDES[0]] | masks[sides.SIDES[1]]) | poi & masks[sides.ANY]
    return reference | poi
