"""From values to bins on ``hist`` axes, and axes that gain or lose bins."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import boost_histogram as bh
import hist
import numpy as np

from anisoflow.accumulate.columns import Column, as_numbers
from anisoflow.errors import InputError
from anisoflow.kernels import binning
from anisoflow.kernels.block import Array

Axis = Any
_CATEGORIES = (bh.axis.IntCategory, bh.axis.StrCategory)
_MOST_COUNTED = 500  # beyond so many edges, a search is faster than the kernel's count
_MOST_GROWN_BINS = 1_000_000


def axis_values(axis: Axis, column: Column) -> Column:
    """Return the column in the form that this axis looks up, or say why it does not suit."""
    if isinstance(axis, bh.axis.StrCategory):
        if column.labels is None and len(column.values):
            raise InputError(f"The axis {axis.name!r} is a StrCategory. Pass text, not numbers.")
        return column._replace(labels=column.labels or [])
    if column.labels is not None:
        raise InputError(f"The axis {axis.name!r} takes numbers. For text, use a StrCategory.")
    if axis.traits.continuous:
        return Column(as_numbers(axis.name, column._replace(missing=None)), column.missing)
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
    if bins > _MOST_GROWN_BINS:
        raise InputError(
            f"The axis {axis.name!r} would grow to {bins:.3g} bins, and at most "
            f"{_MOST_GROWN_BINS:,} are allowed. Cut on its values, or give it a fixed range."
        )
    # Filling a MultiCell histogram past its axis erases it, so let a plain one do the growing.
    return hist.Hist(copy.copy(axis)).fill(new).axes[0]


def _indexer(axis: Axis, labels: list[str] | None) -> Callable[[Array], Array]:
    """Return the look-up of an axis that has no kernel. It gives -1 to ``axis.size``."""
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
        if axis.traits.circular:
            return lambda values: (values - start) % axis.size
        return lambda values: np.clip(values - start, -1, axis.size)

    def transformed(values: Array) -> Array:
        below = values < axis.edges[0]
        # A logarithm of a negative value is NaN, which would overflow.
        return (
            axis.index(values) if axis.traits.circular else np.where(below, -1, axis.index(values))
        )

    return transformed


class Lookup:
    """Finds the flat bin on several axes, the first running fastest as in boost-histogram."""

    def __init__(self, axes: Sequence[Axis], columns: Sequence[Column]) -> None:
        self.size = math.prod(axis.extent for axis in axes)
        self._steps = []
        stride = 1
        for axis, column in zip(axes, columns, strict=True):
            self._steps.append((column, self._step(axis, column.labels, stride)))
            stride *= axis.extent

    @staticmethod
    def _step(axis: Axis, labels: list[str] | None, stride: int) -> Callable[[Array, Array], None]:
        traits, size = axis.traits, axis.size
        common = (traits.underflow, traits.overflow, stride)
        if isinstance(axis, bh.axis.Regular) and axis.transform is None and not traits.circular:
            low, high = float(axis.edges[0]), float(axis.edges[-1])
            return lambda values, flat: binning.add_regular(values, low, high, size, *common, flat)
        if isinstance(axis, bh.axis.Variable) and not traits.circular and size <= _MOST_COUNTED:
            edges = np.array(axis.edges)
            return lambda values, flat: binning.add_variable(values, edges, *common, flat)
        index = _indexer(axis, labels)
        return lambda values, flat: binning.add_indices(
            np.array(index(values), dtype=np.int64), size, *common, flat
        )

    def extend(self, part: slice, flat: Array) -> None:
        """Turn each 0 in ``flat`` into the bin of its value in ``part``; -1 means no bin."""
        for column, step in self._steps:
            step(column.values[part], flat)
            if column.missing is not None:
                flat[column.missing[part]] = -1
