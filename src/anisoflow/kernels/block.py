"""What every flow method's kernel is given."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kernel = Callable[[Array], None]
"""Adds the events with these indices, of one block, to a method's sums."""


def as_floats(values: Array, *, single: bool = True) -> Array:
    """Return contiguous, read-only doubles; ``single`` lets float32 stay as it is.

    Numba compiles a kernel anew for each type of array that it meets, writable or not.
    """
    kind = np.float32 if single and values.dtype == np.float32 else np.float64
    view = np.ascontiguousarray(values, dtype=kind).view()
    view.flags.writeable = False
    return view


class Block(NamedTuple):
    """Some whole events, few enough to stay in the processor's cache.

    Nothing is removed from the arrays: a track that is not reference has a reference weight of
    zero, and one that is not a particle of interest has the bin -1.
    """

    offsets: Array
    """The tracks of event ``e`` are ``offsets[e]:offsets[e + 1]``."""
    direction: Array
    """exp(i phi) of each track."""
    reference: Array
    """Whether each track is reference."""
    reference_weight: Array
    """The weight w of each reference track, and zero for any other."""
    flow_weight: Array
    """f by harmonic and track, zero off the reference. It has no rows if none was given."""
    side: Array
    """The sub-event of each track: 0, 1, or -1 for neither. Empty without sub-events."""
    track_bin: Array
    """The flat bin of each particle of interest, and -1 for any other. Empty if not wanted."""
    poi_weight: Array
    """The weight w' of each particle of interest, and zero for any other."""
    pt: Array
    """The values of the axis "pt". Empty if there is none."""
    weighted: bool
    """False if w is 1 for every track. A lean kernel is then given no arrays of weights."""
    multiplicity: Array
    """The number of reference tracks of each event."""
    event_weight: Array
    """The weight of each event."""
    event_key: Array
    """A hash of each event's angles: the seed of any random choice within that event."""
    row: Array
    """Where each event's sums go: the flat index of its event bin and subsample."""
