"""From the requests' formulas to the programs that the kernels run.

A plan holds for every block of one form, and is kept for later fills.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

from anisoflow.engine.algebra import Value, adding
from anisoflow.engine.factors import Factor, Formula, Request
from anisoflow.engine.program import Program, Steps
from anisoflow.engine.tuples import (
    Part,
    PartColumns,
    Tuples,
    Vector,
    expansion,
    is_binned,
    shortened,
    standard,
    with_sub_parts,
)
from anisoflow.engine.vectors import Vectors

#: The tables that a program reads: the event's parts; given numbers, or a heavy track's factors;
#: and the lane's own vectors or parts.
EVENT, GIVEN, LANE = range(3)
_PLANS_KEPT = 64


class Form(NamedTuple):
    """All that the programs take from a block."""

    #: For each request, the atoms of each of its regions.
    regions: tuple[tuple[tuple[str, int], ...], ...]
    #: For each request, the columns that the fill has.
    values: tuple[frozenset[str], ...]
    event_weighted: bool


class Evaluation(NamedTuple):
    """A formula's program, its number of results, and the columns of its table of given numbers."""

    program: Program
    width: int
    given: dict[str, int]


class _Event:
    """What a formula is called with."""

    def __init__(
        self, form: Form, request: int, steps: Steps, tuples: Callable[[Part], Value]
    ) -> None:
        self._regions, self._values = dict(form.regions[request]), form.values[request]
        self._steps, self._tuples = steps, tuples
        self.columns: dict[str, int] = {}
        self.weight = self.given("event_weight") if form.event_weighted else 1

    def given(self, name: str, *, real: bool = True) -> Value:
        column = self.columns.setdefault(name, 2 * len(self.columns))
        return Value.loaded(self._steps, GIVEN, column, real=real)

    def tuples(self, *factors: Factor) -> Value:
        part = tuple(sorted(map(self._vector, factors)))
        return self._tuples(part) if all(v.atoms for v in part) else Value(self._steps, {})

    def _vector(self, factor: Factor) -> Vector:
        atoms = -1
        for region in factor.regions:
            atoms &= self._regions.get(region, -1)
        values = sorted(name for name in factor.values if name in self._values)
        return Vector(not factor.binned, atoms, tuple(values), factor.harmonic)


class Plan:
    """The vectors that some requests need between them, and the programs that use those."""

    def __init__(self, requests: Sequence[Request], form: Form) -> None:
        self._form = form
        self._evaluations: dict[Hashable, Evaluation] = {}
        wanted: set[Part] = set()
        steps = Steps()

        def note(part: Part) -> Value:
            wanted.add(part)
            return Value(steps, {})

        for i, request in enumerate(requests):
            for formula in request.formulas.values():
                formula(_Event(form, i, steps, note))
        self.parts = parts = with_sub_parts(wanted)
        self.event_parts = PartColumns(part for part in parts if not is_binned(part))
        self.slot_parts = PartColumns(part for part in parts if is_binned(part))
        self.factors = PartColumns(part for part in parts if len(part) == 1)
        needed = {(vector,) for part in parts for _, vector, _ in expansion(part)}
        self.vectors = Vectors({standard(part)[0][0] for part in needed})

    def _tuples(self, steps: Steps, stored: bool, binned: bool) -> Tuples:
        """Know the parts of events or of slots: ``stored`` in their table, or from the vectors."""

        def known(part: Part) -> Value | None:
            if not is_binned(part) and (stored or binned):
                return self.event_parts.load(steps, EVENT, part)
            if stored:
                return self.slot_parts.load(steps, LANE, part)
            return self.vectors.load(steps, LANE, part[0]) if len(part) == 1 else None

        return Tuples(steps, known)

    def _kept(
        self, key: Hashable, write: Callable[[Steps], tuple[Sequence[Any], dict[str, int]]]
    ) -> Evaluation:
        if key not in self._evaluations:
            steps = Steps()
            doubles, given = write(steps)
            doubles = [*doubles, *[0] * (4 - len(doubles))]
            self._evaluations[key] = Evaluation(adding(steps, doubles), len(doubles), given)
        return self._evaluations[key]

    def expanding(self, binned: bool) -> Evaluation:
        """From vectors to the table of parts, of events or of slots."""
        table = self.slot_parts if binned else self.event_parts
        return self._kept(
            ("expand", binned),
            lambda steps: (table.doubles(self._tuples(steps, False, binned)), {}),
        )

    def multiplying(self, binned: bool) -> Evaluation:
        """What one more track adds to each part: it is any one factor, and the others the rest."""

        def write(steps: Steps) -> tuple[list[Any], dict[str, int]]:
            others = self._tuples(steps, True, binned)
            track = Tuples(steps, partial(self.factors.load, steps, GIVEN))

            def gain(part: Part) -> Value:
                terms = (track((one,)) * others(rest) * n for n, one, rest in shortened(part))
                return Value.sum(steps, terms)

            return (self.slot_parts if binned else self.event_parts).doubles(gain), {}

        return self._kept(("multiply", binned), write)

    def removing(self) -> Evaluation:
        """An event's parts without one of its tracks: the inverse of ``multiplying``."""

        def write(steps: Steps) -> tuple[list[Any], dict[str, int]]:
            track = Tuples(steps, partial(self.factors.load, steps, GIVEN))

            def left(part: Part) -> Value:
                terms = (track((one,)) * without(rest) * n for n, one, rest in shortened(part))
                return self.event_parts.load(steps, EVENT, part) - Value.sum(steps, terms)

            without = Tuples(steps, left)
            return self.event_parts.doubles(without), {}

        return self._kept("remove", write)

    def evaluating(self, request: int, name: str, formula: Formula, stored: bool) -> Evaluation:
        """A formula, from parts that are all ``stored``, or from the vectors of slots."""

        def write(steps: Steps) -> tuple[Sequence[Any], dict[str, int]]:
            event = _Event(self._form, request, steps, self._tuples(steps, stored, True))
            return formula(event), event.columns

        return self._kept((request, name, stored), write)

    @cached_property
    def least_multiplicities(self) -> dict[Vector, float]:
        """For each kind of factor, the least sum |u| / max |u| at which twelve digits are kept.

        With K factors that one track could be, power sums cancel by about exp(K^2 / that).
        """
        least: dict[Vector, float] = {}
        for part in self.parts:
            for factor in set(part):
                rivals = part if factor.whole_event else [v for v in part if not v.whole_event]
                if (degree := sum(bool(rival.atoms & factor.atoms) for rival in rivals)) > 1:
                    kind = factor._replace(harmonic=0)
                    least[kind] = max(least.get(kind, 0), degree + 1, degree**2 / 8)
        return least


_plans: dict[Hashable, Plan] = {}
_planning = threading.Lock()


def plan_for(requests: Sequence[Request], form: Form) -> Plan:
    """Return the plan of these requests, for blocks of this form."""
    key = (*(request.identity for request in requests), form)
    with _planning:
        plan = _plans[key] = _plans.pop(key) if key in _plans else Plan(requests, form)
        if len(_plans) > _PLANS_KEPT:
            del _plans[next(iter(_plans))]
    return plan
