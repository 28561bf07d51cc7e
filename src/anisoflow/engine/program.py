"""Straight-line programs for the kernels. A step is taken once, and only if a result needs it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from anisoflow.tracks.flat import Array


class Row(NamedTuple):
    """One of the rows that a step makes."""

    step: int
    part: int = 0


#: These two rows are there from the start.
ONE, ZERO = Row(0), Row(1)


class Step(NamedTuple):
    """What a kernel does once for all its lanes. It ``makes`` so many rows, or else a result."""

    kind: int
    operands: tuple[Row | int, ...] = ()
    factors: tuple[float, ...] = ()
    makes: int = 0

    @property
    def needs(self) -> list[Row]:
        return [row for row in self.operands if isinstance(row, Row)]


class Program(NamedTuple):
    """Steps as the kernels read them, and the doubles of scratch that their rows take."""

    steps: Array
    factors: Array
    scratch: int


class Steps:
    """The steps of a program that is being written."""

    def __init__(self) -> None:
        self._steps = [Step(-1), Step(-2)]
        self._known: dict[Step, Row] = {}

    def add(
        self, kind: int, *operands: Row | int, factors: tuple[float, ...] = (), makes: int = 1
    ) -> Row:
        """Return the first row that this step makes."""
        step = Step(kind, operands, factors, makes)
        if step not in self._known:
            self._known[step] = Row(len(self._steps))
            self._steps.append(step)
        return self._known[step]

    def _ordered(self, results: Iterable[Step]) -> Iterator[tuple[int, Step]]:
        """Give each result right after the steps that it needs, so that few rows are in use."""
        done = {ONE.step, ZERO.step}
        for result in results:
            new, pending = set(), result.needs
            while pending:
                if (number := pending.pop().step) not in done:
                    done.add(number)
                    new.add(number)
                    pending += self._steps[number].needs
            yield from ((number, self._steps[number]) for number in sorted(new))
            yield -1, result

    def program(self, results: Iterable[Step], row: int) -> Program:
        """Lay out the steps behind ``results``, on rows of ``row`` doubles."""
        ordered = list(self._ordered(results))
        last_use = {needed: i for i, (_, step) in enumerate(ordered) for needed in step.needs}
        start, scratch = {ONE: 0, ZERO: row}, 2 * row
        free: list[int] = []
        steps, factors = np.zeros((len(ordered), 7), np.int64), np.zeros((len(ordered), 4))
        for i, (number, step) in enumerate(ordered):
            made = [Row(number, part) for part in range(step.makes)]
            for new in made:
                if not free:
                    free, scratch = [scratch], scratch + row
                start[new] = free.pop()
            at = [start[x] if isinstance(x, Row) else x for x in (*step.operands, *made)]
            steps[i, : 1 + len(at)] = step.kind, *at
            factors[i, : len(step.factors)] = step.factors
            used = dict.fromkeys((*step.needs, *made))
            free += [start[x] for x in used if x > ZERO and last_use.get(x, i) == i]
        return Program(steps, factors, scratch)
