"""One row of points, from a result file or from a published table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from anisoflow.draw import centers, safe_text
from anisoflow.labels import drawn_edges, real_axes
from anisoflow.measured import Floats, Measured, measured
from anisoflow.plot.catalogue import Entry, Results
from anisoflow.plot.panels import Where


@dataclass(frozen=True)
class Series:
    label: str
    numbers: Measured
    #: Where each point stands.
    at: Floats
    #: The lower and the upper ends of the bins, as [2, point]. They are equal where unknown.
    bins: Floats
    #: The names at 0, 1, ..., if the bins are categories.
    categories: tuple[str, ...] = ()
    #: Whether ``at`` is a measured mean, from which a point should not be moved.
    at_mean: bool = False


def series_of(entry: Entry, results: Results, axis_name: str, where: Where, label: str) -> Series:
    """Return a result along one axis in the bins ``where`` of the others, at any mean pT."""
    numbers = measured(entry.result, where)
    axis = entry.result.axes[axis_name]
    if not axis.traits.ordered:
        return categorical(label, numbers, [safe_text(str(name)) for name in axis])
    # The bin of the integer i spans i to i + 1.
    offset = 0 if axis.traits.continuous else 0.5
    edges, at = drawn_edges(axis) - offset, centers(axis) - offset
    means = results.get(f"mean_pt{entry.suffix}") if axis_name == "pt" else None
    at_mean = means is not None and real_axes(means) == entry.axes
    if at_mean:
        mean = measured(means, where).value
        at = np.where(np.isfinite(mean), mean, at)
    return Series(label, numbers, at, np.array([edges[:-1], edges[1:]]), at_mean=at_mean)


def categorical(label: str, numbers: Measured, names: list[str]) -> Series:
    at = np.arange(len(names), dtype=float)
    return Series(label, numbers, at, np.array([at - 0.5, at + 0.5]), tuple(names))
