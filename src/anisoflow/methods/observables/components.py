"""The principal components of the matrix V_n(a, b)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from anisoflow.estimate import bins
from anisoflow.estimate.averaging import summed
from anisoflow.estimate.estimate import Estimate, Population, Recipe
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.uncertainty import JACKKNIFE
from anisoflow.tracks.flat import Array

_NOISE = "noise alone would make a mode this large: use more events, or fewer bins"


@dataclass(frozen=True, eq=False, repr=False)
class Component(Estimate):
    """An estimate whose classes are made of the matrix: a fine bin's modes are mostly noise."""

    def combine(self, *, average: str = "flow", **classes: Sequence[float]) -> Estimate:
        assert self._recipe is not None
        matrix, yields = self._recipe.cumulants
        wide = matrix.combine(average=average, **classes), summed(yields, classes)
        return self._recipe.function(*wide).named(self.name, self.title, self.label, self.notes)


def principal_component(mode: int, matrix: Estimate, yields: Estimate) -> Estimate:
    """Return v(a) of one mode, from 1: N_a N_b V(a, b) has the eigenvector N_a v(a).

    The sum of v(a) v(b) over the modes is V(a, b). Each has the sign that makes it rise with the
    bins, or for the first be positive. Errors follow from first-order perturbation theory.
    """
    depth, shape = len(matrix.axes) - len(yields.axes), yields._value.shape
    events, size = shape[: len(shape) - depth], math.prod(shape[len(shape) - depth :])

    def square(array: Array) -> Array:
        return array.reshape(*array.shape[: array.ndim - 2 * depth], size, size)

    def diagonal(array: Array) -> Array:
        return np.diagonal(square(np.asarray(array)), axis1=-2, axis2=-1)

    filled = np.isfinite(diagonal(matrix.value))
    count = np.where(filled, yields._value.reshape(*events, size), 0)
    share = np.nan_to_num(ratio(count, count.sum(axis=-1, keepdims=True)))

    def weighted(array: Array) -> Array:
        return np.nan_to_num(square(array)) * share[..., :, None] * share[..., None, :]

    values, vectors = (x[..., ::-1] for x in np.linalg.eigh(weighted(matrix._value)))
    k = min(mode, size) - 1
    value, vector = values[..., k, None], vectors[..., k]
    rise = (vector * share * np.arange(1, size + 1)).sum(axis=-1, keepdims=True)
    vector = np.where(rise < 0, -vector, vector)
    exists = (value > 0) & (filled.sum(axis=-1, keepdims=True) >= mode)
    scale = ratio(np.sqrt(np.where(exists, value, np.nan)), share)
    mixing = np.nan_to_num(ratio(1, np.where(np.arange(size) == k, 2 * value, value - values)))
    known = np.where(np.isfinite(diagonal(matrix.error)), 1, np.nan)

    def response(change: Array) -> Array:
        moved = np.einsum("...ab,...b->...a", weighted(change), vector)
        along = np.einsum("...aj,...a->...j", vectors, moved) * mixing
        turned = np.einsum("...aj,...j->...a", vectors, along)
        return (turned * scale * known).reshape(len(change), *shape)

    result: Estimate = Component(
        (vector * scale).reshape(shape),
        matrix._uncertainty.plain.map(response),
        bins.no_reason(shape),
        yields.axes,
        notes=matrix.notes,
    )
    result = result.undefined_where(~filled.reshape(shape), "no pair of tracks in this bin")
    reason = f"the matrix has fewer than {mode} positive eigenvalues"
    result = result.undefined_where(np.isnan(result.value), reason)
    noise = _of_noise(weighted(matrix._uncertainty.responses[JACKKNIFE]), vectors[..., k:])
    is_noise = np.broadcast_to(value <= noise[..., None], vector.shape).reshape(shape)
    result = result.undefined_where(is_noise, _NOISE)
    return replace(
        result,
        _recipe=Recipe(partial(principal_component, mode), (matrix, yields)),
        _population=Population(yields, np.array(np.inf)),
    )


def _of_noise(deviations: Array, vectors: Array) -> Array:
    """Return an eigenvalue that noise rarely reaches, in the space of these modes.

    Noise picks its own direction, so its first mode lies many of its errors from zero. Each
    subsample's deviation, scaled to the whole error, is one draw of the matrix's noise.
    """
    draws = np.swapaxes(vectors, -1, -2) @ deviations @ vectors * math.sqrt(len(deviations))
    largest = np.abs(np.linalg.eigvalsh(draws)).max(axis=-1)
    return np.asarray(largest.mean(axis=0) + 2 * largest.std(axis=0))
