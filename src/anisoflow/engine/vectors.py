"""The program of the pass over the tracks, for the flow vectors that a plan needs."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

from anisoflow.engine.algebra import Value
from anisoflow.engine.program import ONE, ZERO, Row, Step, Steps
from anisoflow.engine.tuples import Vector, in_fours
from anisoflow.kernels import vectors as kernel


class Vectors:
    """Whole events' vectors are sums under a mask, and bins' vectors are scattered into slots.

    A slot has one record for each class of tracks that the bins' regions tell apart. So each track
    is scattered once, however many regions it is in.
    """

    def __init__(self, vectors: Collection[Vector]) -> None:
        ordered = sorted(vectors, key=lambda vector: (vector.harmonic, vector))
        whole = [vector for vector in ordered if vector.whole_event]
        binned = [vector for vector in ordered if not vector.whole_event]
        #: The regions whose masks the kernel takes, and the names of its columns of values.
        self.regions = sorted({vector.atoms for vector in whole})
        self.values = sorted({name for vector in vectors for name in vector.values})
        self.classes = _classes({vector.atoms for vector in binned})
        self._by_event = {vector: 2 * i for i, vector in enumerate(whole)}
        terms = (
            (v.values, v.harmonic, part) for v in binned for part in range(1 + bool(v.harmonic))
        )
        self._by_slot = {term: i for i, term in enumerate(dict.fromkeys(terms))}
        self.event_width = in_fours(2 * len(whole))
        self.class_width = in_fours(len(self._by_slot))

        steps, turns = Steps(), _turns({vector.harmonic for vector in vectors})

        @cache
        def phase(n: int) -> tuple[Row, Row]:
            if n == 0:
                return ONE, ZERO
            halves = (*phase(turns[n]), *phase(n - turns[n])) if n > 1 else ()
            row = steps.add(kernel.TURN if halves else kernel.DIRECTION, *halves, makes=2)
            return row, Row(row.step, 1)

        def amplitude(row: Row, values: tuple[str, ...]) -> Row:
            for name in values:
                row = steps.add(kernel.SCALE, row, self.values.index(name))
            return row

        results = []
        for vector, column in self._by_event.items():
            mask = steps.add(kernel.MASK, self.regions.index(vector.atoms))
            rows = amplitude(mask, vector.values), *phase(vector.harmonic)
            results.append(Step(kernel.SUM, (*rows, column)))
        scattered = [(amplitude(ONE, values), phase(n)[part]) for values, n, part in self._by_slot]
        scattered += [(ZERO, ZERO)] * (self.class_width - len(scattered))
        for column in range(0, len(scattered), 4):
            sizes, phases = zip(*scattered[column : column + 4], strict=True)
            results.append(Step(kernel.SCATTER, (*sizes, *phases)))
        self.program = steps.program(results, kernel.ROW, last=kernel.SCATTER)

    def load(self, steps: Steps, table: int, vector: Vector) -> Value:
        """Return a vector, from the table of the sums by event or of those by slot."""
        if vector.whole_event:
            return Value.loaded(steps, table, self._by_event[vector], real=not vector.harmonic)
        column = self._by_slot[vector.values, vector.harmonic, 0]
        shares = (
            Value.loaded(steps, table, i * self.class_width + column, real=not vector.harmonic)
            for i, atoms in enumerate(self.classes)
            if atoms & vector.atoms
        )
        return Value.sum(steps, shares)


def _classes(regions: Collection[int]) -> list[int]:
    """Group the atoms by the regions that they are in."""
    classes: dict[tuple[int, ...], int] = {}
    for atom in range(max(regions, default=0).bit_length()):
        if any(membership := tuple(region >> atom & 1 for region in regions)):
            classes[membership] = classes.get(membership, 0) | 1 << atom
    return list(classes.values())


def _turns(harmonics: Collection[int]) -> dict[int, int]:
    """Return for each harmonic a lower one, such that what is left is made too."""
    turns = {1: 1}

    def reach(n: int) -> None:
        if n not in turns:
            lower = max((m for m in turns if n - m in turns), default=n // 2)
            reach(lower)
            reach(n - lower)
            turns[n] = lower

    for n in sorted(set(harmonics) - {0}):
        reach(n)
    return turns
