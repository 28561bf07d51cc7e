"""``[results.ridge]``: the low class and the long range, and the sums that they apply to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import hist

from anisoflow.analysis.choices import Choices
from anisoflow.analysis.event_classes import Classes
from anisoflow.analysis.percentiles import DEFAULT_CLASSES
from anisoflow.analysis.reshaping import rebinned, summed_over
from anisoflow.errors import InputError, suggestion
from anisoflow.methods.ridge import Ridge
from anisoflow.methods.ridge_results import LowClass

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.analysis.config import Analysis


def in_classes(
    filled: Mapping[str, Accumulator], choices: Choices, classes: Classes
) -> dict[str, Accumulator]:
    """Return the ridges among some filled sums, in their classes and with their choices.

    Events are mixed within the bins of a ``sum_over`` axis, so the ridge adds those up itself.
    """
    chosen = dict(choices.ridge or {})
    for name, edges in chosen.get("low", {}).items():
        if found := classes.percentiles.get(name):
            _check_percentiles(name, edges, found.requested)
            nearest = (min(found.attained, key=lambda at: abs(at - edge)) for edge in edges)
            ends = [found.boundaries[found.attained.index(at)] for at in nearest]
            chosen["low"] = {name: sorted(ends)}
    ready: dict[str, Accumulator] = {}
    for label, sums in _ridges(filled, choices).items():
        pools = [axis.name for axis in sums.event_axes if axis.name in choices.sum_over]
        coarse = rebinned(sums, choices.rebin, "rebin")
        pooled = classes.pooled(summed_over(coarse, set(choices.sum_over) - set(pools)))
        ready[label] = pooled._choosing(**chosen, sum_over=pools)
    return ready


def rehearsed(
    analysis: Analysis, empty: Mapping[str, Accumulator], choices: Choices
) -> dict[str, Accumulator]:
    """Check the low class. Return stand-ins for the ridges, whose results have the same names."""
    ridges, chosen, axes = _ridges(empty, choices), dict(choices.ridge or {}), []
    for name, edges in chosen.get("low", {}).items():
        known = {b.name: b for b in analysis.event_axes if b.name not in choices.sum_over}
        if name not in known:
            hint = suggestion(name, known) or " Add one under [event_axes], and do not sum over it."
            raise InputError(f"[results.ridge] low: the results have no event axis {name!r}.{hint}")
        if known[name].most_central:
            _check_percentiles(name, edges, choices.classes.get(name, DEFAULT_CLASSES))
        else:
            alone = Ridge(eta=(0, 1), event_axes=[known[name].axis()], eta_bins=4, subsamples=2)
            for binning in (choices.rebin, choices.classes):
                alone = rebinned(alone, binning, "classes")
            LowClass.of(alone._sample(), chosen["low"])
        axes, chosen["low"] = [hist.axis.Regular(2, 0, 2, name=name)], {name: (0, 1)}
    stand_ins: dict[str, Accumulator] = {}
    for label, sums in ridges.items():
        settings = sums._settings
        stand_ins[label] = Ridge(*sums.track_axes, event_axes=axes, **settings)._choosing(**chosen)
    return stand_ins


def _ridges(accumulators: Mapping[str, Accumulator], choices: Choices) -> dict[str, Ridge]:
    ridges = {label: sums for label, sums in accumulators.items() if isinstance(sums, Ridge)}
    if choices.ridge and not ridges:
        raise InputError("[results.ridge] needs sums that were filled with [methods.ridge].")
    return ridges


def _check_percentiles(name: str, edges: Any, classes: Any) -> None:
    if not set(edges) <= set(classes):
        raise InputError(
            f"[results.ridge] low must be made of whole classes of {name!r}, which end at "
            f"{', '.join(f'{edge:g}' for edge in classes)}%. Choose two of those, or other classes."
        )
