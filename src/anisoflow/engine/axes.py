"""From values to bins on ``hist`` axes: the one rule, for every way in.

A value on an edge is in the bin above it, however the edge was rounded. boost-histogram finds 29 in
the bin from 28 to 29 of ``Regular(100, 0, 100)``, which matters for whatever comes in steps. An
axis that is named phi, or that spans 2 pi, finds an angle that is a whole turn away. One named
phi that spans 360 is in degrees.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import boost_histogram as bh
import hist
import numpy as np

from anisoflow.errors import InputError
from anisoflow.tracks.flat import Array, Column, as_floats

Axis = Any
_CATEGORIES = (bh.axis.IntCategory, bh.axis.StrCategory)
_MOST_COUNTED = 300  # beyond so many edges, a search is faster than the kernel's count
_MOST_GROWN_BINS = 1_000_000
_COUNTED_AT_ONCE = 1 << 16


def slack(edges: Array) -> Array:
    """Return how far below each edge a value may be, by rounding, and still be on it."""
    widths = np.diff(edges)
    narrower = np.minimum(np.append(widths, np.inf), np.append(np.inf, widths))
    size = np.abs(np.nan_to_num(edges, posinf=0, neginf=0))
    return np.maximum(1e-9 * np.minimum(narrower, np.maximum(size, 1)), 4 * np.spacing(size))


def is_one_turn(span: float, turn: float) -> bool:
    """6.28 is a turn, and 6.3 could be a range of pT."""
    return abs(span / turn - 1) < 6e-4


def wrapped(
    angles: Array, low: float, high: float, turn: float = math.tau, reach: float = math.inf
) -> Array:
    """Move the angles outside [low, high), and within ``reach`` of 0, to lie nearest to it."""
    from anisoflow.kernels.bins import wrap

    result = np.empty(len(angles))
    wrap(as_floats(angles), float(low), float(high), float(turn), float(reach), result)
    return result


def axis_values(axis: Axis, column: Column) -> Column:
    """Return the column in the form that this axis looks up, or say why it does not suit."""
    if isinstance(axis, bh.axis.StrCategory):
        if column.labels is None and len(column.values):
            raise InputError(f"The axis {axis.name!r} is a StrCategory. Pass text, not numbers.")
        return column._replace(labels=column.labels or [])
    if column.labels is not None:
        raise InputError(f"The axis {axis.name!r} takes numbers. For text, use a StrCategory.")
    if axis.traits.continuous:
        return Column(as_floats(column.values), column.missing)
    values = column.values
    if column.missing is not None:
        values = np.where(column.missing, 0, values)
    if values.dtype.kind == "f" and not (np.isfinite(values) & (values == np.rint(values))).all():
        raise InputError(
            f"The axis {axis.name!r} takes whole numbers, and was given others. "
            "Round them, or use a Regular or Variable axis."
        )
    return Column(values.astype(np.int64, copy=False), column.missing)


def grown(axis: Axis, column: Column, used: Array) -> Axis:
    """Return a growing axis with a bin for each of the ``used`` values."""
    values = column.values[used]
    if axis.traits.continuous:
        values = values[np.isfinite(values)]
    if not len(values):
        return axis
    if isinstance(axis, _CATEGORIES):
        first_seen = values[np.sort(np.unique(values, return_index=True)[1])].tolist()
        new = first_seen if column.labels is None else [column.labels[i] for i in first_seen]
        bins = len(new)
    else:
        new = [values.min().item(), values.max().item()]
        bins = (max(new[1], axis.edges[-1]) - min(new[0], axis.edges[0])) / axis.widths[0]
        if axis.traits.continuous:  # Grow to the middles of their bins, which no rounding moves.
            ends = np.floor((new - axis.edges[0] + slack(axis.edges).max()) / axis.widths[0])
            new = (axis.edges[0] + (ends + 0.5) * axis.widths[0]).tolist()
    if bins > _MOST_GROWN_BINS:
        raise InputError(
            f"The axis {axis.name!r} would grow to {bins:.3g} bins, and at most "
            f"{_MOST_GROWN_BINS:,} are allowed. Cut on its values, or give it a fixed range."
        )
    # Filling a MultiCell histogram past its axis erases it, so let a plain one do the growing.
    return hist.Hist(copy.copy(axis)).fill(new).axes[0]


def _between_edges(edges: Array, values: Array) -> Array:
    from anisoflow.kernels.bins import count_edges

    if len(edges) > _MOST_COUNTED:
        return np.searchsorted(edges, values, side="right") - 1
    index = np.empty(len(values))
    count_edges(values, edges, index)
    return index


def _indexer(axis: Axis, labels: list[str] | None) -> Callable[[Array], Array]:
    """Return the look-up of any axis but one of equal bins. Flow bins are below 0 and from size."""
    if labels is not None:
        position = {label: index for index, label in enumerate(axis)}
        table = np.array([*(position.get(label, axis.size) for label in labels), axis.size])
        return lambda values: table[values]
    if isinstance(axis, bh.axis.IntCategory):
        known = np.array(list(axis), dtype=np.int64)
        order = np.append(np.argsort(known), axis.size)
        ordered = np.append(np.sort(known), 0)

        def category(values: Array) -> Array:
            nearest = np.searchsorted(ordered[:-1], values)
            return np.where(ordered[nearest] == values, order[nearest], axis.size)

        return category
    if isinstance(axis, bh.axis.Boolean):
        return lambda values: values != 0
    if isinstance(axis, bh.axis.Integer):
        start = axis.value(0)
        return lambda values: (
            (values - start) % axis.size if axis.traits.circular else values - start
        )
    edges = axis.edges * _direction(axis)
    return partial(_between_edges, edges - slack(edges))


def _direction(axis: Axis) -> int:
    """An axis that runs downwards is looked up as its mirror image."""
    return 1 if axis.edges[0] < axis.edges[-1] else -1


def bin_finder(
    axis: Axis, labels: list[str] | None, stride: int, *, of_map: bool = False
) -> Callable[[Array, Array], None]:
    """Return the function that adds the bins of some values to their flat index.

    A map always has both flow bins, and brings its own angles into range.
    """
    from anisoflow.kernels.bins import BinRange, add_regular  # Results need no Numba.

    traits, size = axis.traits, float(axis.size)
    under, over = of_map or traits.underflow, of_map or traits.overflow
    extent = BinRange(-under, axis.size - 1 + over, stride)
    equal = isinstance(axis, bh.axis.Regular) and axis.transform is None
    index = None if equal else _indexer(axis, labels)
    if not traits.continuous:
        assert index is not None
        return lambda values, flat: add_regular(
            as_floats(index(values), single=False), 0.0, 1.0, size, extent, flat
        )
    sign = _direction(axis)
    edges = axis.edges * sign
    low, high, below = edges[0], edges[-1], slack(edges).max()
    angle = not (of_map or traits.growth) and (
        axis.name == "phi" or is_one_turn(high - low, math.tau)
    )

    def add(values: Array, flat: Array) -> None:
        values = values if sign > 0 else -as_floats(values)
        if traits.circular:
            with np.errstate(invalid="ignore"):
                values = low + (values - (low - below)) % (high - low) - below
        elif angle and is_one_turn(high - low, 360):
            values = wrapped(np.degrees(values, dtype=float), low - below, high - below, 360)
        elif angle:
            values = wrapped(values, low - below, high - below)
        if not (over or traits.growth):  # As in boost-histogram, the last bin then has its end.
            at_the_end = (values >= high - below) & (values <= high)
            values = np.where(at_the_end, sign * axis.centers[-1], values)
        if index is None:
            add_regular(as_floats(values), low - below, size / (high - low), size, extent, flat)
        else:
            add_regular(as_floats(index(as_floats(values))), 0.0, 1.0, size, extent, flat)

    return add


class FlatBins:
    """Finds the flat bin on several axes, the first running fastest as in boost-histogram."""

    def __init__(self, axes: Sequence[Axis], columns: Sequence[Column]) -> None:
        self.size = 1
        self._steps = []
        for axis, column in zip(axes, columns, strict=True):
            self._steps.append((column, bin_finder(axis, column.labels, self.size)))
            self.size *= axis.extent

    def extend(self, part: slice, flat: Array) -> None:
        """Turn each 0 in ``flat`` into the bin of its value in ``part``; -1 means no bin."""
        for column, step in self._steps:
            step(column.values[part], flat)
            if column.missing is not None:
                flat[column.missing[part]] = -1


def count_into(
    histogram: hist.Hist[Any], columns: Sequence[Column], chosen: Array, weight: Array | None = None
) -> None:
    """Fill a plain histogram, whose axes do not grow, with the chosen values."""
    from anisoflow.kernels.bins import count_bins

    axes = list(histogram.axes)
    bins = FlatBins(axes, list(map(axis_values, axes, columns)))
    counts = np.asarray(histogram.view(flow=True)).T.reshape(-1)
    for start in range(0, len(chosen), _COUNTED_AT_ONCE):
        part = slice(start, start + _COUNTED_AT_ONCE)
        flat = np.subtract(chosen[part].view(np.int8), np.int8(1), dtype=np.int32)
        bins.extend(part, flat)
        if weight is None:
            count_bins(flat, counts)
        else:
            np.add.at(counts, np.maximum(flat, 0), np.where(flat < 0, 0, weight[part]))
