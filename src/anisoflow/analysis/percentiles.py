"""Centrality classes as percentiles of an estimator, found once all the jobs have been added.

A job fills fine bins of the estimator itself, so jobs merge exactly. A class can then end only on
the edge of a fine bin, and the percentile that this attains is what the results carry.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import hist
import numpy as np

from anisoflow.analysis.reshaping import edge_indices
from anisoflow.errors import DataWarning, InputError, warn

DEFAULT_CLASSES = (0.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 100.0)

# A boundary that misses by more than this part of the narrower class beside it is warned of.
_TOLERATED_MISS = 0.2


@dataclass(frozen=True)
class Percentiles:
    """The boundaries of the classes, from the most central on."""

    name: str
    estimator: str
    requested: tuple[float, ...]
    attained: tuple[float, ...]
    #: The estimator's value at each attained percentile.
    boundaries: tuple[float, ...]

    @property
    def reverses(self) -> bool:
        """Whether the classes run against the estimator, as they do for a multiplicity."""
        return self.boundaries[0] > self.boundaries[-1]

    def axis(self) -> Any:
        return hist.axis.Variable(self.attained, name=self.name, label=f"{self.name} [%]")


def check_percentiles(name: str, requested: Sequence[float]) -> None:
    if requested[0] < 0 or requested[-1] > 100:
        raise InputError(f"classes: those of {name!r} are percentiles. Give them from 0 to 100.")


def find_percentiles(
    axis: Any, population: hist.Hist[Any], most_central: str, requested: Sequence[float]
) -> Percentiles:
    """Choose the edges of ``axis`` that come nearest to the requested percentiles.

    ``population`` counts all selected events in the bins as they were filled, flow bins included.
    """
    check_percentiles(axis.name, requested)
    counts = population.values(flow=True)
    below = np.cumsum(counts)[edge_indices(population.axes[0], axis.edges, "rebin")]
    edges, total = np.asarray(axis.edges), counts.sum()
    if most_central == "highest":
        edges, below = edges[::-1], total - below[::-1]
    percent = np.round(100 * below / total, 9) if total > 0 else np.zeros(len(edges))

    nearest = np.abs(percent[:, None] - np.asarray(requested)).argmin(axis=0)
    chosen = nearest[np.unique(percent[nearest], return_index=True)[1]]
    estimator = population.axes[0].label
    if len(chosen) < 2:
        raise InputError(
            f"No class of {axis.name!r} between {requested[0]:g}% and {requested[-1]:g}% has an "
            f"event: its bins of {estimator!r} reach from {percent[0]:.4g}% to {percent[-1]:.4g}%. "
            "Fill again with a range that holds the events, in finer bins."
        )
    widths = np.diff(requested)
    narrower = np.minimum(np.append(widths, np.inf), np.append(np.inf, widths))
    if (np.abs(percent[nearest] - requested) > _TOLERATED_MISS * narrower).any():
        warn(
            f"The classes of {axis.name!r} end at {_listed(percent[chosen])}%, not at "
            f"{_listed(requested)}%, since they can end only where a bin of {estimator!r} does. "
            "Fill finer bins over a range that holds every event, or ask for wider classes.",
            DataWarning,
        )
    return Percentiles(
        axis.name,
        estimator,
        tuple(requested),
        tuple(percent[chosen].tolist()),
        tuple(edges[chosen].tolist()),
    )


def _listed(values: Any) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
