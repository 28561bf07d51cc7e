"""The acceptance correction of the event plane and of the scalar product.

With the means taken off, a particle's exp(i n phi) is linear in the flow of every harmonic. So is
the flow vector, and the scalar product needs only a linear system. The direction of that vector is
not, and its mean at each reaction plane comes from a vector with Gaussian noise.
"""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from anisoflow.estimate import jackknife
from anisoflow.estimate.acceptance import Acceptance
from anisoflow.estimate.correction import mean_of_sides
from anisoflow.estimate.detector import Detector, Sides, fourier_at, mixing_orders, modulations
from anisoflow.estimate.inversion import solve_linear
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array
from anisoflow.estimate.survey import Survey, follows_the_plane, require_whole
from anisoflow.methods.planes import Planes
from anisoflow.methods.resolution import mean_direction, resolution

_LEAST_SQUARE = 1e-6
_STEP = 1e-3
# A plane is no polynomial in the flow, so it gets as fine a lattice as the harmonics allow.
_LATTICE_ORDER = {1: 20, 2: 6}


@dataclass
class CorrectedPlanes(Planes):
    """Every correlation is that of a perfect detector which sees as many tracks."""

    survey: Survey
    given: Acceptance | None

    def __post_init__(self) -> None:
        require_whole(self.survey.sums, self.sample)

    @cached_property
    def detector(self) -> Detector:
        whole = self.sample.event("azimuth")
        return self.survey.detector(ratio(whole, whole[..., :1].real), self.given)

    @cached_property
    def _response(self) -> Array:
        return self.detector.response(self.survey.harmonics)

    def _solved(self, response: Array, kernel: Array, measured: Array) -> Array:
        """Undo the mixing of harmonics, given how particles and plane follow each term."""
        terms = (response * kernel).real
        return solve_linear(np.add(*np.split(terms, 2, axis=-1)), measured)

    @cached_property
    def _squares(self) -> Array:
        """v^2 of each harmonic from the scalar product, for flow weights of size 1."""
        measured = self._correlation(self.sample.event("between")[..., 1, :])
        a, b = self._response[..., 0, :, :], self._response[..., -1, :, :]
        return self._solved(a, b.conj(), ratio(measured, self.survey.scale**2))

    @cached_property
    def _planes(self) -> tuple[Array, Array]:
        """How each side's plane follows each term, and what restores the planes' correlation."""
        sums, between = self.survey.sums, self.sample.total("between")[..., 1, :]
        weight = sums.total("azimuth")[..., :1].real
        noise = ratio(sums.total("squares"), weight**2)
        noise *= self.sample.total("event_weight")[..., None, None]
        noise[..., 1:] = ratio(noise[..., 1:], self.survey.scale[..., None, :] ** 2)
        means = ratio(between[..., 1:5:2] + 1j * between[..., 2:5:2], between[..., 5:])
        means = np.swapaxes(ratio(means, self.survey.scale[..., None]), -2, -1)
        counted, squares = follows_the_plane(self.sample), self._squares
        model = _Model(
            self.survey.harmonics,
            self.detector.at(0).reshaped(counted.size),
            counted.ravel(),
            *(
                x.reshape(counted.size, *x.shape[counted.ndim :])
                for x in (noise, means, squares[0])
            ),
        )
        shifts = (squares - squares[0]).reshape(len(squares), *model.squares.shape)
        kernel, factor = (
            (value + np.einsum("seq,qe...->se...", shifts, slopes)).reshape(
                *squares.shape[:-1], *value.shape[1:]
            )
            for value, slopes in _with_slopes(pickle.dumps(model))
        )
        return kernel, factor

    @cached_property
    def _kernel(self) -> Array:
        """[..., side of the particles, harmonic, term], or 1 and 0 in a perfect detector."""
        planes = self._response.conj() if self.scalar_product else self._planes[0]
        return planes[..., ::-1, :, :]

    def _corrected(self, response: Array, kernel: Array, sums: Array, scale: Array) -> Array:
        """Correct the correlations of each side, whose sums are [..., harmonic, side, double]."""
        measured = ratio(np.swapaxes(self._correlation(sums), -2, -1), scale[..., None, :])
        return (self._solved(response, kernel, measured) * scale[..., None, :])[..., self.harmonic]

    @cached_property
    def _product(self) -> Array:
        if self.scalar_product:
            return (self._squares * self.survey.scale**2)[..., self.harmonic]
        return self._correlation(self._between) * self._planes[1][..., self.harmonic]

    @cached_property
    def _observed(self) -> Array:
        sums = self.sample.event("observed")[..., int(self.scalar_product), :]
        scale = self.survey.scale ** (1 + self.scalar_product)
        return self._corrected(self._response, self._kernel, sums, scale)

    def observed_differential_flow(self) -> tuple[Array, Array]:
        sample, sums = self.sample, self.survey.sums.track("azimuth")
        orders = mixing_orders(self.survey.harmonics)
        b = np.zeros((*sums.shape[:-1], orders[-1] + 1), dtype=complex)
        b[..., orders] = ratio(sums, sums[..., :1].real)
        if self.given is not None:
            known = (self.given.poi or self.given).coefficients(b.shape[-1] - 1)
            b = np.broadcast_to(known.conj(), b.shape)
        cells = sample.track_cell.view(sample.track_cells, "observed")
        sums = jackknife.replicas(cells[..., int(self.scalar_product), :])
        scale = sample.over_tracks(self.survey.scale**self.scalar_product, leading=0)
        poi = Detector.unweighted(b, self.survey.harmonics).response(self.survey.harmonics)
        sides = self._corrected(poi, sample.over_tracks(self._kernel), sums, scale)
        weights = np.moveaxis(sums[..., self.harmonic, :, -1], -1, 0)
        if len(weights) == 1:
            return sides[..., 0], weights[0]
        level = np.sqrt(sample.over_tracks(self._imbalance))
        levelled = [sides[..., 0] / level, sides[..., 1] * level]
        return mean_of_sides(levelled, list(weights)), weights.sum(axis=0)


