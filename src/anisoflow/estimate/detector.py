"""What a detector sees of a given flow: the paper's Eq. ``eq3``, without linearising it.

Here b_p is the mean of exp(+i p phi) that the acceptance alone gives: the conjugate of a_p.
v_1 and v_2 share a plane. Every higher harmonic has a plane of its own, independent of the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from anisoflow.errors import InputError
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array, orderings

# Terms beyond the order itself come only from 1 / rho, and each costs a factor of about a_p v.
_EXTRA_DEGREE = 4
_MOST_TERMS = 2_000_000


@cache
def plane_phases(harmonics: tuple[int, ...], order: int) -> Array:
    """Return exp(i n Psi_n) as [harmonic, point], at points that average over the planes.

    The average is exact for any product of up to ``order`` + 4 of them. A full grid would need
    too many points with several planes, so this is a lattice: the phases turn at different speeds.
    """
    degree = order + _EXTRA_DEGREE
    plane_of = [1 if n == 2 and 1 in harmonics else n for n in harmonics]
    planes = sorted(set(plane_of))
    turns = np.array(
        [[n // q * (own == q) for q in planes] for n, own in zip(harmonics, plane_of, strict=True)]
    )
    if (2 * degree + 1) ** len(harmonics) > _MOST_TERMS:
        raise InputError(
            f"The acceptance correction cannot solve for {len(harmonics)} harmonics together at "
            f"order {order}. Book fewer harmonics, or ask for a lower order."
        )
    powers = np.indices([2 * degree + 1] * len(harmonics)).reshape(len(harmonics), -1).T - degree
    terms = np.unique(powers[np.abs(powers).sum(axis=1) <= degree] @ turns, axis=0)
    terms = terms[terms.any(axis=1)]
    for attempt in itertools.count():
        points = int((degree + 1) * 1.1**attempt)
        for step in range(1, points, 1 + points // 50):
            speeds = np.array([pow(step, i, points) for i in range(len(planes))])
            if (terms @ speeds % points).all():
                return np.exp(2j * np.pi * np.outer(turns @ speeds, np.arange(points)) / points)
    raise AssertionError("a fine enough lattice always exists")


def fourier_at(b: Array, p: Sequence[int] | Array) -> Array:
    """Return b_p for any whole p: the conjugate for a negative one, and 0 past the last."""
    p = np.asarray(p)
    known = np.take(b, np.minimum(np.abs(p), b.shape[-1] - 1), axis=-1) * (np.abs(p) < b.shape[-1])
    return np.where(p < 0, known.conj(), known)


def mixing_orders(harmonics: Collection[int]) -> list[int]:
    """Return each p whose b_p carries one of these harmonics into another, or into the yield."""
    return sorted({abs(n + s * q) for n in (0, *harmonics) for q in harmonics for s in (1, -1)})


def powers(z: Array, count: int) -> Array:
    """Return z^0 to z^(count - 1) as [case, power, point]."""
    table = np.empty((count, *z.shape), dtype=z.dtype)
    table[0] = 1
    for k in range(1, count):
        np.multiply(table[k - 1], z, out=table[k])
    return np.swapaxes(table, 0, 1)


def modulations(harmonics: Sequence[int], phases: Array) -> tuple[Array, Array]:
    """Return the orders 0, +q, -q of the emitted density's terms, and their phases."""
    q = np.asarray(harmonics)
    return np.concatenate([[0], q, -q]), np.vstack(
        [np.ones(phases.shape[1]), phases.conj(), phases]
    )


def amplitudes(v: Array) -> Array:
    """Return the sizes 1, v_q, v_q of those terms."""
    return np.concatenate([np.ones((*v.shape[:-1], 1)), v, v], axis=-1)


