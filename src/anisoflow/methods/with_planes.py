"""What the methods that use planes share: reading them, and counting the events without."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from anisoflow.cells import Field
from anisoflow.engine.factors import Event, Request
from anisoflow.errors import AcceptanceWarning, DataWarning, warn
from anisoflow.estimate.diagnostics import UNEVEN
from anisoflow.estimate.sample import Sample
from anisoflow.methods.base import FlowMethod
from anisoflow.planes.of_tracks import refuse_shared_tracks
from anisoflow.planes.plane import Plane
from anisoflow.store.sums import cells_view
from anisoflow.tracks.flat import Array, Tracks

_LOSSES = {
    "absent": (
        "no vector of the plane {name!r} (it is zero, not finite, or a mark such as an angle of "
        "-10), and were left out. If they are many, check its columns: angles are in radians."
    ),
    "uncalibrated": (
        "no calibration of the plane {name!r}, and were left out: its passes saw too few events, "
        "or none, in their bins of calibrate_by."
    ),
}


class WithPlanes(FlowMethod):
    """A method calls :meth:`_take_planes` when it is booked, and :meth:`_vectors` in a fill."""

    _planes: Mapping[str, Plane] = {}

    def _take_planes(self, planes: Mapping[str, dict[str, Any]]) -> list[Field]:
        """Return the fields that count the events which lack them."""
        self._planes = {name: Plane(name, settings) for name, settings in planes.items()}
        return [Field("without_plane", (len(planes), len(_LOSSES)))] if planes else []

    def _event_columns(self) -> list[str]:
        return [column for plane in self._planes.values() for column in plane.columns]

    def _correlates(self, a: str, b: str) -> bool:
        """Whether two of the planes are factors of one product."""
        return True

    def _vectors(self, tracks: Tracks) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return each plane's vectors, which are 0 where it has none, and the first inputs."""
        vectors, inputs = {}, {}
        refuse_shared_tracks(self._planes.values(), tracks, self._correlates)
        for name, plane in self._planes.items():
            vector, uncalibrated = plane.calibrated(tracks)
            lacking = np.isnan(vector)
            vectors[name] = np.where(lacking, 0, vector)
            inputs[f"has {name}"] = ~lacking
            inputs[f"absent {name}"] = lacking & ~uncalibrated
            inputs[f"uncalibrated {name}"] = uncalibrated
        return vectors, inputs

    def _event_terms(self, event: Event) -> dict[str, Any]:
        losses = [[event.given(f"{loss} {name}") for loss in _LOSSES] for name in self._planes]
        return super()._event_terms(event) | ({"without_plane": losses} if losses else {})

    def _losses(self, counts: Array, events: float) -> list[str]:
        totals = counts.reshape(-1, len(self._planes), len(_LOSSES)).sum(axis=0)
        return [
            f"{count:.0f} of {events:.0f} events have {words.format(name=name)}"
            for name, own in zip(self._planes, totals, strict=True)
            for count, words in zip(own, _LOSSES.values(), strict=True)
            if count
        ]

    def _uncalibrated(self) -> list[str]:
        if not self._planes:
            return []
        cells = np.moveaxis(cells_view(self._sums["events"]), 0, -1)
        return self._losses(self._event_cell.view(cells, "without_plane"), self.events)

    def _notes(self, sample: Sample, acceptance: str) -> list[str]:
        return [*super()._notes(sample, acceptance), *self._plane_notes(sample)]

    def _plane_notes(self, sample: Sample) -> list[str]:
        """Say what was done to the planes, and warn of the events that were left out."""
        if not self._planes:
            return []
        for message in (losses := self._uncalibrated()):
            warn(message, DataWarning)
        done = (
            f"The plane {name!r} was calibrated: {', '.join(plane.steps_done[1:])}."
            for name, plane in self._planes.items()
            if plane.steps_done[1:]
        )
        return [*done, *losses]


def warn_if_not_flat(name: str, coefficient: Array, events: Array) -> None:
    """Judge the size of a Fourier coefficient of a plane's angle, in each event bin."""
    if (found := coefficient[(coefficient > UNEVEN) & (coefficient**2 * events > 16)]).size:
        warn(
            f"The plane {name!r} is not flat (a Fourier coefficient is {found.max():.2f}), which "
            'biases the flow. Set calibrate = ["recentre", "twist", "rescale", "flatten"], with '
            "calibrate_by for what the detector changes with.",
            AcceptanceWarning,
        )


def supply(request: Request, inputs: Mapping[str, Array]) -> Request:
    """Let the formulas read these numbers of each event."""
    request.inputs = lambda block: {name: values[block.events] for name, values in inputs.items()}
    return request
