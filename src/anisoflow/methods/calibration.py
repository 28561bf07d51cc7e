"""What a first pass gives a second: numbers by event bin, in a form that settings can hold.

The table keeps axes of its own, so it stays valid when its accumulator is sliced or rebinned.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import hist
import numpy as np

from anisoflow.accumulate import Accumulator
from anisoflow.errors import InputError, collecting
from anisoflow.estimate.series import Array
from anisoflow.labels import real_axes
from anisoflow.store.axes import axis_from_json, axis_to_json

FirstPassNumbers = dict[str, Any]
_EDGE_TOLERANCE = 1e-6  # of a bin's width


def read_table(
    first_pass: Any, method: type[Accumulator], names: Sequence[str]
) -> FirstPassNumbers | None:
    """Take the results ``names`` from an accumulator, from loaded results, or from settings.

    A value that the first pass left undefined becomes 0, which stands for no number.
    """
    if first_pass is None:
        return None
    if isinstance(first_pass, Mapping) and set(first_pass) == {"axes", "values"}:
        return dict(first_pass)
    if isinstance(first_pass, method):
        first_pass = _results_of(first_pass)
    if not isinstance(first_pass, Mapping):
        raise InputError(
            f"first_pass must be a filled {method.__name__}, or its results from load_results, "
            f"not {type(first_pass).__name__}."
        )
    results = [_find(first_pass, name, method) for name in names]
    axes = real_axes(results[0])
    values = np.stack([result.values() for result in results], axis=-1)
    values = np.where(np.isfinite(values), values, 0.0)
    return {
        "axes": [axis_to_json(axis) for axis in axes],
        "values": values.reshape(*(axis.size for axis in axes), len(names)).tolist(),
    }


def _results_of(accumulator: Accumulator) -> dict[str, hist.Hist[Any]]:
    """Return the integrated results, before the user has said how to treat the acceptance."""
    with collecting([]):  # Its warnings are about results that are not the final ones.
        subtracted, uniform = (accumulator._results(False, how) for how in ("subtract", "uniform"))
    results = {name: estimate.to_hist() for name, estimate in subtracted.items()}
    for name, result in results.items():
        # With a fixed reaction plane, subtracting leaves no flow to find.
        np.copyto(result.values(), uniform[name].value, where=np.isnan(result.values()))
    return results


def _find(results: Mapping[str, Any], name: str, method: type[Accumulator]) -> hist.Hist[Any]:
    """Return a result, with or without the label that a result file puts before its name."""
    labelled = [key for key in results if str(key).endswith(f"_{name}")]
    found = [name] if name in results else labelled
    if len(found) > 1:
        raise InputError(f"first_pass has several results {name!r}: {found}. Pass those of one.")
    if not found or not isinstance(results[found[0]], hist.Hist):
        raise InputError(
            f"first_pass has no result {name!r}. Make it with a {method.__name__} that has the "
            "same harmonics."
        )
    return results[found[0]]


def by_event_bin(table: FirstPassNumbers, event_axes: Sequence[Any]) -> Array:
    """Return the numbers as [flat event bin, number], in the order of the rows of the sums.

    A bin takes the numbers of the first pass's bin that contains it, and a flow bin those of its
    neighbour. A category, or a grown bin, that the first pass did not see gets zeros.
    """
    stored = [axis_from_json(described) for described in table["axes"]]
    names = [axis.name for axis in event_axes]
    index = []
    for axis in stored:
        if axis.name not in names:
            raise InputError(
                f"first_pass is in bins of {axis.name!r}, and this fill's event axes are {names}. "
                "Give both passes the same event axes, and slice only after filling."
            )
        position = names.index(axis.name)
        shape = [-1 if i == position else 1 for i in range(len(names))]
        index.append(_containing(axis, event_axes[position]).reshape(shape))
    values = np.pad(np.array(table["values"]), [(0, 1)] * len(stored) + [(0, 0)])[tuple(index)]
    extents = [axis.extent for axis in event_axes]
    spread = np.broadcast_to(values, (*extents, values.shape[-1]))
    return np.array(spread.reshape(-1, values.shape[-1], order="F"), order="C")


def _containing(stored: Any, axis: Any) -> Array:
    """Return the stored bin of each bin of ``axis``, flow bins included; -1 where there is none."""
    if not axis.traits.ordered and not stored.traits.ordered:
        known = {category: i for i, category in enumerate(stored)}
        found = [known.get(category, -1) for category in axis]
        return np.array(found + [-1] * (axis.extent - axis.size), dtype=int)
    if axis.traits.ordered and stored.traits.ordered:
        edges, slack = stored.edges, _EDGE_TOLERANCE * axis.widths
        bins = np.searchsorted(edges, axis.centers).clip(1, stored.size) - 1
        low, high = edges[bins] - slack, edges[bins + 1] + slack
        fits = (low <= axis.edges[:-1]) & (axis.edges[1:] <= high)
        if axis.traits.growth:  # It grows during a fill, when it is too late to refuse.
            beyond = (axis.edges[1:] <= edges[0] + slack) | (axis.edges[:-1] >= edges[-1] - slack)
            bins, fits = np.where(beyond, -1, bins), fits | beyond
        if fits.all():
            return np.pad(bins, (int(axis.traits.underflow), int(axis.traits.overflow)), "edge")
    raise InputError(
        f"first_pass is in bins of {stored!r}, which do not contain those of {axis!r}. "
        "Make the first pass in the same bins, or in wider ones."
    )