class Seen:
    """One set of tracks as the detector sees them at each point, for a list of cases.

    ``b`` is [case, p], and ``v`` is [case, harmonic]. ``counted`` is true for a case whose
    estimator weights a plane by the tuples seen, and false if all planes count alike.

    At a given plane the tracks are independent. So the expectation of any correlator is the mean
    over the points of a product of :meth:`vector`, over that of a product of :attr:`weight`.
    """

    def __init__(
        self, harmonics: tuple[int, ...], order: int, b: Array, v: Array, counted: Array
    ) -> None:
        self.harmonics, self.phases = harmonics, plane_phases(harmonics, order)
        self._orders, self._basis = modulations(harmonics, self.phases)
        self._b, self._amplitudes = b, amplitudes(v)
        # The relative number detected: the denominator of Eq. ``eq3``.
        rho = self._emitted(0).real
        rho = np.where(rho > 0, rho, np.nan)
        #: The weight that each track of a tuple gives to a plane, as [case, point].
        self.weight = np.where(counted[:, None], rho, 1)
        self._scale = self.weight / rho

    def _emitted(self, n: int) -> Array:
        return (fourier_at(self._b, n + self._orders) * self._amplitudes) @ self._basis

    def vector(self, n: int) -> Array:
        """Return mu, the mean of exp(i n phi) at each point, times :attr:`weight`."""
        return self._emitted(n) * self._scale

    def correlator(self, *harmonics: int) -> Array:
        """Return the expected mean of exp i(n_1 phi_1 + n_2 phi_2 + ...)."""
        product = np.prod([self.vector(n) for n in harmonics], axis=0)
        return ratio(product.sum(axis=1), (self.weight ** len(harmonics)).sum(axis=1))

    def azimuth(self) -> Array:
        """Return the b_p that would be measured, which the flow shifts unless ``counted``."""
        weights = self._amplitudes * (self._scale @ self._basis.T) / self._basis.shape[1]
        orders = np.arange(self._b.shape[1])[:, None] + self._orders
        return np.einsum("cpu,cu->cp", fourier_at(self._b, orders), weights)

    def weighted_vector(self, n: int, b: Array, v: Array, mean: Array) -> Array:
        """Return :meth:`vector` with a flow weight f, given its b_p, <f v_q> and its own mean."""
        terms = fourier_at(b, n + self._orders) * amplitudes(v)
        terms[:, 0] = mean
        return terms @ self._basis * self._scale


class Detector(NamedTuple):
    """The acceptance of one set of reference tracks, or of two sub-events.

    The tracks are of one kind without flow weights. Otherwise kind 0 is unweighted, and each
    harmonic's flow weight f, scaled to a mean size of 1, makes another.
    """

    b: Array
    """[..., side, kind, p], weighted with |f|."""
    means: Array
    """[..., side, harmonic]: the mean of f exp(i n phi)."""
    shares: Array
    """[..., side, kind, harmonic]: a kind's v_q, over that with the flow weight of q itself."""

    @classmethod
    def unweighted(cls, b: Array, harmonics: Sequence[int]) -> Detector:
        """Take b as [..., side, p]."""
        shares = np.ones((*b.shape[:-1], 1, len(harmonics)))
        return cls(b[..., None, :], b[..., list(harmonics)], shares)

    def at(self, index: Any) -> Detector:
        return Detector(*(part[index] for part in self))

    def response(self, harmonics: Sequence[int]) -> Array:
        """Return the slope of each mean of f exp(i n phi) by each term of :func:`modulations`.

        It is [..., side, n, term], without the first term, which is no flow.
        """
        q, shares = np.r_[harmonics, np.negative(harmonics)], np.tile(self.shares, 2)
        kinds = np.minimum(np.arange(1, len(harmonics) + 1), self.b.shape[-2] - 1)
        emitted = [
            fourier_at(self.b[..., kind, :], n + q) * shares[..., kind, :]
            for n, kind in zip(harmonics, kinds, strict=True)
        ]
        counted = fourier_at(self.b[..., :1, :], q) * shares[..., :1, :]
        return np.asarray(np.stack(emitted, axis=-2) - self.means[..., None] * counted)

    def reshaped(self, *cases: int) -> Detector:
        kept = (part.shape[-n:] for part, n in zip(self, (3, 2, 3), strict=True))
        return Detector(*(x.reshape(*cases, *end) for x, end in zip(self, kept, strict=True)))


class Sides:
    """What each side of a detector sees, with its flow weights. ``v`` is the weighted flow."""

    def __init__(
        self, harmonics: tuple[int, ...], order: int, detector: Detector, v: Array, counted: Array
    ) -> None:
        self.harmonics, self._detector = harmonics, detector
        self._v = v[:, None, None] * detector.shares
        #: The unweighted tracks of each side.
        self.seen = [
            Seen(harmonics, order, detector.b[:, side, 0], self._v[:, side, 0], counted)
            for side in range(detector.b.shape[1])
        ]

    def vector(self, side: int, n: int) -> Array:
        """Return :meth:`Seen.vector` of one side, for a booked harmonic."""
        (b, means, _), h = self._detector, self.harmonics.index(n)
        if b.shape[2] == 1:
            return self.seen[side].vector(n)
        weighted = b[:, side, 1 + h], self._v[:, side, 1 + h], means[:, side, h]
        return self.seen[side].weighted_vector(n, *weighted)

    def powers(self, side: int, n: int, count: int) -> tuple[Array, Array]:
        """Return :func:`powers` of this side's vector and of the other's; for n = 0, of weights."""
        tables = [
            powers(self.vector(each, n) if n else seen.weight, count)
            for each, seen in enumerate(self.seen)
        ]
        return tables[side], tables[side - 1]

    def moments(self, size: int) -> Array:
        """Return the expected series g of the cumulant method, as [case, harmonic, k, l]."""
        tables = (self.powers(0, n, size) for n in (0, *self.harmonics))
        tuples, *sums = (x @ np.swapaxes(y.conj(), 1, 2) for x, y in tables)
        return ratio(np.stack(sums, axis=1), tuples[:, None] * orderings(size, size))
