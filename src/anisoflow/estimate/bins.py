"""Arrays over named axes: lining them up, grouping their bins, and saying why a bin is NaN."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import hist
import numpy as np
from numpy.typing import ArrayLike

from anisoflow.errors import InputError, suggestion
from anisoflow.estimate.series import Array


def no_reason(shape: tuple[int, ...]) -> Array:
    """Return an empty reason for each bin."""
    return np.full(shape, "", dtype=object)


def first_reason(reasons: Array, where: ArrayLike, reason: str | Array) -> Array:
    """Give ``reason`` to those bins of ``where`` that have none yet."""
    return np.where(np.asarray(where) & (reasons == ""), np.asarray(reason, dtype=object), reasons)


def _same_bins(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if a.size != b.size or a.traits.ordered != b.traits.ordered:
        return False
    return np.allclose(a.edges, b.edges, rtol=1e-12) if a.traits.ordered else list(a) == list(b)


def broadcast(array: Array, axes: Sequence[Any], onto: Sequence[Any]) -> Array:
    """Spread an array whose last dimensions are ``axes`` over the axes ``onto``."""
    names = [axis.name for axis in onto]
    for axis in axes:
        if axis.name not in names or not _same_bins(axis, onto[names.index(axis.name)]):
            raise InputError(
                f"One estimate has the axis {axis!r}, which the other, on {list(onto)}, lacks. "
                "Project or rebin the accumulators to the same bins."
            )
    leading = array.ndim - len(axes)
    padded = array.reshape(array.shape + (1,) * (len(onto) - len(axes)))
    moved = np.moveaxis(
        padded, range(leading, array.ndim), [leading + names.index(axis.name) for axis in axes]
    )
    return np.broadcast_to(moved, array.shape[:leading] + tuple(axis.size for axis in onto))


def classes(axes: Sequence[Any], name: str, edges: Sequence[float]) -> tuple[int, Any, Array]:
    """Return the position of the axis, the axis of its classes, and ``membership[bin, class]``."""
    names = [axis.name for axis in axes if axis.traits.ordered]
    if name not in names:
        raise InputError(
            f"There is no axis {name!r} to make classes of: choose from {names}."
            + suggestion(name, names)
        )
    position = [axis.name for axis in axes].index(name)
    fine, wanted = axes[position], np.asarray(edges, dtype=float)
    if wanted.ndim != 1 or len(wanted) < 2 or not (np.diff(wanted) > 0).all():
        raise InputError(f"The classes of {name} need two or more rising edges, not {edges!r}.")
    matches = np.isclose(fine.edges, wanted[:, None], rtol=1e-12, atol=1e-9 * fine.widths.min())
    if not matches.any(axis=1).all():
        raise InputError(
            f"{wanted[~matches.any(axis=1)][0]:g} is not a bin edge of {fine!r}. "
            "A class is made of whole bins: choose its edges from the axis's."
        )
    cuts, index = matches.argmax(axis=1), np.arange(fine.size)[:, None]
    membership = 1.0 * ((index >= cuts[:-1]) & (index < cuts[1:]))
    return position, hist.axis.Variable(wanted, name=name, label=fine.label), membership
