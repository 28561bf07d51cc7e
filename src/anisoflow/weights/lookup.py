"""A binned table of numbers, looked up track by track."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import boost_histogram as bh
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.kernels.block import as_floats
from anisoflow.weights.azimuth import on_axis
from anisoflow.weights.selected import Selected


@dataclass(frozen=True, eq=False)
class Lookup:
    """``values`` in the bins of ``axes``, without flow bins.

    A value on an edge of equal bins is found where boost-histogram would have filled it, or with
    ``exact_edges`` always above that edge, as ROOT and an analysis's own axes have it.
    """

    axes: tuple[Any, ...]
    values: NDArray[np.float64]
    exact_edges: bool = False

    def __call__(
        self, coordinates: Sequence[NDArray[Any]]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return the value in each track's nearest bin, and which tracks are outside the axes.

        A NaN coordinate or an unlisted category has no nearest bin, and gives NaN.
        """
        values, outside = self._with_flow_bins
        bins, stride = np.zeros(len(coordinates[0]), np.int32), 1
        for axis, x in zip(self.axes, coordinates, strict=True):
            _add_axis(axis, x, stride, bins, self.exact_edges)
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


def edge_slack(bins: int, low: float, high: float) -> float:
    """What to add to a value so that rounding cannot put it below the edge that it lies on.

    boost-histogram finds 29 in the bin from 28 to 29 of ``Regular(100, 0, 100)``, which matters
    for whatever comes in steps: a centrality, a multiplicity, a run number.
    """
    return max(1e-9 * (high - low) / bins, 4 * math.ulp(max(abs(low), abs(high))))


def _add_axis(
    axis: Any, x: NDArray[Any], stride: int, bins: NDArray[np.int32], exact_edges: bool
) -> None:
    """Add each track's bin on one axis, flow bins included, to its flat index."""
    from anisoflow.kernels import binning  # Results use this package too, and need no Numba.

    into = (True, True, stride, bins)
    if not axis.traits.ordered:
        bin_of = {label: index for index, label in enumerate(axis)}
        labels, inverse = np.unique(x, return_inverse=True)
        found = np.array([bin_of.get(label, axis.size) for label in labels.tolist()], np.int64)
        binning.add_indices(found[inverse], axis.size, *into)
        return
    if x.dtype.kind not in "biuf":
        raise InputError("A weight's map has a numerical axis, but was given text to look up.")
    x = as_floats(x)
    edges = np.array(axis.edges, np.float64)
    if axis.traits.circular and axis.traits.continuous and len(x):
        binning.add_indices(np.array(axis.index(x), np.int64), axis.size, *into)
    elif isinstance(axis, bh.axis.Regular) and axis.transform is None:
        low, high = float(edges[0]), float(edges[-1])
        slack = edge_slack(axis.size, low, high) if exact_edges else 0.0
        binning.add_regular(x, low - slack, high - slack, axis.size, *into)
    else:
        binning.add_variable(x, edges, *into)
