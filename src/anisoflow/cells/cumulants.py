"""Which sums the cumulant method keeps, and where in a cell each of them lies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anisoflow.cells import EVENT_TALLY, TRACK_TALLY, Cell, Field
from anisoflow.errors import InputError

ESTIMATORS = ("tuples", "events", "paper")
MAX_ORDER = 24

Shape = tuple[int, int]


@cache
def orderings(height: int, width: int) -> NDArray[np.float64]:
    """Return k! l!, which turns a series' coefficient into a sum over ordered tuples."""
    factorials = np.array([factorial(k) for k in range(max(height, width))], dtype=float)
    return np.outer(factorials[:height], factorials[:width])


class Correlator(NamedTuple):
    """Differential harmonic ``p`` against reference harmonic ``n``, and its series' place."""

    n: int
    p: int
    height: int
    width: int
    column: int


@dataclass(frozen=True)
class Booking:
    """The settings of a :class:`~anisoflow.Cumulants` that decide the layout of its sums."""

    harmonics: tuple[int, ...]
    max_order: int
    max_differential_order: int
    mixed: tuple[tuple[int, int], ...]
    estimator: str
    sides: int

    @cached_property
    def correlators(self) -> tuple[Correlator, ...]:
        height = self.max_differential_order // 2
        booked, column = [], 0
        for p, n in [*zip(self.harmonics, self.harmonics, strict=True), *self.mixed]:
            booked.append(Correlator(n, p, height, height + p // n, column))
            # The constant term is the azimuth's Fourier coefficient, which is kept anyway.
            column += height * (height + p // n) - 1
        return tuple(booked) if height else ()

    @property
    def shares_plane(self) -> bool:
        """Whether v_1 and v_2, which have one plane, are both measured in the whole event."""
        return {1, 2} <= set(self.harmonics) and self.sides == 1

    @cached_property
    def degree(self) -> int:
        """The highest power of x, and of y, in the reference series."""
        needed = (correlator.width - 1 for correlator in self.correlators)
        return max(self.max_order // 2, 2 if self.shares_plane else 1, *needed)

    @cached_property
    def highest_fourier(self) -> int:
        """The highest a_p through which one booked harmonic can feed another."""
        return 2 * max(*self.harmonics, *(c.p for c in self.correlators), 1)

    def slots(self, height: int, width: int) -> Shape:
        """The shape of the counts of tuples that go with a series of this shape."""
        return (height, width) if self.sides == 2 else (height + width - 1, 1)

    def slot(self, k: int, l: int) -> Shape:
        """Where the tuples behind the x^k y^l term are counted."""
        return (k, l) if self.sides == 2 else (k + l, 0)

    @cached_property
    def differential_shape(self) -> Shape:
        """The shape of the largest differential series."""
        return max(((c.height, c.width) for c in self.correlators), default=(1, 1))

    @cached_property
    def event_cell(self) -> Cell:
        size = self.degree + 1
        return Cell(
            *EVENT_TALLY,
            Field("series", (len(self.harmonics), size, size), complex=True),
            Field("tuples", self.slots(size, size)),
            Field("azimuth", (self.highest_fourier + 1,), complex=True),
            Field("square_weight", (len(self.harmonics),)),
            Field("alignment", (2,), complex=True),
        )

    @cached_property
    def side_cell(self) -> Cell:
        """What a bin of differential flow holds for each sub-event."""
        terms = sum(c.height * c.width - 1 for c in self.correlators)
        return Cell(
            Field("tuples", self.slots(*self.differential_shape)),
            Field("azimuth", (self.highest_fourier,), complex=True),
            Field("series", (terms,), complex=True),
        )

    @cached_property
    def track_cell(self) -> Cell:
        size = self.side_cell.size if self.correlators else 0
        return Cell(*TRACK_TALLY, Field("sides", (self.sides, size)))

    def reference_term(self, n: Any, order: Any) -> int:
        """Return k for the booked cumulant c_n{2k}."""
        harmonic_index(n, self.harmonics)
        highest = max(self.max_order, self.max_differential_order // 2 * 2)
        return order_index(order, range(2, highest + 1, 2), "max_order") + 1

    def differential_term(self, p: Any, order: Any, wrt: Any) -> tuple[Correlator, int]:
        """Return the correlator and k for the booked cumulant d_p/wrt{2k+m+1}."""
        require_differential(bool(self.correlators))
        n = p if wrt is None else wrt
        for correlator in self.correlators:
            if (correlator.p, correlator.n) == (p, n):
                return correlator, order_index(
                    order, self.orders(correlator), "max_differential_order"
                )
        remedy = f"{p!r} to `harmonics`" if p == n else f"({p!r}, {n!r}) to `mixed`"
        raise InputError(
            f"Differential v{p} with respect to v{n} was not booked. Add {remedy} and fill again."
        )

    @staticmethod
    def orders(correlator: Correlator) -> range:
        """The orders 2k + m + 1 of a correlator."""
        lowest = correlator.p // correlator.n + 1
        return range(lowest, lowest + 2 * correlator.height, 2)


def order_index(order: Any, orders: Sequence[int], setting: str) -> int:
    """Return the position of ``order`` among those that ``setting`` booked."""
    if order not in orders:
        raise InputError(
            f"There is no order {order!r} here: choose one of {list(orders)}. "
            f"For a higher one, raise `{setting}` and fill again."
        )
    return orders.index(order)


def harmonic_index(n: Any, harmonics: Sequence[int]) -> int:
    """Return the position of harmonic n among those that were booked."""
    if n not in harmonics:
        raise InputError(
            f"Harmonic {n!r} was not booked: this accumulator has {list(harmonics)}. "
            "Add it to `harmonics` and fill again."
        )
    return harmonics.index(n)


def require_differential(booked: bool) -> None:
    """Refuse a differential result of an accumulator that has none."""
    if not booked:
        raise InputError(
            "Differential flow was turned off by max_differential_order=0. Raise it and fill again."
        )
