"""Rebinning, summing and projecting sums, as the end choices ask."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, TypeVar

import hist
import numpy as np

from anisoflow.analysis.choices import Choices
from anisoflow.errors import InputError, suggestion

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

Sums = TypeVar("Sums", bound="Accumulator")

# With more axes than this, every subset would be too many results to look through.
_ALL_SUBSETS_UP_TO = 4


def check_axis_names(choices: Choices, accumulators: Iterable[Accumulator]) -> None:
    """Refuse a choice that names an axis which the sums do not have, or has two fates."""
    accumulators = list(accumulators)
    event = dict.fromkeys(axis.name for sums in accumulators for axis in sums.event_axes)
    track = dict.fromkeys(axis.name for sums in accumulators for axis in sums.track_axes)
    projected = [name for names in choices.projections or () for name in names]
    for choice, names, known, kind in (
        ("rebin", choices.rebin, event | track, "axis"),
        ("sum_over", choices.sum_over, event | track, "axis"),
        ("classes", choices.classes, event, "event axis"),
        ("projections", projected, track, "track axis"),
    ):
        for name in names:
            if name not in known:
                others = f" There are: {', '.join(known)}." if known else " The sums have none."
                raise InputError(
                    f"{choice}: there is no {kind} {name!r}.{suggestion(name, known) or others}"
                )
    for name in set(choices.sum_over) & {*choices.classes, *projected}:
        raise InputError(f"The axis {name!r} is in sum_over, so no result can have it. Choose one.")


def reshaped(sums: Sums, choices: Choices) -> Sums:
    """Apply ``rebin``, then ``sum_over``."""
    sums = rebinned(sums, choices.rebin, "rebin")
    return summed_over(sums, choices.sum_over)


def rebinned(sums: Sums, binning: Mapping[str, int | Sequence[float]], choice: str) -> Sums:
    """Join bins by adding their sums. What lies outside new edges goes to the flow bins."""
    for axis in sums.axes:
        if axis.name not in binning:
            continue
        wanted = binning[axis.name]
        if isinstance(wanted, int):
            _require_order(axis, choice)
            if axis.size % wanted:
                raise InputError(
                    f"{choice}: {axis.name!r} has {axis.size} bins, which cannot be joined in "
                    f"groups of {wanted}. Choose a divisor of {axis.size}, or list the new edges."
                )
            if axis.traits.continuous:
                sums = sums[{axis.name: hist.rebin(wanted)}]
            else:  # Whole numbers are joined only by a list of groups.
                sums = sums[{axis.name: hist.rebin(groups=[wanted] * (axis.size // wanted))}]
        else:
            cuts = edge_indices(axis, wanted, choice)
            if axis.traits.circular and cuts[-1] - cuts[0] < axis.size:
                raise InputError(
                    f"{choice}: the axis {axis.name!r} is circular, so its range cannot be "
                    "narrowed. Give edges from its first to its last."
                )
            sums = sums[{axis.name: slice(cuts[0], cuts[-1])}]
            sums = sums[{axis.name: hist.rebin(groups=np.diff(cuts).tolist())}]
    return sums


def summed_over(sums: Sums, names: Iterable[str]) -> Sums:
    """Add up the bins of these axes, but not their flow bins: a result covers their range only."""
    index = {name: slice(0, len, sum) for name in names if name in sums.axes.name}
    return sums[index] if index else sums


def edge_indices(axis: Any, edges: Sequence[float], choice: str) -> list[int]:
    """The positions of ``edges`` among those of an axis."""
    _require_order(axis, choice)
    own = np.asarray(axis.edges)
    indices = [int(np.abs(own - edge).argmin()) for edge in edges]
    for edge, index in zip(edges, indices, strict=True):
        if abs(own[index] - edge) > 1e-6 * np.diff(own).min() or indices.count(index) > 1:
            raise InputError(
                f"{choice}: {edge:g} is not an edge of the axis {axis.name!r}, and a bin cannot be "
                f"split after it has been filled. The nearest edge is {own[index]:g}."
            )
    return indices


def projections(sums: Accumulator, choices: Choices) -> list[tuple[str, ...]]:
    """The sets of track axes that get differential results, each in the order of the axes."""
    names = [axis.name for axis in sums.track_axes]
    if choices.projections is not None:
        chosen = (set(wanted) for wanted in choices.projections if wanted)
        ordered = (tuple(n for n in names if n in kept) for kept in chosen if kept <= set(names))
        return list(dict.fromkeys(ordered))
    sizes = range(1, len(names) + 1) if len(names) <= _ALL_SUBSETS_UP_TO else (1, 2, len(names))
    return [subset for size in sizes for subset in combinations(names, size)]


def _require_order(axis: Any, choice: str) -> None:
    if not axis.traits.ordered:
        raise InputError(
            f"{choice}: the axis {axis.name!r} holds categories, which have no edges. "
            "To add them all up, use sum_over."
        )
