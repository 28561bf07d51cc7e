"""Flow cumulants straight from their definitions, sharing no code or method with the package.

Tuples of tracks are listed one by one. Events too large for that are multiplied out, one track at
a time, in extended precision. Logarithms and powers of series are plain Taylor sums.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import factorial

import awkward as ak
import numpy as np

LARGEST_LISTED = 9


@dataclass
class Event:
    """The tracks of one event. ``side`` is -1 or +1 for the two sub-events, and 0 in the gap."""

    phi: np.ndarray
    reference: np.ndarray
    poi: np.ndarray
    weight: np.ndarray
    flow_weight: np.ndarray
    side: np.ndarray
    event_weight: float = 1.0


def fill_arguments(events, *names):
    """The events' columns, as keywords of ``fill``."""
    arguments = {}
    for name in ("phi", *names):
        column = [getattr(event, name) for event in events]
        if name == "event_weight":
            arguments[name] = np.array(column)
        else:
            arguments[name] = ak.unflatten(np.concatenate(column), [len(x) for x in column])
    return arguments


@cache
def _roles(tracks):
    """Every way to leave each track out (0), or make it an x factor (1) or a y factor (2)."""
    return np.array(list(product(range(3), repeat=tracks)), dtype=int).reshape(3**tracks, tracks)


def _orderings(size):
    factorials = np.array([factorial(k) for k in range(size)], dtype=np.longdouble)
    return np.outer(factorials, factorials)


def listed(x, y, size):
    """[k, l]: the sum over ordered tuples of distinct tracks of k values of x times l of y."""
    roles = _roles(len(x))
    terms = np.array([np.ones(len(x)), x, y])[roles, np.arange(len(x))].prod(axis=1)
    sums = np.zeros((max(size, len(x) + 1),) * 2, dtype=complex)
    np.add.at(sums, ((roles == 1).sum(axis=1), (roles == 2).sum(axis=1)), terms)
    return sums[:size, :size] * _orderings(size)


def multiplied(x, y, size):
    """The same sums, as the coefficients of the product of (1 + x_j X + y_j Y)."""
    series = np.zeros((size, size), dtype=np.clongdouble)
    series[0, 0] = 1
    for x_j, y_j in zip(x, y, strict=True):
        before = series.copy()
        series[1:] += x_j * before[:-1]
        series[:, 1:] += y_j * before[:, :-1]
    return series * _orderings(size)


def _terms(event, used, n, size, estimator, x_side):
    """One event's numerators and denominators, from the tracks that are ``used``."""
    as_x = as_y = used
    if x_side:
        as_x, as_y = used & (event.side == x_side), used & (event.side == -x_side)
    sums = listed if used.sum() <= LARGEST_LISTED else multiplied
    u = event.weight * event.flow_weight * np.exp(1j * n * event.phi)
    numerator = sums((u * as_x)[used], (u.conj() * as_y)[used], size)
    denominator = sums((event.weight * as_x)[used], (event.weight * as_y)[used], size).real
    if estimator == "paper":
        if not event.reference.any():
            return 0 * numerator, 0 * denominator
        total = event.weight[event.reference].sum()
        numerator /= total ** np.add.outer(np.arange(size), np.arange(size))
        denominator = np.ones((size, size))
    elif estimator == "events":
        enough = denominator != 0
        numerator, denominator = numerator / np.where(enough, denominator, 1), 1.0 * enough
    return event.event_weight * numerator, event.event_weight * denominator


def _series(terms, size, only_diagonal=None):
    """The generating function of the moments, from (numerator, denominator) pairs."""
    numerator, denominator = (sum(part) for part in zip(*terms, strict=True))
    moments = numerator * (1 / np.where(denominator != 0, denominator, np.nan))
    if only_diagonal is not None:
        moments = np.where(np.eye(size, k=only_diagonal), moments, 0)
    return moments / _orderings(size), denominator


def _times(a, b):
    result = np.zeros_like(a)
    rows, columns = a.shape
    for k, l in np.ndindex(a.shape):
        result[k:, l:] += a[k, l] * b[: rows - k, : columns - l]
    return result


def _function_of(g, coefficient):
    """The sum over j of coefficient(j) (g - 1)^j."""
    excess, power = g.copy(), np.zeros_like(g)
    excess[0, 0], power[0, 0] = 0, 1
    total = coefficient(0) * power
    for j in range(1, sum(g.shape) - 1):
        power = _times(power, excess)
        total += coefficient(j) * power
    return total


def _reference_series(events, n, size, estimator, acceptance, x_side):
    terms = [_terms(event, event.reference, n, size, estimator, x_side) for event in events]
    return _series(terms, size, 0 if acceptance == "uniform" else None)[0]


def cn(events, n, order, estimator="tuples", acceptance="subtract", gap=False):
    """c_n{order}."""
    k = order // 2
    g = _reference_series(events, n, k + 1, estimator, acceptance, -1 if gap else 0)
    exponent = np.longdouble(0)  # M (g^(1/M) - 1) is ln g at 1/M = 0
    if estimator == "paper":
        filled = [event for event in events if event.reference.any()]
        weights = [event.event_weight for event in filled]
        exponent += 1 / np.average([event.reference.sum() for event in filled], weights=weights)
    cumulants = _function_of(g, lambda j: j and np.prod(exponent - np.arange(1, j)) / factorial(j))
    return float(factorial(k) ** 2 * cumulants[k, k].real)


def dn(events, p, order, wrt=None, estimator="tuples", acceptance="subtract", gap=False):
    """d_p/wrt{order}, over all particles of interest."""
    n = wrt or p
    m = p // n
    k = (order - m - 1) // 2
    size = k + m + 1
    values, weights = [], []
    for side in (-1, 1) if gap else (0,):
        terms = []
        for event in events:
            for j in np.flatnonzero(event.poi & (event.side == side if gap else True)):
                others = event.reference & (np.arange(len(event.phi)) != j)
                numerator, denominator = _terms(event, others, n, size, estimator, side)
                phase = np.exp(1j * p * event.phi[j])
                terms.append((event.weight[j] * phase * numerator, event.weight[j] * denominator))
        g_poi, denominator = _series(terms, size, m if acceptance == "uniform" else None)
        g = _reference_series(events, n, size, estimator, acceptance, side)
        ratio = _times(g_poi[: k + 1], _function_of(g[: k + 1], lambda j: (-1) ** j))
        values.append(factorial(k) * factorial(k + m) * ratio[k, k + m].real)
        weights.append(denominator[k, k + m])
    return float(np.average(values, weights=weights))
