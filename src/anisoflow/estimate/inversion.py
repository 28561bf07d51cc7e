"""Finding the flow that would give a measurement in an imperfect detector.

Nothing here knows the method. It says what it expects to measure, in terms of ``Sides``.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from anisoflow.estimate.detector import Detector, Sides, amplitudes, fourier_at, plane_phases
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.series import Array

NO_SOLUTION = "the acceptance correction has no stable solution"
_TRIAL_FLOW = 0.1
_WEAKEST_RESPONSE = 1e-7
_USUAL_STEPS, _MOST_STEPS = 20, 150
_POINTS_AT_ONCE = 2**15


def batches(cases: int, harmonics: tuple[int, ...], order: int) -> list[slice]:
    """Split cases into runs whose values at all points fit in the processor's cache."""
    size = 1 + _POINTS_AT_ONCE // plane_phases(harmonics, order).shape[1]
    return [slice(first, first + size) for first in range(0, cases, size)]


def solve_linear(matrix: Array, target: Array) -> Array:
    """Solve many small systems, with NaN for the singular ones."""
    usable: Any = np.isfinite(matrix).all(axis=(-2, -1)) & np.isfinite(target).all(axis=-1)
    identity = np.eye(matrix.shape[-1])
    usable &= np.linalg.slogdet(np.where(usable[..., None, None], matrix, identity)).sign != 0
    solved = np.linalg.solve(np.where(usable[..., None, None], matrix, identity), target[..., None])
    return np.where(usable[..., None], solved[..., 0], np.nan)


class Measurement(NamedTuple):
    """For each harmonic, a quantity that a perfect detector would measure as v^order."""

    harmonics: tuple[int, ...]
    order: int
    expected: Callable[[Sides], Array]
    """What it is in an imperfect one, as [case, harmonic]. The function must pickle."""
    value: Array
    """[replica, event bin, harmonic]"""
    rounding: Array
    """How closely the two can be expected to agree, as [event bin, 1]."""
    detector: Detector
    """By replica and event bin."""
    b_is_shifted: bool
    """Whether it is a mean over events, which the flow shifts. The true one is then solved for."""
    counted: Array
    """[event bin], as in ``Seen``."""
    signs: Array
    """The sign of each v, as [event bin, harmonic]."""


class Solution(NamedTuple):
    """The reference flow at one order, as [replica, event bin, ...]. It is read-only."""

    power: Array
    """v^order by harmonic. It continues linearly to negative values; NaN if there is none."""
    detector: Detector


def reference_flow(measurement: Measurement) -> Solution:
    """Solve for all harmonics together."""
    # Users ask for one result at a time, and most need the same few solutions.
    return _remembered(pickle.dumps(measurement))


@lru_cache(maxsize=12)
def _remembered(measurement: bytes) -> Solution:
    solution = _iterate(pickle.loads(measurement))
    solution.power.flags.writeable = solution.detector.b.flags.writeable = False
    return solution


def _response(m: Measurement) -> Array:
    """Return d(measured_n) / d(v_q^order) as [event bin, n, q]; NaN if that cannot be inverted."""
    trials = (_TRIAL_FLOW * alone + 0 * m.signs for alone in np.eye(len(m.harmonics)))
    central = m.detector.at(0)
    columns = [m.expected(Sides(m.harmonics, m.order, central, v, m.counted)) for v in trials]
    response = np.nan_to_num(np.stack(columns, axis=-1) / _TRIAL_FLOW**m.order)
    weakest = np.linalg.svd(response, compute_uv=False)[:, -1]
    return np.where((weakest > _WEAKEST_RESPONSE)[:, None, None], response, np.nan)


