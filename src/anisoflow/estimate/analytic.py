"""Statistical errors from the number of events alone: the paper's Appendix D, at any order.

Everything follows from the two-point function of the generating function (Eq. ``solcompacte``),

    G_m(r, s) = sum over q of I_q(2 r v) I_q(2 s v) I_(q+m)(2 r s / M),

divided by I_0(2 r v) I_0(2 s v) and expanded in r and s. It assumes a perfect detector, one large
multiplicity M, the same flow v in every event, and no nonflow.

The arguments broadcast against each other, and the orders are the last two dimensions of a result.
With flow weights w, ``v`` is the weighted flow and M becomes M / <w^2> (Section II E).
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from math import comb, factorial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anisoflow.estimate import series

Floats = NDArray[np.float64]


def cumulant_covariance(
    v: ArrayLike, multiplicity: ArrayLike, events: ArrayLike, terms: int
) -> Floats:
    """The covariance of c{2}, c{4}, ..., c{2 terms} (Eq. ``solcompacte2``)."""
    covariance = _two_point(v, multiplicity, 0, terms + 1)[..., 1:, 1:]
    return covariance * _inverse(events)[..., None, None]


def differential_covariance(
    v: ArrayLike, multiplicity: ArrayLike, particles: ArrayLike, m: int, terms: int
) -> Floats:
    """The covariance of d{m+1}, d{m+3}, ..., for so many ``particles`` (Eq. ``covcumuldif1``).

    The particles of interest are taken to be few in each event, and their own flow to be small.
    """
    covariance = _two_point(v, multiplicity, m, terms)
    return covariance * _inverse(particles)[..., None, None] / 2


def flow_covariance(v: ArrayLike, multiplicity: ArrayLike, events: ArrayLike, terms: int) -> Floats:
    """The covariance of v{2}, v{4}, ..., v{2 terms}, to first order (Eq. ``covv2k``)."""
    k = np.arange(1, terms + 1)
    slopes = np.array([2 * i * series.response(i) for i in range(1, terms + 1)])
    covariance = cumulant_covariance(v, multiplicity, events, terms)
    return _divided(covariance, slopes * np.asarray(v, dtype=float)[..., None] ** (2 * k - 1))


def differential_flow_covariance(
    v: ArrayLike, multiplicity: ArrayLike, particles: ArrayLike, m: int, terms: int
) -> Floats:
    """The covariance of v'{m+1}, v'{m+3}, ... (Eq. ``soldifflow``)."""
    responses = np.array([series.differential_response(k, m) for k in range(terms)])
    powers = np.asarray(v, dtype=float)[..., None] ** (2 * np.arange(terms) + m)
    covariance = differential_covariance(v, multiplicity, particles, m, terms)
    return _divided(covariance, responses * powers)


def reference_responses(
    v: Floats, multiplicity: Floats, events: Floats, k: int, size: int
) -> Floats:
    """Return how c{2k} follows each term of an event's noise, as [term, ...].

    An event's mean of exp(i n (phi - Psi)) is v + z, with z Gaussian. Over tuples of distinct
    tracks the products z^i conj(z)^j are uncorrelated, so they serve as the terms, for i and j
    below ``size``. The squares of the responses add up to :func:`cumulant_covariance`.
    """
    return _responses(_noise_terms(k, 0, size), v, 2 * k, multiplicity, events)


def differential_responses(
    v: Floats, multiplicity: Floats, events: Floats, k: int, m: int, size: int
) -> tuple[Floats, Floats]:
    """The same for d{2k+m+1}, which Appendix D neglects.

    The first part is to be multiplied by v'. The second is for particles of interest that are
    reference tracks, and so have z in their own mean.
    """
    degree, terms = 2 * k + m, _noise_terms(k, m, size)
    shape = (k + 1, k + m + 1)
    own = series.differential_factors(series.bessel(0, *shape), k, m)
    # The mean of the particles' series is divided by that of the reference, whose noise enters too.
    ratio = np.zeros(shape)
    for a, b in np.ndindex(shape):
        ratio[a, b] = (own[a:, b:] * _quotient(k, m)[: shape[0] - a, : shape[1] - b]).sum()
    through_flow = terms - _expanded(ratio, size)
    shared = np.roll(terms, 1, axis=0)
    return (
        _responses(through_flow, v, degree, multiplicity, events),
        _responses(shared, v, degree + 1, multiplicity, events),
    )


def _quotient(k: int, m: int) -> Floats:
    """The series of I_m / I_0, of which d{2k+m+1} / (v' v^(2k+m)) is a term."""
    quotient = np.zeros((k + 1, k + m + 1))
    for a in range(k + 1):
        quotient[a, a + m] = series.differential_response(a, m) / factorial(a) / factorial(a + m)
    return quotient


def _noise_terms(k: int, m: int, size: int) -> Floats:
    """The coefficients of z^i conj(z)^j in an event's share of a cumulant, at v = 1."""
    return _expanded(series.differential_factors(series.bessel(0, k + 1, k + m + 1), k, m), size)


def _expanded(factors: Floats, size: int) -> Floats:
    """Expand the sum of factors[a, b] (1 + z)^a (1 + conj(z))^b / (a! b!)."""
    height, width = factors.shape
    binomials = np.array([[comb(a, i) for a in range(width)] for i in range(size)], dtype=float)
    return binomials[:, :height] @ (factors / series.orderings(height, width)) @ binomials.T


def _responses(
    terms: Floats, v: Floats, degree: int, multiplicity: Floats, events: Floats
) -> Floats:
    size = len(terms)
    # Only the real part counts, and the first term is no noise.
    scaled = ((terms + terms.T) / 2 * np.sqrt(series.orderings(size, size))).ravel()[1:]
    power = np.add.outer(range(size), range(size)).ravel()[1:]
    noise = _inverse(multiplicity)[..., None] ** (power / 2) * np.sqrt(_inverse(events))[..., None]
    return np.moveaxis(scaled * noise * v[..., None] ** np.maximum(degree - power, 0), -1, 0)


def _divided(covariance: Floats, slopes: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return covariance / (slopes[..., :, None] * slopes[..., None, :])


def _inverse(count: ArrayLike) -> Floats:
    """1 / count, and NaN where nothing was counted."""
    counts = np.asarray(count, dtype=float)
    return 1 / np.where(counts > 0, counts, np.nan)


def _two_point(v: ArrayLike, multiplicity: ArrayLike, m: int, terms: int) -> Floats:
    """The terms r^(2k+m) s^(2l+m) of G_m / (I_0 I_0), times k! (k+m)! l! (l+m)!."""
    flow_squared = np.asarray(v, dtype=float)[..., None, None] ** 2
    noise = _inverse(multiplicity)[..., None, None]
    degree = np.add.outer(np.arange(terms), np.arange(terms)) + m
    total = np.zeros(())
    for j, coefficients in enumerate(_coefficients(m, terms)):
        total = total + coefficients * noise**j * flow_squared ** np.maximum(degree - j, 0)
    return total


@cache
def _coefficients(m: int, terms: int) -> Floats:
    """Element [j, k, l] multiplies M^-j v^(2(k+l+m-j)). The sum over q cancels, so it is exact."""
    table = np.zeros((2 * terms + m - 1, terms, terms))
    for j, k, l in np.ndindex(table.shape):
        a, b = 2 * k + m - j, 2 * l + m - j
        total = sum(
            _bessel_ratio(abs(q), a) * _bessel_ratio(abs(q), b) * _bessel(abs(q + m), j)
            for q in range(-min(a, b), min(a, b) + 1)
        )
        table[j, k, l] = total * factorial(k) * factorial(k + m) * factorial(l) * factorial(l + m)
    return table


@cache
def _bessel(q: int, power: int) -> Fraction:
    """The coefficient of r^power in I_q(2r)."""
    i, odd = divmod(power - q, 2)
    return Fraction(0) if odd or i < 0 else Fraction(1, factorial(i) * factorial(i + q))


@cache
def _bessel_ratio(q: int, power: int) -> Fraction:
    """The coefficient of r^power in I_q(2r) / I_0(2r)."""
    lower = (_bessel(0, i) * _bessel_ratio(q, power - i) for i in range(2, power + 1, 2))
    return _bessel(q, power) - sum(lower)
