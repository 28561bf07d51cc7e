"""Event shapes: the length of a reduced flow vector, and its percentiles within bins of events.

A first pass counts events in fine bins of log q, so that its parts add exactly.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import hist
import numpy as np

from anisoflow.accumulate.settings import checked_axes, whole_number
from anisoflow.engine.axes import axis_values
from anisoflow.errors import InputError, suggestion
from anisoflow.planes.definition import MAX_HARMONIC
from anisoflow.planes.plane import flat_bins
from anisoflow.read.expressions.parse import parsed
from anisoflow.store import axis_difference
from anisoflow.tracks.flat import Array, Column, Tracks

_BINS_PER_DECADE = 250
#: Either side of 1. Tracks give a q near 1, but a stored vector has any unit.
DECADES_OF_TRACKS, DECADES_OF_PLANES = 2, 8
_MOST_BINS = 1 << 25


def reduced_vector(tracks: Tracks, chosen: Array | None, harmonic: int) -> Array:
    """Return Q / sqrt(sum of w^2) of the chosen tracks. It takes two of them, and is else NaN."""
    chosen = tracks.usable(chosen)
    if tracks.weight is not None:
        tracks.require_finite("weight", tracks.weight, [chosen])
        chosen = chosen & (tracks.weight != 0)
    rows = np.flatnonzero(chosen)
    counts = np.diff(np.searchsorted(rows, tracks.offsets))
    phi = tracks.azimuth.of(rows).angles().astype(float)
    weight = np.ones(len(rows)) if tracks.weight is None else tracks.weight[rows].astype(float)
    event = np.repeat(np.arange(len(tracks)), counts)
    x, y, squares = (
        np.bincount(event, weight * term, len(tracks))
        for term in (np.cos(harmonic * phi), np.sin(harmonic * phi), weight)
    )
    return (x + 1j * y) * np.where(counts > 1, squares, np.nan) ** -0.5


def book(within: Sequence[Any], decades: int) -> hist.Hist[Any]:
    """Return the empty distribution of log10(q) in each bin."""
    axis = hist.axis.Regular(
        2 * decades * _BINS_PER_DECADE, -decades, decades, name="_log_q", flow=False
    )
    if axis.size * math.prod(each.extent for each in within) > _MOST_BINS:
        raise InputError(
            f"Events cannot be ranked within {' x '.join(f'{a.size} {a.name}' for a in within)} "
            f"bins: the limit is {_MOST_BINS // axis.size}. Give fewer bins, as within."
        )
    return hist.Hist(axis, *within)


def by_row(histogram: hist.Hist[Any]) -> Array:
    """Return a view as [flat bin of the events, bin of the first axis]."""
    return np.asarray(histogram.view(flow=True)).T.reshape(-1, histogram.axes[0].extent)


def rows_of(axes: Sequence[Any], columns: Sequence[Column], vector: Array) -> Array:
    """Return each event's flat bin, or -1 if it has no vector."""
    return flat_bins(axes, list(map(axis_values, axes, columns)), np.isfinite(vector))


def _place(distribution: hist.Hist[Any], vector: Array) -> Array:
    """Return how many fine bins lie below each vector's length."""
    axis = distribution.axes[0]
    place = (np.log10(np.abs(vector) + 1e-300) - axis.edges[0]) * _BINS_PER_DECADE
    return np.clip(place, 0, axis.size - 0.5)


def count(distribution: hist.Hist[Any], row: Array, vector: Array, weight: Array | None) -> None:
    """Add some events."""
    used = row >= 0
    at = row[used], _place(distribution, vector[used]).astype(int)
    np.add.at(by_row(distribution), at, 1 if weight is None else weight[used])


def _cumulative(distribution: hist.Hist[Any]) -> Array:
    """Return the percentile of each fine edge in each row; NaN in a row without events."""
    below = np.pad(np.cumsum(by_row(distribution), axis=1), [(0, 0), (1, 0)])
    total = np.where(below[:, -1:] > 0, below[:, -1:], np.nan)
    # Negative event weights must not put a larger q in a lower class.
    return 100 * np.maximum.accumulate(below / total, axis=1).clip(0, 1)


def boundaries(distribution: hist.Hist[Any], percentiles: Sequence[float]) -> Array:
    """Return q as [row, percentile]. Between two fine edges, events are taken to be even."""
    below, axis = _cumulative(distribution), distribution.axes[0]
    rows, found = np.arange(len(below)), []
    for percentile in percentiles:
        if percentile in (0, 100):  # Other events than those counted may lie further out.
            found.append(below[:, 0] + (np.inf if percentile else 0))
            continue
        index = np.maximum((below < percentile).sum(axis=1), 1) - 1
        low, high = below[rows, index], below[rows, index + 1]
        place = index + (percentile - low) / (high - low)
        found.append(10 ** (axis.edges[0] + place / _BINS_PER_DECADE))
    return np.stack(found, axis=1)


