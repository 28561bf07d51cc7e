"""A binned table of numbers, looked up track by track."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.engine.axes import bin_finder
from anisoflow.errors import InputError
from anisoflow.weights.azimuth import on_axis
from anisoflow.weights.selected import Selected


@dataclass(frozen=True, eq=False)
class Lookup:
    """``values`` in the bins of ``axes``, without flow bins."""

    axes: tuple[Any, ...]
    values: NDArray[np.float64]

    def __call__(
        self, coordinates: Sequence[NDArray[Any]]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return the value in each track's nearest bin, and which tracks are outside the axes.

        A NaN coordinate or an unlisted category has no nearest bin, and gives NaN.
        """
        values, outside = self._with_flow_bins
        bins, stride = np.zeros(len(coordinates[0]), np.int32), 1
        for axis, x in zip(self.axes, coordinates, strict=True):
            _add_axis(axis, x, stride, bins)
            stride *= axis.size + 2
        values, outside = values.take(bins), outside.take(bins)
        beyond = np.flatnonzero(outside)
        for x in coordinates:
            if x.dtype.kind == "f":
                values[beyond[np.isnan(x[beyond])]] = np.nan
        return values, outside

    def at(
        self, columns: Selected, expressions: Sequence[str]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The same for an expression along each axis, with azimuths in the axis's own range."""
        return self(
            [
                on_axis(columns, text, edges, getattr(axis, "name", ""), getattr(axis, "label", ""))
                for text, axis, edges in zip(
                    expressions, self.axes, self._edges_in_use, strict=True
                )
            ]
        )

    @cached_property
    def _edges_in_use(self) -> list[NDArray[np.float64]]:
        """Each axis's edges. One of more than a turn may have been filled on either side of 0."""
        filled, found = np.isfinite(self.values) & (self.values != 0), []
        for position, axis in enumerate(self.axes):
            edges = np.array(axis.edges if axis.traits.continuous else [], np.float64)
            used = np.flatnonzero(np.moveaxis(filled, position, 0).reshape(axis.size, -1).any(1))
            if len(edges) and len(used) and 6.5 < edges[-1] - edges[0] < 21:
                edges = edges[used[0] : used[-1] + 2]
            found.append(edges)
        return found

    @cached_property
    def _with_flow_bins(self) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Each bin's value, and whether it is a flow bin, with the first axis running fastest."""
        values = np.pad(self.values, 1, mode="edge")
        for position, axis in enumerate(self.axes):
            if not axis.traits.ordered:
                np.moveaxis(values, position, 0)[-1] = np.nan
        outside = np.pad(np.zeros(self.values.shape, bool), 1, constant_values=True)
        return values.ravel("F"), outside.ravel("F")

    def digest(self) -> str:
        """Identify the table by its content, wherever it was read from."""
        bins = [
            axis.edges.tolist() if axis.traits.ordered else [str(label) for label in axis]
            for axis in self.axes
        ]
        return digest(json.dumps(bins).encode() + self.values.astype("<f8").tobytes())


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _add_axis(axis: Any, x: NDArray[Any], stride: int, bins: NDArray[np.int32]) -> None:
    """Add each track's bin on one axis, flow bins included, to its flat index."""
    labels = None
    if not axis.traits.ordered:
        found, x = np.unique(x, return_inverse=True)
        labels = found.tolist()
    elif x.dtype.kind not in "biuf":
        raise InputError("A weight's map has a numerical axis, but was given text to look up.")
    bin_finder(axis, labels, stride, of_map=True)(x, bins)
