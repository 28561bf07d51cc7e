"""The points and the linear systems of the paper's Appendix B."""

from __future__ import annotations

from math import factorial
from typing import Any, NamedTuple

import numpy as np

from anisoflow.accumulate.settings import non_negative, whole_number
from anisoflow.errors import InputError
from anisoflow.estimate.series import Array


class Circles(NamedTuple):
    """``k_max`` circles of ``q_max`` points, for each of two values of r0."""

    radii: tuple[float, float]
    k_max: int
    q_max: int

    @classmethod
    def checked(cls, r0: Any, check_r0: Any, k_max: Any, q_max: Any) -> Circles:
        first = non_negative("r0", r0)
        second = first / 2 if check_r0 is None else non_negative("check_r0", check_r0)
        if first == second or not all(1e-6 <= radius <= 1e6 for radius in (first, second)):
            raise InputError(
                f"r0 and check_r0 must differ, and lie between 1e-6 and 1e6: not {first:g} and "
                f"{second:g}. For r0 = 0, use Cumulants(estimator='paper')."
            )
        k_max, q_max = whole_number("k_max", k_max, 1, 8), whole_number("q_max", q_max, 3, 64)
        return cls((first, second), k_max, q_max)

    def refuse_too_few_points(self, degree: int) -> None:
        """Raise unless a circle's points tell apart the powers of z up to this one, and k_max."""
        if self.q_max <= (least := 2 * max(degree, self.k_max)):
            raise InputError(
                f"q_max is {self.q_max}, which cannot separate the orders that k_max and mixed ask "
                f"for. Use {least + 1} or more."
            )

    @property
    def phases(self) -> Array:
        return np.exp(2j * np.pi * np.arange(self.q_max) / self.q_max)

    def points(self) -> Array:
        """Return z as [circle, radius, point] (Eq. ``defxy``)."""
        radii = np.outer(np.sqrt(np.arange(1, self.k_max + 1)), self.radii)
        return radii[..., None] * self.phases

    def coefficient(self, values: Array, second: bool, k: int, m: int) -> Array:
        """Return k! (k+m)! times the term in conj(z)^k z^(k+m) of ``values[..., circle, point]``.

        With m = 0 the function must vanish at the origin. There are as many unknowns as circles.
        """
        circles = np.arange(1, values.shape[-2] + 1)
        averaged = (values * self.phases**-m).real.mean(axis=-1)
        lowest = int(m == 0)
        # In units of r0, so that the matrix is well scaled.
        system = np.sqrt(circles[:, None]) ** (2 * (circles - 1 + lowest) + m)
        term = averaged @ np.linalg.inv(system)[k - lowest]
        return factorial(k) * factorial(k + m) * term / self.radii[second] ** (2 * k + m)
