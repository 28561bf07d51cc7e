"""The spectrum of mass that belongs to a result, whose events do not all count alike."""

from __future__ import annotations

import re

import numpy as np

from anisoflow.errors import InputError, suggestion
from anisoflow.estimate import jackknife
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import JACKKNIFE
from anisoflow.massfit.one_fit import Binned

# A relative difference in the tuples of a candidate shifts the purity by up to as much.
_UNLIKE = 0.03
_SIGNIFICANT = 4
UNLIKE_NOTE = (
    "The candidates in the peak come from events of another multiplicity than those beside it. "
    "That biases the mass fits of higher orders, of the event plane, and of other methods whose "
    "resolution depends on it. Fill in narrow bins of centrality, and join them with classes."
)
RESOLUTION_NOTE = (
    "The multiplicity varies by {:.0%} within a bin, and an event counts here by its resolution. "
    "That biases the mass fit if the purity varies too. Fill in narrow bins of centrality, and "
    "join them with combine."
)


def spectrum_of(flow: Estimate, axis: str) -> Binned:
    """Return the candidates in each bin, each with the weight that it has in this result."""
    if not isinstance(flow, Estimate):
        raise InputError("MassFit takes a differential result, such as sums.vn_differential(2).")
    if axis not in (names := [each.name for each in flow.axes]):
        raise InputError(
            f"{flow.title} has no axis {axis!r} to fit. Fill with a track axis of that name, or "
            f"name another with axis=.{suggestion(axis, names)}"
        )
    if flow._uncertainty.responses.keys() != {JACKKNIFE} or flow._population is None:
        raise InputError(
            "The mass fit needs a result with jackknife errors. The analytic ones leave out the "
            "error of the reference flow, which is common to all masses."
        )
    weight, _, tuples, several_sizes, _ = flow._population
    moved = weight._uncertainty.responses[JACKKNIFE]
    if tuples is None or several_sizes:  # The effects of several sizes largely cancel.
        return Binned(weight._value, moved)
    position = names.index(axis)
    candidates, total = (x.sum(axis=position, keepdims=True) for x in (weight._value, tuples[0]))
    scale = candidates / np.where(total, total, np.inf)
    return Binned(tuples[0] * scale, _deviations(tuples, moved) * scale)


def _deviations(tuples: Array, moved: Array) -> Array:
    """Return those of the tuples, over the subsamples that have ``moved`` any bin's weight."""
    used = (moved != 0).reshape(len(moved), -1).any(axis=1)
    return jackknife.deviations(tuples, used.reshape(-1, *[1] * (moved.ndim - 1)))


def has_a_resolution(flow: Estimate) -> bool:
    """Whether an event counts in some flow by a resolution, which its spectrum does not know."""
    counts_tuples = flow._population is not None and flow._population.tuples is not None
    is_flow = re.match(r"d?v\d", flow.name) is not None
    return is_flow and (flow.name.endswith("_ep") or not counts_tuples)


def has_unlike_events(flow: Estimate, position: int, peak: Array, width: Array) -> bool:
    """Tell whether a candidate under the peak has more or fewer tuples than one beside it.

    ``position`` is that of the axis of mass. The peaks are over the other axes.
    """
    assert flow._population is not None
    weight, _, tuples, *_ = flow._population
    if tuples is None:
        return False
    distance = np.abs(flow.axes[position].centers - peak[..., None]) / width[..., None]
    moved = weight._uncertainty.responses[JACKKNIFE]
    counts = np.moveaxis(np.vstack([weight._value[None], moved]), position + 1, -1)
    tuples = np.vstack([tuples[:1], _deviations(tuples, moved)])
    tuples = np.moveaxis(tuples, position + 1, -1)
    # Sums under the peak and beside it, each followed by its deviations.
    parts = [(x * at).sum(axis=-1) for at in (distance < 2, distance > 3) for x in (tuples, counts)]
    excess = np.abs(ratio(parts[0][0] * parts[3][0], parts[1][0] * parts[2][0]) - 1)
    relative = [ratio(part[1:], part[0]) for part in parts]
    error = np.sqrt(((relative[0] - relative[1] - relative[2] + relative[3]) ** 2).sum(axis=0))
    return bool(np.any((excess > _UNLIKE) & (excess > _SIGNIFICANT * error)))