class EventShape:
    """The percentiles of the reduced flow vector, to select events by their shape.

    An event has q = \\|sum of w exp(i n phi)\\| / sqrt(sum of w^2), over the tracks of a region.
    Fill this with all the events, and then give each one's :meth:`percentile` to an event axis of
    any accumulator. Use it where the events are arrays; for files, a configuration has
    ``shape_of``. Parts add with ``+``, so a coffea processor may return them.

    The region must share no track with those whose flow is measured, or the selection picks out
    their noise.

    Parameters
    ----------
    region : str
        A cut on the tracks, such as ``"abs(eta) < 0.4"``.
    harmonic : int
    within : sequence of hist axes
        An event is ranked among those in its own bin, usually a narrow one of centrality.

    Examples
    --------
    >>> import hist
    >>> import anisoflow as af
    >>> tracks = af.toy(2000, 600, v2=0.08, fluctuations={2: 0.04}, seed=1)
    >>> shape = af.EventShape("eta < 0").fill(tracks)
    >>> flow = af.Cumulants(event_axes=[hist.axis.Variable([0, 20, 80, 100], name="q2")])
    >>> _ = flow.fill(tracks[tracks.eta > 0], q2=shape.percentile(tracks))
    >>> flow.vn(2).value.round(2)
    array([0.06, 0.09, 0.13])
    """

    def __init__(self, region: str, harmonic: int = 2, *, within: Any = ()) -> None:
        if not isinstance(region, str):
            raise InputError(
                f'The region must be a cut in text, such as "eta < 0": not {region!r}.'
            )
        parsed(region)
        self._region, self._harmonic = region, whole_number("harmonic", harmonic, 1, MAX_HARMONIC)
        axes = checked_axes((), within)[1]
        for axis in (axis for axis in axes if axis.traits.growth):
            raise InputError(f"The axis {axis.name!r} of within cannot grow. Give it all its bins.")
        self._distribution = book(axes, DECADES_OF_TRACKS)

    def _read(
        self, tracks: Any, weight: Any, event_weight: Any, columns: dict[str, Any]
    ) -> tuple[Array, Array, Array | None]:
        from anisoflow.accumulate.given import GivenTracks  # Awkward is slow to import.

        axes = self._distribution.axes[1:]
        known = ["phi", *(axis.name for axis in axes), *parsed(self._region).names]
        for name in columns.keys() - known:
            hint = suggestion(name, [*known, "weight", "event_weight"])
            raise InputError(f"EventShape has no use for {name}=.{hint}")
        given = GivenTracks(tracks, columns)
        given.weigh(weight, None, event_weight, ())
        chosen = given.passing(self._region, "the region")
        values = [given.per_event(axis.name, "the axis of that name") for axis in axes]
        if None in values:
            raise InputError("EventShape does not know the reference tracks. Pass multiplicity=.")
        given.close()
        given.reference = chosen
        given.require_finite_weights(differential=False)
        vector = reduced_vector(given, chosen, self._harmonic)
        return rows_of(axes, list(filter(None, values)), vector), vector, given.event_weight

    def fill(
        self, tracks: Any = None, *, weight: Any = None, event_weight: Any = None, **columns: Any
    ) -> Self:
        """Add events. The arguments are those of :meth:`Cumulants.fill`."""
        count(self._distribution, *self._read(tracks, weight, event_weight, columns))
        return self

    def percentile(self, tracks: Any = None, *, weight: Any = None, **columns: Any) -> Array:
        """Return each event's percentile, from 0 for the smallest q up to 100.

        It is NaN for an event with fewer than two tracks in the region, or in a bin of ``within``
        that was not filled.
        """
        if not self._distribution.values(flow=True).any():
            raise InputError(
                f"This EventShape has no event with two tracks in {self._region!r}. Fill it first."
            )
        row, vector, _ = self._read(tracks, weight, None, columns)
        found, used = np.full(len(row), np.nan), row >= 0
        place, below = _place(self._distribution, vector[used]), _cumulative(self._distribution)
        low, high = (below[row[used], place.astype(int) + step] for step in (0, 1))
        found[used] = low + place % 1 * (high - low)
        return np.minimum(found, 100 - 1e-6)  # An axis does not include its upper edge.

    def __add__(self, other: EventShape) -> Self:
        if not isinstance(other, EventShape):
            return NotImplemented
        mine, theirs = self._distribution, other._distribution
        same = (self._region, self._harmonic) == (other._region, other._harmonic)
        if not same or axis_difference(mine.axes, theirs.axes):
            raise InputError(f"Cannot add {self!r} and {other!r}. Book them alike.")
        total = copy.copy(self)
        total._distribution = mine + theirs
        return total

    def __radd__(self, other: object) -> Self:
        return copy.deepcopy(self) if isinstance(other, int) and other == 0 else NotImplemented

    def __repr__(self) -> str:
        within = list(self._distribution.axes[1:])
        return f"EventShape({self._region!r}, {self._harmonic}, within={within})"
