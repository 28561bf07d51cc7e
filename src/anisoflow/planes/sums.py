"""What a pass gathers of a plane: a monitor of its angles, and the sums for its next stage."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import hist
import numpy as np

from anisoflow.engine.axes import grown
from anisoflow.errors import InputError
from anisoflow.labels import PLANE_MONITOR, bins_in_words
from anisoflow.planes import stages
from anisoflow.planes.plane import Plane, flat_bins, packed
from anisoflow.store.sums import Sums, SumsShape, cells_view, widen
from anisoflow.tracks.flat import Array, Column, Tracks

_ANGLE_BINS = 36
#: A cell holds the events and so many channels. An axis of such groups grows with the detector.
_GROUP = 64
_MOST_DOUBLES = 1 << 27


def _names(plane: Plane) -> tuple[str, str]:
    return PLANE_MONITOR + plane.name, f"calibration_{plane.name}"


def book(plane: Plane) -> dict[str, Sums]:
    """Return the empty histograms by name. The monitor has the first axis of ``calibrate_by``."""
    monitor, calibration = _names(plane)
    end = math.pi / plane.harmonic
    angle = hist.axis.Regular(
        _ANGLE_BINS, -end, end, name="angle", label=rf"$\Psi_{{{plane.harmonic}}}$", flow=False
    )
    step = hist.axis.StrCategory(plane.steps_done, name="step", overflow=False)
    by = [axis for axis in plane.axes()[:1] if axis.name not in (step.name, angle.name)]
    booked = {monitor: SumsShape((*by, step, angle), None).empty()}
    if stage := plane.next_stage:
        group = hist.axis.IntCategory([0], growth=stage == "gains", name="_group", overflow=False)
        size = 1 + _GROUP if stage == "gains" else stages.size(stage)
        booked[calibration] = SumsShape((*plane.axes(), group), size).empty()
    return booked


def _rows(plane: Plane, sums: Sums, columns: Sequence[Column], chosen: Array) -> Array:
    """Let the first axes grow for these values, and return their flat bins on those axes."""
    shape = SumsShape.of(sums)
    axes = [
        grown(axis, column, chosen) if axis.traits.growth else axis
        for axis, column in zip(shape.axes, columns, strict=False)
    ]
    wider = shape._replace(axes=(*axes, *shape.axes[len(axes) :]))
    if math.prod(axis.extent for axis in wider.axes) * (shape.cells or 1) > _MOST_DOUBLES:
        raise InputError(
            f"The plane {plane.name!r} has too many bins of calibrate_by: "
            f"{' x '.join(f'{a.size} {a.name}' for a in axes)}. Use fewer, or give them edges."
        )
    widen(sums, wider)
    return flat_bins(sums.axes[: len(axes)], columns, chosen)


def fill(plane: Plane, histograms: Mapping[str, Sums], tracks: Tracks) -> None:
    """Add some events to the histograms of ``book``. Event weights play no part."""
    monitor, calibration = (histograms.get(name) for name in _names(plane))
    assert monitor is not None
    vectors, columns = plane.vectors(tracks), plane.coordinates(tracks, plane.axes())
    present = True if tracks.missing_events is None else ~tracks.missing_events
    found = {step: present & ~np.isnan(vector) for step, vector in vectors.items()}
    row = _rows(plane, monitor, columns[: monitor.ndim - 2], found[plane.steps_done[0]])
    counts = cells_view(monitor).reshape(-1, len(vectors), _ANGLE_BINS, order="F")
    for position, (step, vector) in enumerate(vectors.items()):
        used = found[step] & (row >= 0)
        angle = ((np.angle(vector[used]) / math.tau + 0.5) * _ANGLE_BINS).astype(int) % _ANGLE_BINS
        np.add.at(counts, (row[used], np.array(position), angle), 1)
    if calibration is None or plane.next_stage is None:
        return

    last, used = vectors[plane.steps_done[-1]], found[plane.steps_done[-1]]
    row = _rows(plane, calibration, columns, used)
    used &= row >= 0
    np.add.at(_flat(calibration)[:, 0], _first_group(calibration) + row[used], 1)
    if plane.next_stage != "gains":
        for column, term in enumerate(stages.terms(plane.next_stage, last[used]), 1):
            np.add.at(_flat(calibration)[:, column], row[used], term)
        return
    event, number, signal, _ = plane.channels(tracks)
    kept = used[event]
    at = [*(column.take(event[kept]) for column in columns), Column(number[kept] // _GROUP)]
    row = _rows(plane, calibration, at, np.ones(kept.sum(), bool))
    np.add.at(_flat(calibration), (row, 1 + number[kept] % _GROUP), signal[kept])


def _flat(sums: Sums) -> Array:
    view = cells_view(sums).T
    return view.reshape(math.prod(view.shape[:-1]), view.shape[-1])


def _first_group(sums: Sums) -> int:
    return sums.axes[-1].index(0) * math.prod(axis.extent for axis in sums.axes[:-1])


def outcome(plane: Plane, histograms: Mapping[str, Sums]) -> dict[str, Any]:
    """Return the numbers of the plane's next stage, from the sums of a whole pass."""
    stage, sums = plane.next_stage, histograms[_names(plane)[1]]
    assert stage is not None
    *axes, groups = sums.axes
    cells = _flat(sums).reshape(groups.size, -1, len(cells_view(sums)))
    table = cells[0]
    if stage == "gains":
        # One column more than any channel, so that a new channel is a dead one.
        table = np.zeros((cells.shape[1], 2 + _GROUP * (max(groups) + 1)))
        table[:, 0] = cells[..., 0].sum(axis=0)
        for group, own in zip(groups, cells, strict=True):
            table[:, 1 + _GROUP * group : 1 + _GROUP * (group + 1)] = own[:, 1:]
    numbers = stages.solved(stage, table, plane.steps_of(stage))
    if not np.isfinite(stages.needed(numbers, plane.steps_of(stage))).all(axis=1).any():
        raise InputError(
            f"The plane {plane.name!r} cannot be calibrated: no bin of calibrate_by has "
            f"{stages.FEWEST_EVENTS} events whose vectors are there and vary. Check its columns, "
            "and use wider bins or more events."
        )
    return packed(axes, numbers)


def gaps(name: str, monitor: Sums) -> list[str]:
    """Return a warning if a plane's monitor lost events to its calibration, saying where."""
    events = monitor.values(flow=True).sum(axis=-1)
    if not (lost := events[..., 0] - events[..., -1]).any():
        return []
    axes = monitor.axes[:-2]
    where = f" ({bins_in_words(axes, lost > 0, [axes[0].name])})" if axes else ""
    return [
        f"The plane {name!r} has no calibration for {lost.sum():.0f} events{where}, which were "
        f"left out wherever it is used. A bin needs {stages.FEWEST_EVENTS} events in the passes "
        "that calibrate it: make them on these events, or in wider bins."
    ]
