"""A binned table of numbers, looked up track by track."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError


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
        bins, outside, lost = zip(*map(_locate, self.axes, coordinates), strict=True)
        values = np.where(np.any(lost, axis=0), np.nan, self.values[bins])
        return values, np.any(outside, axis=0)

    def digest(self) -> str:
        """Identify the table by its content, wherever it was read from."""
        bins = [
            axis.edges.tolist() if axis.traits.ordered else [str(label) for label in axis]
            for axis in self.axes
        ]
        return digest(json.dumps(bins).encode() + self.values.astype("<f8").tobytes())


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _locate(axis: Any, x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return the nearest bin, whether ``x`` is outside the axis, and whether no bin is near."""
    if not axis.traits.ordered:
        bin_of = {label: index for index, label in enumerate(axis)}
        labels, inverse = np.unique(x, return_inverse=True)
        bins = np.array([bin_of.get(label, -1) for label in labels.tolist()], np.intp)[inverse]
        return np.maximum(bins, 0), bins < 0, bins < 0
    if x.dtype.kind not in "biuf":
        raise InputError("A weight's map has a numerical axis, but was given text to look up.")
    x = x.astype(np.float64, copy=False)
    lost = np.isnan(x)
    if axis.traits.continuous and len(x):
        # The axis itself decides, so that a track on an edge is found where it was filled.
        bins = np.asarray(axis.index(x))
    else:
        bins = np.searchsorted(axis.edges, x, side="right") - 1
    return np.clip(bins, 0, axis.size - 1), lost | (bins < 0) | (bins >= axis.size), lost
