"""Plain histograms of the reference tracks, filled beside the sums to check an analysis by."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from anisoflow.analysis import cutflow
from anisoflow.analysis.binning import population_name
from anisoflow.engine.axes import count_into
from anisoflow.errors import DataWarning, warn
from anisoflow.labels import AXIS_LABELS
from anisoflow.planes import sums as plane_sums
from anisoflow.tracks.flat import Column

if TYPE_CHECKING:
    from anisoflow.analysis.config import Analysis
    from anisoflow.analysis.selection import Selection

# Fixed, like every default axis, so that jobs merge.
_TRACK_AXES = {"phi": (120, -math.pi, math.pi), "pt": (200, 0.0, 10.0), "eta": (120, -6.0, 6.0)}
_MOST_TRACKS = 20_000
_BEYOND_ANY_ANGLE = 13  # a little over two turns


class Monitors:
    """The histograms, by their names in a result file. Those of phi, pT and eta are optional."""

    def __init__(self, analysis: Analysis, *, of_tracks: bool = True) -> None:
        available = analysis.source.available if of_tracks else ()
        self.columns = [name for name in _TRACK_AXES if name in available]
        self._stored, self._planes = analysis.source.stored, analysis.planes
        self._percentiles = [axis for axis in analysis.event_axes if axis.most_central]
        axes = [
            *(
                hist.axis.Regular(*_TRACK_AXES[c], name=c, label=AXIS_LABELS[c])
                for c in self.columns
            ),
            hist.axis.Regular(_MOST_TRACKS, 0, _MOST_TRACKS, name="multiplicity", label="$M$"),
        ]
        self.histograms: dict[str, hist.Hist[Any]] = {
            **{f"monitor_{axis.name}": hist.Hist(axis) for axis in axes},
            **{population_name(axis.name): hist.Hist(axis.axis()) for axis in self._percentiles},
            **cutflow.book(
                analysis.cuts, analysis.candidates, weighted=bool(analysis.weights.expressions)
            ),
            **analysis.weights.monitors(),
            **{
                n: h
                for a in analysis.event_axes
                if a.shape
                for n, h in a.shape.book(a.name).items()
            },
            **{name: h for p in analysis.planes for name, h in plane_sums.book(p).items()},
        }

    def fill(self, selection: Selection) -> None:
        """Add one chunk."""
        chosen = selection.usable(selection.reference)
        for name in self.columns:
            count_into(self.histograms[f"monitor_{name}"], [Column(selection.values(name))], chosen)
        if "phi" in self._stored:
            _warn_of_placeholders(selection)
        self.histograms["monitor_multiplicity"].fill(selection.multiplicity + 0.5)
        for plane in self._planes:
            plane_sums.fill(plane, self.histograms, selection)
        for shape in selection.shapes.values():
            shape.fill(self.histograms)
        for axis in self._percentiles:
            column = selection.per_event(axis.name)
            known = ~np.isnan(column.values)  # An event without an estimator has no rank.
            population = self.histograms[population_name(axis.name)]
            count_into(population, [column], known, selection.event_weight)
        self.count(cutflow.EVENTS, selection.events_left)
        self.count(cutflow.TRACKS, selection.tracks_left)

    def count(self, cut_flow: str, left: Mapping[str, int]) -> None:
        """Add what was left after each cut."""
        histogram = self.histograms[cut_flow]
        histogram.view()[...] += [left[label] for label in histogram.axes[0]]


def _warn_of_placeholders(selection: Selection) -> None:
    """Ntuples mark a missing angle by a number such as -999, which is an angle like any other."""
    phi = selection.values("phi")
    far = (phi > _BEYOND_ANY_ANGLE) | (phi < -_BEYOND_ANY_ANGLE)
    if not far.any():
        return
    far &= selection.usable(selection.reference) | selection.usable(selection.poi)
    values, counts = np.unique(phi[far], return_counts=True)
    # Degrees, and angles that were never wrapped, take many values.
    for value in values[counts > 1] if len(values) <= 2 else ():
        warn(
            f"Some selected tracks have phi = {value:g}, which looks like a mark for a missing "
            f'value, but is taken as an angle. Cut them away, as with "abs(phi) < 13".',
            DataWarning,
        )
