"""``[results] covariance``: one matrix over all the bins of some results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from anisoflow.analysis.derived import hint
from anisoflow.analysis.event_classes import Classes
from anisoflow.errors import InputError, StatisticsWarning, warn

if TYPE_CHECKING:
    from anisoflow.estimate.estimate import Estimate

_MOST_BINS = 2000


def chosen(names: Sequence[str], results: Mapping[str, Estimate | None]) -> dict[str, Estimate]:
    """Pick the results that were asked for. ``results`` has every name, and those estimates."""
    for name in names:
        if name not in results:
            raise InputError(f"covariance: there is no result {name!r}.{hint(name, results)}")
    return {name: estimate for name in names if (estimate := results[name]) is not None}


def covariance_matrix(
    estimates: Mapping[str, Estimate],
    classes: Classes,
    independent_over: Sequence[str],
    subsamples: int | None,
) -> hist.Hist[Any]:
    """Return the matrix, whose rows are each result's ``values().ravel()`` in turn.

    Bins of the event axes ``independent_over`` share no events, so what the jackknife finds between
    them is noise, and is left out. ``subsamples`` is None for analytic errors.
    """
    size = sum(np.size(estimate.value) for estimate in estimates.values())
    if size > _MOST_BINS:
        raise InputError(
            f"covariance: these results have {size} bins, and the limit is {_MOST_BINS}. Name "
            "fewer, or join bins with rebin or classes."
        )
    labels, order, event_bins = [], {}, []
    for name, estimate in estimates.items():
        shape, axes = np.shape(estimate.value), [axis.name for axis in estimate.axes]
        places = np.arange(np.size(estimate.value)).reshape(shape)
        order[name] = np.ravel(classes.ordered(places, estimate.axes))
        for index in np.ndindex(shape):
            labels.append(f"{name}{list(index) or ''}")
            event_bins.append(str([index[axes.index(axis)] for axis in independent_over]))

    def block(a: str, b: str) -> Any:
        flat = np.reshape(estimates[a].covariance(estimates[b]), (len(order[a]), len(order[b])))
        return flat[np.ix_(order[a], order[b])]

    matrix = np.block([[block(a, b) for b in estimates] for a in estimates])
    related = np.array(event_bins)[:, None] == np.array(event_bins)
    matrix *= related
    largest = (related & np.isfinite(matrix)).sum(axis=1).max(initial=0)
    if subsamples is not None and 2 * largest > subsamples:
        warn(
            f"covariance: {largest} bins are correlated, and {subsamples} subsamples are too few "
            f"to invert their matrix {'at all' if largest >= subsamples else 'well'}. For a fit, "
            f"fill with subsamples = {10 * largest} or more under [flow].",
            StatisticsWarning,
        )
    axes = [hist.axis.StrCategory(labels, name=name, flow=False) for name in ("row", "column")]
    result = hist.Hist(*axes, storage=hist.storage.Weight(), name="covariance", label="covariance")
    result.view().value = matrix
    return result
