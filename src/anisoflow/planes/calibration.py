"""The passes that calibrate planes, for events that are arrays in Python."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.labels import PLANE_MONITOR
from anisoflow.planes import sums
from anisoflow.planes.definition import read_planes
from anisoflow.planes.plane import Plane
from anisoflow.read.expressions.parse import parsed
from anisoflow.store import add_sums, settings_difference
from anisoflow.store.sums import Sums


class PlaneCalibration:
    """One pass of the calibration of some planes, for :class:`~anisoflow.EventPlane`.

    Use it where the events are arrays; :func:`~anisoflow.run` makes these passes by itself. Fill it
    with all the events, take :meth:`solved`, and repeat while anything is :attr:`pending`. The
    parts of one pass add with ``+``, so a coffea processor may return them.

    Parameters
    ----------
    planes : dict
        For each plane's name, the keys of ``[planes.<name>]``.
    event_axes : sequence of hist axes
        The bins of those names in ``calibrate_by`` that are not columns of whole numbers.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> events = ToyModel(50, v2=0.1, detectors={}).sample(4000)
    >>> steps = {"calibrate": ["recentre", "twist", "rescale"], "calibrate_by": ["run"]}
    >>> east = {"harmonic": 2, "x": "q2x_east", "y": "q2y_east", **steps}
    >>> west = {"harmonic": 2, "x": "q2x_west", "y": "q2y_west", **steps}
    >>> calibration = af.PlaneCalibration({"east": east, "west": west})
    >>> while calibration.pending:
    ...     calibration = calibration.fill(events).solved()
    >>> flow = af.EventPlane(planes=calibration.planes)
    >>> _ = flow.fill(events.tracks, **{name: events[name] for name in calibration.columns})
    >>> print(f"{flow.vn(2).value:.1f}")
    0.1
    """

    def __init__(self, planes: Any, *, event_axes: Sequence[Any] = ()) -> None:
        self._planes = [Plane(*item) for item in read_planes(planes, event_axes).items()]
        self._sums = {name: h for plane in self._planes for name, h in sums.book(plane).items()}

    @property
    def planes(self) -> dict[str, Any]:
        """The planes with their calibration so far: plain values, which ``json`` can store."""
        return {plane.name: copy.deepcopy(plane.settings) for plane in self._planes}

    @property
    def columns(self) -> list[str]:
        """The names of the event columns that the planes read."""
        return sorted({n for p in self._planes for text in p.columns for n in parsed(text).names})

    @property
    def pending(self) -> list[str]:
        """The planes that need this pass."""
        return [plane.name for plane in self._planes if plane.next_stage]

    @property
    def monitors(self) -> dict[str, Sums]:
        """The events by step and angle, under their names in a result file."""
        return {name: h for name, h in self._sums.items() if name.startswith(PLANE_MONITOR)}

    def fill(self, events: Any = None, **columns: Any) -> Self:
        """Add events: records or a dict that has the :attr:`columns`, or those by keyword."""
        from anisoflow.accumulate.given import GivenTracks  # Awkward is slow to import.

        fields = events.fields if hasattr(events, "fields") else events or ()
        columns = {name: events[name] for name in self.columns if name in fields} | columns
        if "multiplicity" in self.columns and "multiplicity" not in columns:
            raise InputError("A plane needs the number of reference tracks. Pass multiplicity=.")
        count = max(
            (len(values) for values in columns.values() if hasattr(values, "__len__")), default=0
        )
        tracks = GivenTracks(None, columns | {"phi": np.empty((count, 0))})
        for plane in self._planes:  # Anything that is refused is refused before a sum changes.
            plane.vectors(tracks)
            plane.coordinates(tracks, plane.axes())
        tracks.close()
        for plane in self._planes:
            sums.fill(plane, self._sums, tracks)
        return self

    def solved(self) -> PlaneCalibration:
        """Return the next pass, which is empty and applies what this one has measured."""
        planes = {}
        for plane in self._planes:
            for message in sums.gaps(plane.name, self._sums[PLANE_MONITOR + plane.name]):
                warn(message, DataWarning)
            done = plane.with_stage(sums.outcome(plane, self._sums)) if plane.next_stage else plane
            planes[plane.name] = done.settings
        return PlaneCalibration(planes)

    def __iadd__(self, other: PlaneCalibration) -> Self:
        if not isinstance(other, PlaneCalibration):
            return NotImplemented
        if difference := settings_difference(self.planes, other.planes):
            raise InputError(f"Only parts of one pass can be added, but {difference}.")
        for name, histogram in other._sums.items():
            add_sums(self._sums[name], histogram)
        return self

    def __add__(self, other: PlaneCalibration) -> Self:
        return copy.deepcopy(self).__iadd__(other)

    def __radd__(self, other: object) -> Self:
        return copy.deepcopy(self) if isinstance(other, int) and other == 0 else NotImplemented

    def __repr__(self) -> str:
        steps = (f"{plane.name}: {' > '.join(plane.steps_done)}" for plane in self._planes)
        return f"<PlaneCalibration of {'; '.join(steps)}; pending: {self.pending}>"
