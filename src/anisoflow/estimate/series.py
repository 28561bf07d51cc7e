"""Truncated power series in x and y: the one algebra behind every order.

``series[..., k, l]`` is the coefficient of x^k y^l, and the leading dimensions are bins. A
coefficient of a result depends only on those at or below it, so a NaN spoils no lower order.
"""

from __future__ import annotations

from functools import cache
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from anisoflow.cells.cumulants import orderings as orderings

Array = NDArray[Any]


def generalised_log(series: Array, exponent: ArrayLike = 0) -> Array:
    """Return (g^a - 1) / a for a series g that begins with 1. At a = 0 that is ln g.

    With a = 1/M it is the paper's generating function of cumulants (Eq. ``defc0``).
    """
    a = np.asarray(exponent)[..., None, None]
    result = np.zeros_like(series)
    for k, l in list(np.ndindex(series.shape[-2:]))[1:]:
        # Equate the x^k y^l terms of g Df = (1 + a f) Dg, where D multiplies a term by its degree.
        share = np.add.outer(np.arange(k + 1), np.arange(l + 1)) / (k + l)
        lower = series[..., : k + 1, : l + 1] * result[..., k::-1, l::-1]
        result[..., k, l] = series[..., k, l] + ((a * share - (1 - share)) * lower).sum((-2, -1))
    return result


def cumulant(moments: Array, k: int, exponent: ArrayLike = 0) -> Array:
    """Return c{2k}: (k!)^2 times the real part of the x^k y^k term (Eq. ``defc1``)."""
    generating = generalised_log(moments[..., : k + 1, : k + 1], exponent)
    return factorial(k) ** 2 * generating[..., k, k].real


def differential_factors(moments: Array, k: int, m: int) -> Array:
    """Return F, such that d{2k+m+1} is the real part of the sum of F[a, b] g'[a, b].

    That is k! (k+m)! times the x^k y^(k+m) term of g' / g (Eqs. ``defcm`` and ``defdk``).
    """
    inverse = -generalised_log(moments[..., : k + 1, : k + m + 1], -1)
    inverse[..., 0, 0] = 1
    return float(factorial(k) * factorial(k + m)) * inverse[..., ::-1, ::-1]


def bessel(m: int, height: int, width: int) -> Array:
    """The series of pure flow with v = 1: I_m(2 sqrt(x y)) (y / x)^(m/2) (Eq. ``meanGm``)."""
    return np.eye(height, width, m) / orderings(height, width)


@cache
def response(k: int) -> float:
    """Return c{2k} / v^(2k), from ln I_0 (Eq. ``cflow``): 1, -1, 4, -33 and so on."""
    return float(cumulant(bessel(0, k + 1, k + 1), k))


@cache
def differential_response(k: int, m: int) -> float:
    """Return d{2k+m+1} / (v' v^(2k+m)), from I_m / I_0 (Eq. ``genfuncdiffflow``)."""
    shape = (k + 1, k + m + 1)
    return float((differential_factors(bessel(0, *shape), k, m) * bessel(m, *shape)).sum())