def _iterate(m: Measurement) -> Solution:
    response = _response(m)
    power, detector = solve_linear(response, m.value), m.detector._replace(b=m.detector.b.copy())
    # Converge to well within the spread of the replicas.
    spread = np.nan_to_num(np.abs(power - power[0])).max(axis=0)
    tolerance = 1e-5 * spread + 1e-10 * np.abs(power[0]).max(axis=-1, keepdims=True)
    damping, last = np.ones_like(power), np.zeros_like(power)
    unsolved: Any = np.isfinite(power).all(axis=-1)
    for steps in range(_MOST_STEPS):
        if steps == _USUAL_STEPS:
            tolerance += m.rounding / np.abs(np.diagonal(response, axis1=1, axis2=2))
        cases = np.argwhere(unsolved)
        for batch in batches(len(cases), m.harmonics, m.order):
            _, e = at = tuple(cases[batch].T)
            v = m.signs[e] * power[at].clip(0) ** (1 / m.order)
            sides = Sides(m.harmonics, m.order, detector.at(at), v, m.counted[e])
            negative = np.einsum("cnq,cq->cn", response[e], power[at].clip(max=0))
            step = solve_linear(response[e], m.value[at] - m.expected(sides) - negative)
            damping[at] = np.minimum(damping[at] * np.where(step * last[at] < 0, 0.5, 1.2), 1)
            power[at] = np.where(power[at] > 1, np.nan, power[at] + damping[at] * step)
            last[at], unsolved[at] = step, (np.abs(step) > tolerance[e]).any(axis=1)
            if m.b_is_shifted and not m.counted[e].all():
                shift = m.detector.b[at][:, 0, 0] - sides.seen[0].azimuth()
                detector.b[at] += shift[:, None, None]
                unsolved[at] |= (np.abs(shift) > 1e-7).any(axis=1)
    power[unsolved | np.isnan(power).any(axis=-1)] = np.nan
    return Solution(power, detector)


class ParticleFlow:
    """Solves Eqs. ``inter1`` to ``eqdif1`` for v', and gives its slopes, for the errors.

    There is one equation for each harmonic p of the particles of interest. Each kind r of tuple
    adds a ratio to what it measures. The numerator is the mean over planes of a kernel times the
    particles' exp(i p psi), and the denominator the same with p = 0. Both are linear in v'.

    Parameters
    ----------
    harmonics
        The p of each equation.
    kernels : [event bin, equation and then the denominator, r, term]
        Each kernel's mean with the phase of each term of the density, as in ``modulations``.
    b : [event bin, track bin, p]
        The acceptance for the particles of interest.
    measured : [event bin, track bin, equation]
    solved : [event bin, equation]
        Any other v' is taken as zero.
    """

    def __init__(
        self,
        harmonics: Sequence[int],
        kernels: Array,
        b: Array,
        measured: Array,
        solved: Array,
    ) -> None:
        p, count, solved = np.asarray(harmonics), len(harmonics), solved[:, None]
        orders = np.r_[p, 0][:, None] + np.r_[0, p, -p]
        coefficients = fourier_at(b, orders)
        terms = (coefficients[..., None, :] * kernels[:, None]).real
        free = terms[..., 1 : count + 1] + terms[..., count + 1 :]

        v = np.zeros(measured.shape)
        for _ in range(4):  # Newton's method. The first step is exact if all planes count alike.
            means = terms[..., 0] + np.einsum("...fru,...u->...fr", free, v)
            scale = ratio(1, means[:, :, -1:])
            parts = means[:, :, :-1] * scale
            slopes = np.einsum("...fru,...r->...fu", free[:, :, :-1], scale[:, :, 0])
            slopes -= (parts * scale) @ free[:, :, -1]
            slopes = np.where(solved[..., None] & solved[..., None, :], slopes, np.eye(count))
            v += solve_linear(slopes, np.where(solved, measured - parts.sum(axis=-1), 0))

        #: The first equation's v', as [event bin, track bin].
        self.value = np.where(solved[..., 0], v[..., 0], np.nan)
        #: Its slope by ``measured``.
        self.by_measured = solve_linear(np.swapaxes(slopes, -2, -1), np.eye(count)[0])
        by_numerator = -self.by_measured[..., None] * scale
        by_denominator = -(by_numerator * parts).sum(axis=2, keepdims=True)
        by_mean = np.concatenate([by_numerator, by_denominator], axis=2)
        sizes = amplitudes(v)[:, :, None]
        #: A small change of ``kernels`` moves it by the real part of its product with this.
        self.by_kernels = by_mean[..., None] * (coefficients * sizes)[..., None, :]
        by_term = np.einsum("ebfr,efru->ebfu", by_mean, kernels, optimize=True) * sizes
        # A term of negative order has the conjugate of a coefficient.
        by_term = np.where(orders < 0, by_term.conj(), by_term).reshape(*v.shape[:2], orders.size)
        #: The same for ``b``.
        self.by_b = by_term @ (np.abs(orders).reshape(-1, 1) == np.arange(b.shape[-1]))
