"""What a detector sees of a given flow: the paper's Eq. ``eq3``, without linearising it.

Here b_p is the mean of exp(+i p phi) that the acceptance alone gives: the conjugate of a_p.
v_1 and v_2 share a plane. Every higher harmonic has a plane of its own, independent of the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from anisoflow.errors import InputError
from anisoflow.estimate import series
from anisoflow.estimate.moments import alignment_cumulant
from anisoflow.estimate.series import Array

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


def modulations(harmonics: Sequence[int], phases: Array) -> tuple[Array, Array]:
    """Return the orders 0, +q, -q of the emitted density's terms, and their phases."""
    q = np.asarray(harmonics)
    return np.r_[0, q, -q], np.vstack([np.ones(phases.shape[1]), phases.conj(), phases])


@dataclass
class Seen:
    """The reference tracks as the detector sees them, for a list of cases.

    ``b`` is [case, p], and ``v`` is [case, harmonic]. ``counted`` is true for a case whose
    estimator weights a plane by the tuples seen, rho^(k+l), and false if all planes count alike.
    """

    harmonics: tuple[int, ...]
    phases: Array
    b: Array
    v: Array
    counted: Array

    def _amplitudes(self, p: int) -> Array:
        orders, _ = modulations(self.harmonics, self.phases)
        return fourier_at(self.b, p + orders) * np.c_[np.ones(len(self.v)), self.v, self.v]

    @cached_property
    def _basis(self) -> Array:
        return modulations(self.harmonics, self.phases)[1]

    @cached_property
    def rho(self) -> Array:
        """The relative number detected, as [case, point]: the denominator of Eq. ``eq3``."""
        rho = (self._amplitudes(0) @ self._basis).real
        return np.where(rho > 0, rho, np.nan)

    @cached_property
    def track_weight(self) -> Array:
        """The weight that each track of a tuple gives to a plane: rho, or 1."""
        return np.where(self.counted[:, None], self.rho, 1)

    def weighted_mean(self, n: int) -> Array:
        """Return mu, the mean of exp(i n phi) at each point, times :attr:`track_weight`."""
        return (self._amplitudes(n) @ self._basis) * (self.track_weight / self.rho)

    def azimuth(self) -> Array:
        """Return the b_p that would be measured, which the flow shifts unless ``counted``."""
        weights = (self.track_weight / self.rho) @ self._basis.T / self._basis.shape[1]
        means = [(self._amplitudes(p) * weights).sum(axis=1) for p in range(self.b.shape[1])]
        return np.stack(means, axis=1)

    def moments(self, n: int, height: int, width: int) -> Array:
        """Return the expected series g as [case, k, l]."""
        z = powers(self.weighted_mean(n), max(height, width))
        sums = z[:, :height] @ np.swapaxes(z[:, :width].conj(), 1, 2)
        tuples = powers(self.track_weight, height + width - 1).sum(axis=2)
        degree = np.add.outer(np.arange(height), np.arange(width))
        return sums * (1 / (tuples[:, degree] * series.orderings(height, width)))

    def flow_powers(self, k: int) -> Array:
        """Return what the uncorrected v{2k}^(2k) would be, as [case, harmonic]."""
        cumulants = [series.cumulant(self.moments(n, k + 1, k + 1), k) for n in self.harmonics]
        return np.stack(cumulants, axis=1) / series.response(k)

    def alignment(self) -> Array:
        """Return the expected cumulant of exp i(2 phi_1 - phi_2 - phi_3)."""
        one, two = self.weighted_mean(1), self.weighted_mean(2)
        terms = [(one, 1), (two, 1), (one**2, 2), (two * one.conj(), 2), (two * one.conj() ** 2, 3)]
        means = (z.sum(axis=1) * (1 / (self.track_weight**m).sum(axis=1)) for z, m in terms)
        return alignment_cumulant(*means)


def powers(z: Array, count: int) -> Array:
    """Return z^0 to z^(count - 1) as [case, power, point]."""
    table = np.ones((len(z), count, z.shape[1]), dtype=z.dtype)
    for k in range(1, count):
        np.multiply(table[:, k - 1], z, out=table[:, k])
    return table
