"""From the sums of correlators to an observable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from anisoflow.errors import DataWarning, warn
from anisoflow.estimate.estimate import Estimate, Recipe
from anisoflow.estimate.sample import ratio
from anisoflow.methods.corrected_moments import moments_of
from anisoflow.methods.correlator_sums import CorrelatorSums
from anisoflow.methods.formulas import evaluate
from anisoflow.methods.moments import CorrelatorMoments
from anisoflow.methods.notation import Correlator, ordered, splits
from anisoflow.methods.observables.definition import Operand, Term, with_polynomials
from anisoflow.read.expressions.syntax import Name, Node
from anisoflow.tracks.flat import Array

_NO_ROOT = "a quantity under a root is negative, or a denominator is zero"


def pooled(sums: CorrelatorSums, term: Term, axis: str, acceptance: Any) -> Estimate:
    """Form a term in each exchange of regions, weighted by its first correlator's tuples."""
    moments = moments_of(sums, acceptance)

    @cache
    def value(operand: Operand) -> Array:
        if operand.taken == "cumulant":
            return moments.cumulant(operand.correlator, uniform=acceptance == "uniform").real
        if operand.taken == "mean":
            return _mean(moments, operand.correlator, acceptance)
        depth = len(sums.track_axes)
        position = [known.name for known in sums.track_axes].index(axis) - 2 * depth
        if operand.taken == "mirrored":
            return np.flip(_mean(moments, operand.correlator, acceptance), position)
        together = sums.project(*(name for name in sums.axes.name if name != axis))
        mean = _mean(moments_of(together, acceptance), operand.correlator, acceptance)
        return np.expand_dims(mean, (position, position + depth))

    total: Any = 0
    weight: Any = 0
    for own in term.arrangements:
        tuples = moments.tuples(own[0].correlator)
        values = dict(zip(term.names, map(value, own), strict=True))
        total = total + np.where(tuples == 0, 0, tuples * evaluate(term.polynomial, values))
        weight = weight + tuples
    correlators = [x.correlator for x in term.arrangements[0]]
    estimate = moments.estimate(ratio(total, weight), correlators)
    if acceptance != "uniform":
        moments.check_reaction_plane(correlators[0])
    return estimate if sums._by_event else _checked_centring(sums, correlators[0], estimate)


def without_harmonics(correlator: Correlator) -> Correlator:
    return ordered(p._replace(harmonic=0) for p in correlator)


def _checked_centring(sums: CorrelatorSums, first: Correlator, covariance: Estimate) -> Estimate:
    """Warn if the flow's covariance with a value is biased.

    The published formula subtracts the value's mean over tracks, and not that over the tuples.
    """
    values = tuple(p for p in first if p.column)
    if not values or first == without_harmonics(first):
        return covariance
    moments, flow = CorrelatorMoments(sums), ordered(p._replace(column="") for p in first)
    shift = moments.mean(without_harmonics(first)) - moments.mean(values)
    bias = moments.estimate((shift * moments.mean(flow)).real, [first])
    # In the mean over all event bins, where a bias shows that no fine bin could.
    known = (covariance.error > 0) & np.isfinite(bias.error)
    weight = ratio(1, covariance.error[known]) ** 2
    total = abs(weight @ bias.value[known])
    if total <= max(3 * np.linalg.norm(weight * bias.error[known]), 0.5 * weight.sum() ** 0.5):
        return covariance
    note = (
        f"The mean {values[0].column} changes with the multiplicity within the event bins. With "
        f"estimator='tuples' that biases its covariance with the flow, and so their correlation, "
        f"by {total / weight.sum() ** 0.5:.1f} times the error of all bins together. Use "
        "estimator='events', or narrower event bins."
    )
    warn(f"Observables: {note}", DataWarning)
    return covariance.named("", "", "", [note])


def _mean(moments: CorrelatorMoments, correlator: Correlator, acceptance: Any) -> Array:
    """Return a correlator's mean; with "subtract", less what an uneven detector adds.

    A mean is a sum of products of joint cumulants. Those with a net harmonic are the detector's.
    """
    if acceptance != "subtract" or not any(p.harmonic for p in correlator):
        return moments.mean(correlator).real
    cumulant = cache(partial(moments.cumulant, uniform=False))

    def isotropic(part: Correlator) -> Any:
        if not part:
            return 1
        blocks = (x for x in splits(part[1:]) if sum(p.harmonic for p in x[1]) == 0)
        return sum(ways * cumulant((part[0], *a)) * isotropic(rest) for a, rest, ways in blocks)

    return isotropic(correlator).real


def combined(tree: Node, terms: Mapping[str, Estimate]) -> Estimate:
    """Work out an observable. ``average="cumulant"`` will average what it divides or roots."""
    parts: list[Estimate] = []

    def worked_out(polynomial: Node) -> Node:
        parts.append(evaluate(polynomial, terms))
        return Name(str(len(parts) - 1))

    return _of_parts(with_polynomials(tree, worked_out), *parts)


def _of_parts(tree: Node, *parts: Estimate) -> Estimate:
    result: Estimate = evaluate(tree, {str(i): part for i, part in enumerate(parts)})
    if isinstance(tree, Name):
        return result
    defined = np.all([np.isfinite(part._on(result.axes).value) for part in parts], axis=0)
    reason = np.where(defined & np.isnan(result.value), _NO_ROOT, result._reason)
    # The root of one quantity has a recipe already, which also gives its lopsided interval.
    recipe = result._recipe if len(parts) == 1 else None
    return replace(
        result, _reason=reason, _recipe=recipe or Recipe(partial(_of_parts, tree), parts)
    )
