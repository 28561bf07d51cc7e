"""Sums over tuples of distinct tracks, from flow vectors.

Letting the first factor's track be any track also counts the tuples in which it is one of the
others. Removing those, by inclusion and exclusion, gives for a list S of factors

    N(S) = sum over the B in S that hold the first of (-1)^(b-1) (b-1)! Q(B) N(S without B),

where Q(B) is the flow vector of the product of B's b factors, over the tracks in all their regions.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from math import comb, factorial
from typing import Any, NamedTuple

from anisoflow.engine.algebra import Value
from anisoflow.engine.program import Steps
from anisoflow.kernels.fours import in_fours


class Vector(NamedTuple):
    """A factor, or a product of factors, as it is in one block. Those of a bin sort first."""

    whole_event: bool
    #: Its region, as a set of the block's atoms, one to a bit.
    atoms: int
    values: tuple[str, ...]
    harmonic: int

    def conjugate(self) -> Vector:
        return Vector(self.whole_event, self.atoms, self.values, -self.harmonic)


#: The factors of a tuple, in order.
Part = tuple[Vector, ...]


@lru_cache(maxsize=1 << 16)
def standard(part: Part) -> tuple[Part, int]:
    """Return whichever of a part and its conjugate is kept, and the sign of its imaginary part."""
    conjugate = tuple(sorted(factor.conjugate() for factor in part))
    return max(part, conjugate), (part > conjugate) - (part < conjugate)


def is_binned(part: Part) -> bool:
    return not part[0].whole_event


def shortened(part: Part) -> Iterator[tuple[int, Vector, Part]]:
    """Give each kind of factor, with how often it occurs and with the rest of the part."""
    for factor, times in Counter(part).items():
        at = part.index(factor)
        yield times, factor, part[:at] + part[at + 1 :]


def with_sub_parts(parts: Iterable[Part]) -> list[Part]:
    """Return the parts and all that they contain, longest first."""
    found: set[Part] = set()
    pending = list(parts)
    while pending:
        if (part := standard(pending.pop())[0]) and part not in found:
            found.add(part)
            pending += (rest for _, _, rest in shortened(part))
    return sorted(found, key=lambda part: (-len(part), part))


@lru_cache(maxsize=1 << 14)
def expansion(part: Part) -> list[tuple[int, Vector, Part]]:
    """Return the terms of N(S): a coefficient, Q(B), and the rest."""
    terms: list[tuple[int, Vector, Part]] = [(1, part[0], ())]
    for factor, times in Counter(part[1:]).items():
        terms = [
            (
                ways * comb(times, taken),
                Vector(
                    vector.whole_event,
                    vector.atoms & factor.atoms,
                    tuple(sorted(vector.values + factor.values * taken)),
                    vector.harmonic + factor.harmonic * taken,
                )
                if taken
                else vector,
                rest + (factor,) * (times - taken),
            )
            for ways, vector, rest in terms
            for taken in range(times + 1 if vector.atoms & factor.atoms else 1)
        ]
    joined = (len(part) - 1 - len(rest) for _, _, rest in terms)
    return [
        (ways * (-1) ** b * factorial(b), vector, rest)
        for (ways, vector, rest), b in zip(terms, joined, strict=True)
    ]


class PartColumns:
    """The columns of a table of parts: one for a real part, and two for a complex one."""

    def __init__(self, parts: Iterable[Part]) -> None:
        self.columns: dict[Part, int] = {}
        self.width = 0
        for part in parts:
            self.columns[part] = self.width
            self.width += 1 + abs(standard(part)[1])
        self.width = in_fours(max(self.width, 1))

    def load(self, steps: Steps, table: int, part: Part) -> Value:
        return Value.loaded(steps, table, self.columns[part], real=not standard(part)[1])

    def doubles(self, value_of: Callable[[Part], Value]) -> list[Any]:
        """Return a record of the table."""
        doubles: list[Any] = []
        for part in self.columns:
            value = value_of(part)
            doubles += [value.real, value.imag] if standard(part)[1] else [value.real]
        return doubles + [0] * (self.width - len(doubles))


class Tuples:
    """N(S) for any part: ``stored`` if it knows the part, and otherwise from its expansion."""

    def __init__(self, steps: Steps, stored: Callable[[Part], Value | None]) -> None:
        self._steps, self._stored = steps, stored
        self._known: dict[Part, Value] = {(): Value.sum(steps, [1])}

    def __call__(self, part: Part) -> Value:
        kept, sign = standard(part)
        if kept not in self._known:
            value = self._stored(kept)
            if value is None:
                terms = (self((vector,)) * self(rest) * c for c, vector, rest in expansion(kept))
                value = Value.sum(self._steps, terms)
            self._known[kept] = (value if sign else value.real).settled()
        return self._known[kept].conjugate() if sign < 0 else self._known[kept]
