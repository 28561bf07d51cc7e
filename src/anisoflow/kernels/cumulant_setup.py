"""The arrays that the cumulant kernel works in, since it cannot allocate its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from anisoflow.booking import ESTIMATORS, Booking
from anisoflow.kernels import cumulants
from anisoflow.kernels.block import Array, Block, Kernel
from anisoflow.kernels.buffers import Buffers


def kernel_for(
    booking: Booking, block: Block, buffers: Buffers, event_cells: Array, track_cells: Array
) -> Kernel:
    """Return the function that adds events of ``block`` to these sums."""
    # Rows of whole cache lines, and an odd number of them, so that they do not share cache sets.
    longest = (int(np.diff(block.offsets).max()) // 8 | 1) * 8 + 16
    size, sides = booking.degree + 1, booking.sides
    slots = booking.slots(size, size)
    height, width = booking.differential_shape
    poi_slots = booking.slots(height, width)

    def expansion(dtype: Any, whole: tuple[int, int], without: tuple[int, int]) -> Any:
        shapes = {
            "u": (sides, longest),
            "series": whole,
            "without": (*without, longest),
            "side_series": (2, size, 1),
            "side_without": (2, height, 1, longest),
            "slope": whole if sides == 1 else (size, 1),
            "rows": (3, longest),
        }
        arrays = (buffers.get(f"{dtype} {name}", dtype, *shape) for name, shape in shapes.items())
        return cumulants.Expansion(*arrays)

    fourier = booking.highest_fourier + 1
    scratch = cumulants.Scratch(
        powers=buffers.get("powers", complex, fourier, longest),
        azimuth=buffers.get("azimuth", complex, fourier),
        norm=buffers.get("norm", float, *slots),
        poi_norm=buffers.get("poi_norm", float, *poi_slots, longest),
        phase=buffers.get("phase", complex, longest),
        poi=buffers.get("poi", np.uint32, longest),
        target=buffers.get("target", np.uint64, longest),
    )
    plan = cumulants.Plan(
        ESTIMATORS.index(booking.estimator),
        np.array(booking.harmonics),
        np.array(booking.correlators, dtype=np.int64).reshape(-1, 5),
        booking.shares_plane,
    )
    event_sums = cumulants.EventSums(
        *(booking.event_cell.view(event_cells, name) for name in cumulants.EventSums._fields)
    )
    first, side = booking.track_cell.starts["sides"], booking.side_cell
    track_sums = cumulants.TrackSums(
        track_cells.reshape(len(track_cells), track_cells.shape[1] * track_cells.shape[2]),
        booking.track_cell.size,
        side.size,
        *(first + side.starts[name] for name in ("tuples", "azimuth", "series")),
    )
    weights = expansion(float, slots, poi_slots)
    flow = expansion(complex, (size, size), (height, width))
    return lambda events: cumulants.accumulate(
        block, events, plan, weights, flow, scratch, event_sums, track_sums
    )
