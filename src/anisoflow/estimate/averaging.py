"""The mean of an estimate over the fine bins of wide classes, without their bias."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from anisoflow.errors import InputError, StatisticsWarning, warn
from anisoflow.estimate import bins
from anisoflow.estimate.estimate import Estimate, Population
from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import JACKKNIFE, Uncertainty

Edges = Mapping[str, Sequence[float]]

_FEWEST_EVENTS_IN_A_FINE_BIN = 100
_UNDEFINED = "undefined in a fine bin of this class: use wider fine bins"


def combined(fine: Estimate, average: str, classes: Edges) -> Estimate:
    """Do :meth:`Estimate.combine`."""
    if average not in ("flow", "cumulant"):
        raise InputError(f"average must be 'flow' or 'cumulant', not {average!r}.")
    if fine._population is None:
        raise InputError(f"{fine.title} has no count of events by which to weight its bins.")
    weight, events, *_ = fine._population
    sparse = np.broadcast_to(events < _FEWEST_EVENTS_IN_A_FINE_BIN, weight._value.shape)
    if weight._value[sparse].sum() > 0.1 * weight._value.sum():
        warn(
            f"Many fine bins have fewer than {_FEWEST_EVENTS_IN_A_FINE_BIN} events. Their bias "
            "of order 1/N is removed, but the next order may matter. Rebin, and compare.",
            StatisticsWarning,
        )
    recipe, of_cumulants = fine._recipe, None
    if recipe and (average == "cumulant" or recipe.root):
        of_cumulants = recipe.function(*(_mean(x, weight, classes) for x in recipe.cumulants))
    if of_cumulants is not None and average == "cumulant":
        wide = of_cumulants
    else:
        wide = replace(_mean(fine, weight, classes), _ceiling=of_cumulants)
        if fine._divisor and (of_base := fine._divisor[0]._population):
            base, exponent = fine._divisor
            names = {axis.name for axis in base.axes}
            own = {name: edges for name, edges in classes.items() if name in names}
            wide = replace(wide, _divisor=(_mean(base, of_base.weight, own), exponent))
    tuples = _tuples_in(fine._population, classes)
    return replace(
        wide.named(fine.name, fine.title, fine.label, fine.notes),
        _population=fine._population._replace(
            weight=summed(weight, classes), events=np.array(np.inf), tuples=tuples
        ),
    )


def _tuples_in(population: Population, classes: Edges) -> Array | None:
    """A particle counts by its tuples within a fine bin, and the fine bin by its particles."""
    weight, events, tuples, *_ = population
    if tuples is None:
        return None
    axes, tuples = list(weight.axes), tuples * (weight._value != 0)
    sizes = np.shape(events) or (1,) * len(axes)
    of_tracks = tuple(i for i, size in enumerate(sizes) if size == 1)
    particles, total = (x.sum(axis=of_tracks, keepdims=True) for x in (weight._value, tuples[0]))
    tuples = tuples * (particles / np.where(total, total, np.inf))
    for name, edges in classes.items():
        position, axes[position], membership = bins.classes(axes, name, edges)
        tuples = np.moveaxis(np.moveaxis(tuples, position + 1, -1) @ membership, -1, position + 1)
    return np.asarray(tuples)


def _mean(estimate: Estimate, weight: Estimate, classes: Edges) -> Estimate:
    fine, counted = estimate._on(weight.axes), weight._value != 0
    undefined = counted & np.isnan(fine._value)
    # A bin that one subsample fills alone has no error of its own: its weight's carries it.
    uncertainty = fine._uncertainty.map(lambda r: np.where(np.isfinite(r), r, 0))
    weight = weight._of_any_events()
    if JACKKNIFE not in uncertainty.responses:
        weight = replace(weight, _uncertainty=weight._uncertainty.replaced_by(Uncertainty({})))
    known = Estimate(np.nan_to_num(fine._value), uncertainty, weight._reason, weight.axes)
    products, total = summed(known * weight, classes), summed(weight, classes)
    # The ratio of these two, to first order: the size of a whole class is no source of bias.
    mean = (products - (products / total._value)._value * (total - total._value)) / total._value
    spoilt, vouched, members = (
        summed(Estimate(1.0 * flags, Uncertainty({}), known._reason, known.axes), classes).value
        for flags in (undefined, counted & np.isfinite(fine.error), counted)
    )
    shift, uncertainty = mean._uncertainty.without_bias(members > 1)
    mean = replace(
        mean,
        _value=mean._value + shift,
        _uncertainty=uncertainty * np.where(vouched, 1, np.nan),
        _reason=np.where(total._value == 0, "no events or tracks in this class", mean._reason),
    )
    remedy = ", or average='cumulant'" if estimate._recipe else ""
    return mean.undefined_where(spoilt > 0, _UNDEFINED + remedy)


def summed(estimate: Estimate, classes: Edges) -> Estimate:
    axes, value, uncertainty = list(estimate.axes), estimate._value, estimate._uncertainty
    for name, edges in classes.items():
        position, axes[position], membership = bins.classes(axes, name, edges)
        value = np.moveaxis(np.moveaxis(value, position, -1) @ membership, -1, position)
        uncertainty = uncertainty.summed(name, position, membership)
    return Estimate(value, uncertainty, bins.no_reason(value.shape), tuple(axes))
