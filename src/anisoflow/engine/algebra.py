"""Complex arithmetic that writes a program, where NumPy's would compute.

A method's formula is called once with these in place of numbers. Zeros, ones and imaginary parts
that cancel then cost nothing, so one formula serves with and without weights.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from anisoflow.engine.program import ONE, ZERO, Program, Row, Step, Steps
from anisoflow.kernels import formulas

Terms = dict[tuple[Row, Row], complex]
_CONSTANT = (ONE, ONE)


class Value:
    """A number in each lane, held as a sum of complex coefficients times products of two rows."""

    __slots__ = ("_settled", "steps", "terms")
    __array_ufunc__ = None

    def __init__(self, steps: Steps, terms: Terms) -> None:
        self.steps, self.terms = steps, {rows: c for rows, c in terms.items() if c}
        self._settled: Value | None = None

    @classmethod
    def loaded(cls, steps: Steps, table: int, column: int, *, real: bool) -> Value:
        """The value in one column of a table, or in two if it is complex."""
        fours = (divmod(column + i, 4) for i in range(1 if real else 2))
        rows = [Row(steps.add(formulas.LOAD, table, 4 * at, makes=4).step, i) for at, i in fours]
        return cls(steps, {(ONE, row): unit for row, unit in zip(rows, (1, 1j), strict=False)})

    @classmethod
    def sum(cls, steps: Steps, values: Iterable[Any]) -> Value:
        """Add values and numbers."""
        terms: Terms = {}
        for value in values:
            for rows, c in (
                value.terms.items() if isinstance(value, Value) else [(_CONSTANT, value)]
            ):
                terms[rows] = terms.get(rows, 0) + c
        return cls(steps, terms)

    def __add__(self, other: Any) -> Value:
        return Value.sum(self.steps, (self, other))

    def __sub__(self, other: Any) -> Value:
        return self + other * -1

    def __mul__(self, other: Any) -> Value:
        if not isinstance(other, Value):
            return Value(self.steps, {rows: c * other for rows, c in self.terms.items()})
        for a, b in ((self, other), (other, self)):
            if b.terms.keys() <= {_CONSTANT}:
                return a * b.terms.get(_CONSTANT, 0)
        terms: Terms = {}
        for (_, x), p in self.settled().terms.items():
            for (_, y), q in other.settled().terms.items():
                rows = (x, y) if x < y else (y, x)
                terms[rows] = terms.get(rows, 0) + p * q
        return Value(self.steps, terms)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, exponent: int) -> Any:
        return self * self ** (exponent - 1) if exponent else 1

    @property
    def real(self) -> Value:
        return Value(self.steps, {rows: c.real for rows, c in self.terms.items()})

    @property
    def imag(self) -> Value:
        return Value(self.steps, {rows: c.imag for rows, c in self.terms.items()})

    def conjugate(self) -> Value:
        return Value(self.steps, {rows: c.conjugate() for rows, c in self.terms.items()})

    def inverse(self) -> Value:
        """1 / x for a real x, and 0 for 0."""
        return self._function(formulas.INVERSE)

    def root(self) -> Value:
        """The square root of a real x, zero or more."""
        return self._function(formulas.ROOT)

    def nonzero(self) -> Value:
        """1 where a real x is not 0, and otherwise 0."""
        return self._function(formulas.NONZERO)

    def _function(self, kind: int) -> Value:
        factor, row = self._as_row()
        return Value(self.steps, {(ONE, self.steps.add(kind, row, factors=(factor,))): 1})

    def settled(self) -> Value:
        """The same value, worked out into one row for each of its two parts."""
        if self._settled is None:
            (p, x), (q, y) = self.real._as_row(), self.imag._as_row()
            terms: Terms = {(ONE, x): p}
            terms[ONE, y] = terms.get((ONE, y), 0) + q * 1j
            self._settled = Value(self.steps, terms)
            self._settled._settled = self._settled
        return self._settled

    def _as_row(self) -> tuple[float, Row]:
        """Return a factor and a row whose product is this real value."""
        terms = [(c.real, *rows) for rows, c in sorted(self.terms.items())]
        if not terms:
            return 0.0, ZERO
        # A term that is a row already starts the sum, and its factor is taken out of the others.
        factor, _, total = terms.pop(0) if terms[0][1] == ONE else (1.0, ONE, ZERO)
        if terms and abs(factor) != 1:  # Dividing by it would spoil sums of whole numbers.
            terms, factor, total = [*terms, (factor, ONE, total)], 1.0, ZERO
        terms += [(0.0, ZERO, ZERO)] * (len(terms) % 2)
        for (p, a, b), (q, c, d) in zip(terms[::2], terms[1::2], strict=True):
            factors = (p * factor, q * factor)
            total = self.steps.add(formulas.PRODUCTS, a, b, c, d, total, factors=factors)
        return factor, total


def adding(steps: Steps, doubles: Sequence[Any]) -> Program:
    """Return the program that adds these real values, four or more, to each lane's record."""
    rows = [Value.sum(steps, [value])._as_row() for value in doubles]
    results, done = [], 0
    for column, (factor, _) in enumerate(rows):
        if factor and column >= done:
            start = min(column, len(rows) - 4)
            four = [rows[i] if i >= column else (0.0, ZERO) for i in range(start, start + 4)]
            factors, operands = zip(*four, strict=True)
            results.append(Step(formulas.ADD, (*operands, start), factors))
            done = start + 4
    return steps.program(results, formulas.LANES)
