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
    """What a kernel does once for all its lanes. A step with a ``column`` writes a result there."""

    kind: int
    operands: tuple[Row | int, ...] = ()
    factors: tuple[float, ...] = ()
    column: int | None = None

    @property
    def needs(self) -> Iterator[int]:
        return (row.step for row in self.operands if isinstance(row, Row))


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

    def __getitem__(self, row: Row) -> Step:
        return self._steps[row.step]

    def add(self, kind: int, *operands: Row | int, factors: tuple[float, ...] = ()) -> Row:
        """Return the row that this step makes."""
        step = Step(kind, operands, factors)
        if step not in self._known:
            self._known[step] = Row(len(self._steps))
            self._steps.append(step)
        return self._known[step]

    def _ordered(self, results: Iterable[Step]) -> Iterator[tuple[int | None, Step]]:
        """Give each result right after the steps that it needs, so that few rows are in use."""
        done = {ONE.step, ZERO.step}
        for result in results:
            new, pending = set(), list(result.needs)
            while pending:
                if (number := pending.pop()) not in done:
                    done.add(number)
                    new.add(number)
                    pending += self._steps[number].needs
            yield from ((number, self._steps[number]) for number in sorted(new))
            yield None, result

    def program(self, results: Iterable[Step], row: int, parts: int = 1) -> Program:
        """Lay out the steps behind ``results``. Each may make ``parts`` rows of ``row`` doubles."""
        ordered = list(self._ordered(results))
        last_use = {number: i for i, (_, step) in enumerate(ordered) for number in step.needs}
        start = {ONE.step: 0, ZERO.step: row * parts}
        free: list[int] = []
        scratch = 2 * row * parts
        steps, factors = np.zeros((len(ordered), 7), np.uint64), np.zeros((len(ordered), 4))
        for i, (number, step) in enumerate(ordered):
            if number is not None:
                if not free:
                    free, scratch = [scratch], scratch + row * parts
                start[number] = free.pop()
            to = (step.column or 0) if number is None else start[number]
            at = [start[x.step] + row * x.part if isinstance(x, Row) else x for x in step.operands]
            steps[i, : 2 + len(at)] = step.kind, to, *at
            factors[i, : len(step.factors)] = step.factors
            free += [start[n] for n in dict.fromkeys(step.needs) if n > 1 and last_use[n] == i]
        return Program(steps, factors, scratch)