class _Model(NamedTuple):
    """The flow vectors of each event bin, for flow weights of size 1."""

    harmonics: tuple[int, ...]
    detector: Detector
    counted: Array
    noise: Array
    """[bin, side, kind]: the sum of (w f)^2 over the square of the sum of w."""
    means: Array
    """[bin, sub-event, harmonic]: the mean flow vector of a track, after any recentring."""
    squares: Array

    def planes(self, squares: Array) -> tuple[Array, Array]:
        """Return ``CorrectedPlanes._planes`` at this v^2."""
        v, order = np.sqrt(squares), _LATTICE_ORDER.get(len(self.harmonics), 2)
        sides = Sides(self.harmonics, order, self.detector, v, self.counted)
        basis = modulations(self.harmonics, sides.seen[0].phases)[1][1:]
        count = len(sides.seen)
        weight = np.mean([seen.weight for seen in sides.seen], axis=0)

        def mean(x: Array) -> Array:
            return ratio((x * weight).sum(axis=1), weight.sum(axis=1))

        kernels = np.empty((len(v), count, len(self.harmonics), len(basis)), dtype=complex)
        perfect, factors = np.empty(kernels.shape[:-1]), np.empty(v.shape)
        for h in range(len(self.harmonics)):
            whole = [self._plane(sides, side, h, v[:, h], 1) for side in range(count)]
            for side, (plane, length) in enumerate(whole):
                kernels[:, side, h] = plane.conj() @ basis.T / basis.shape[1]
                perfect[:, side, h] = length
            halves = whole if count == 2 else [self._plane(sides, 0, h, v[:, h], 2)] * 2
            (a, length_a), (b, length_b) = halves
            between = (mean(a * b.conj()) - mean(a) * mean(b).conj()).real
            factors[:, h] = ratio(length_a * length_b, between)
        # The unknowns are then v' R, which is what a perfect detector would observe.
        return ratio(kernels, np.tile(perfect, 2)[:, :, None]), factors

    def _plane(self, sides: Sides, side: int, h: int, v: Array, parts: int) -> tuple[Array, Array]:
        """Return the mean direction at each point, and its length in a perfect detector."""
        n, weight, b = self.harmonics[h], sides.seen[side].weight, self.detector.b[:, side]
        mu = sides.vector(side, n) / weight
        plain, weighted = (parts * self.noise[:, side, kind, None] for kind in (0, 1 + h))
        doubled = fourier_at(b[:, min(1 + h, b.shape[1] - 1)], [2 * n])
        variance = (weighted - plain * np.abs(mu) ** 2) / weight
        squeeze = (weighted * doubled - plain * mu**2) / weight
        centre = self.means[:, side, h] if len(sides.seen) == 2 else self.means[:, :, h].mean(1)
        pairs = weight * sides.seen[side - 1].weight
        mu = mu + (centre - (mu * pairs).sum(axis=1) / pairs.sum(axis=1))[:, None]
        return mean_direction(mu, variance, squeeze), resolution(ratio(v, np.sqrt(weighted[:, 0])))


@lru_cache(maxsize=4)
def _with_slopes(pickled: bytes) -> list[tuple[Array, Array]]:
    """Return each of a model's results, with its slopes by each v^2. Most results share them."""
    model: _Model = pickle.loads(pickled)
    squares = np.maximum(model.squares, _LEAST_SQUARE)
    with np.errstate(all="ignore"):
        values = model.planes(squares)
        moved = [model.planes(squares * (1 + _STEP * one)) for one in np.eye(len(model.harmonics))]
        # Below the least square nothing changes, as far as these slopes could tell.
        steps = np.where(model.squares > _LEAST_SQUARE, _STEP * squares, np.inf).T
        slopes = [
            np.array([((x[i] - value).T / step).T for x, step in zip(moved, steps, strict=True)])
            for i, value in enumerate(values)
        ]
    return list(zip(values, slopes, strict=True))
