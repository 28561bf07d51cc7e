"""A detector's azimuthal acceptance A(phi), as its user describes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anisoflow.errors import InputError, suggestion
from anisoflow.estimate.series import Array

ACCEPTANCES = ("subtract", "uniform", "correct")
_TURN = 2 * np.pi
_HIGHEST = 32
# Histogram limits such as 3.1416 or 6.3 mean one turn, and degrees do not.
_TURN_TOLERANCE = 1e-3


@dataclass(frozen=True, repr=False)
class Acceptance:
    """The Fourier coefficients a_p of the probability A(phi) that a track is detected.

    Pass one as ``acceptance=`` to a result when you know the detector better than the data can
    show it: from its geometry, or from a larger sample. Otherwise ``acceptance="correct"``, which
    measures the a_p in the same events, does the same.

    a_p is the integral of exp(-i p phi) A(phi) over that of A(phi) (Eq. ``defap``). Make one with
    a ``from_`` method. Each takes ``poi=``, the acceptance for particles of interest where it
    differs from that for reference tracks.

    Examples
    --------
    The paper's bow tie, which covers half the azimuth:

    >>> from math import pi
    >>> import anisoflow as af
    >>> windows = [(-pi / 4, pi / 4), (3 * pi / 4, 5 * pi / 4)]
    >>> bow_tie = af.Acceptance.from_windows(windows)
    >>> print(f"{bow_tie.coefficients(2)[2].real:.4f}")
    0.6366
    >>> flow = af.Cumulants().fill(af.toy(2000, 400, v2=0.1, windows=windows))
    >>> print(f"{flow.vn(2, acceptance=bow_tie).value:.2f}")
    0.10
    """

    _coefficients: tuple[complex, ...]
    poi: Acceptance | None = None

    def __post_init__(self) -> None:
        if self.poi is not None and not isinstance(self.poi, Acceptance):
            raise InputError("poi must be an Acceptance, such as Acceptance.from_windows(...).")

    @classmethod
    def from_coefficients(
        cls, coefficients: ArrayLike, *, poi: Acceptance | None = None
    ) -> Acceptance:
        """Take a_1, a_2, ..., which may be complex. The rest are zero."""
        values = _numbers(coefficients, complex, "coefficients")
        if values.ndim != 1 or not (np.abs(values) < 1).all():
            raise InputError(
                "An acceptance's coefficients are a list that starts at a_1, not at a_0 = 1, "
                f"and each is below 1 in size. Got {coefficients!r}."
            )
        return cls(tuple(values.tolist()), poi)

    @classmethod
    def from_windows(
        cls, windows: Sequence[Sequence[float]], *, poi: Acceptance | None = None
    ) -> Acceptance:
        """Take the ranges (low, high) of phi, in radians, that are covered with one efficiency."""
        ends = _numbers(windows, float, "windows")
        if ends.ndim != 2 or ends.shape[1] != 2 or not len(ends) or (np.diff(ends) <= 0).any():
            raise InputError(
                f"windows must be a list of (low, high) with low < high, not {windows!r}. "
                "A window may run past pi or 2 pi."
            )
        starts = ends[:, 0] % _TURN
        order = np.argsort(starts)
        room = np.diff(starts[order], append=starts[order[0]] + _TURN)
        if (np.diff(ends)[order, 0] > room + _TURN_TOLERANCE).any():
            raise InputError(
                f"The windows {windows!r} overlap or exceed a turn. Give them in radians, "
                "with each angle in at most one."
            )
        return cls(_fourier(ends[:, 0], ends[:, 1], np.diff(ends)[:, 0]), poi)

    @classmethod
    def from_histogram(cls, histogram: Any, *, poi: Acceptance | None = None) -> Acceptance:
        """Take a one-dimensional histogram of the detected tracks' phi, from hist or uproot.

        The density is taken to be flat within each bin, so use fine ones.
        """
        if not hasattr(histogram, "to_numpy") or len(parts := histogram.to_numpy()) != 2:
            raise InputError("from_histogram needs a histogram of phi alone. Project it first.")
        counts, edges = (np.asarray(part, dtype=float) for part in parts)
        if not (np.isfinite(counts).all() and (counts >= 0).all() and counts.sum() > 0):
            raise InputError("The histogram of phi is empty, or has negative or NaN contents.")
        if counts.sum() < 0.99 * np.sum(histogram.values(flow=True)):
            raise InputError(
                "Many tracks lie outside the axis of the histogram of phi, which would pass for a "
                "hole. Fill it with angles in its own range, such as phi % (2 * pi)."
            )
        filled = np.flatnonzero(counts)
        widest = np.diff(edges)[filled].max() * (1 - _TURN_TOLERANCE)
        if max(edges[filled[-1]] - edges[filled[0] + 1], widest) > _TURN:
            raise InputError("The histogram of phi spans more than 2 pi. Fill it in radians.")
        return cls(_fourier(edges[:-1], edges[1:], counts), poi)

    def coefficients(self, highest: int) -> Array:
        """Return a_0 = 1, a_1, ... up to ``highest``."""
        return np.array([1, *self._coefficients, *[0] * highest][: highest + 1], dtype=complex)

    def __repr__(self) -> str:
        first = ", ".join(f"{a:.3f}" for a in self.coefficients(4)[1:].round(3) + 0)
        return f"<Acceptance a_1... = {first}, ...{f', poi={self.poi!r}' if self.poi else ''}>"


class UncorrectableError(InputError):
    """These sums cannot be corrected for the acceptance. The others of a job still are."""


def described(acceptance: Any) -> Acceptance | None:
    """Check a choice of acceptance, and return it if it describes the detector."""
    if isinstance(acceptance, Acceptance):
        return acceptance
    if not (isinstance(acceptance, str) and acceptance in ACCEPTANCES):
        raise InputError(
            f"acceptance must be 'subtract', 'uniform', 'correct' or an Acceptance, not "
            f"{acceptance!r}.{suggestion(str(acceptance), ACCEPTANCES)}"
        )
    return None


def corrects(acceptance: Any) -> bool:
    """Check a choice of acceptance, and say whether it undoes the detector's response."""
    return described(acceptance) is not None or acceptance == "correct"


def _numbers(values: Any, dtype: type, name: str) -> Array:
    try:
        numbers: Array = np.array(values, dtype=dtype)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"An acceptance's {name} must be finite numbers, not {values!r}.")
    return numbers


def _fourier(low: Array, high: Array, content: Array) -> tuple[complex, ...]:
    """Return a_1, a_2, ... for contents that are spread evenly from ``low`` to ``high``."""
    p = np.arange(1, _HIGHEST + 1)[:, None]
    mean = np.exp(-0.5j * p * (low + high)) * np.sinc(p * (high - low) / _TURN)
    return tuple((mean @ content / content.sum()).tolist())
