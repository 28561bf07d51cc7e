"""One block through a plan: tracks to vectors, those to sums over tuples, and on to formulas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from anisoflow.engine import daughters, factors, heavy
from anisoflow.engine.atoms import Atoms
from anisoflow.engine.block import Block
from anisoflow.engine.factors import POI, REFERENCE, Request
from anisoflow.engine.plan import Evaluation, Form, plan_for
from anisoflow.engine.program import Program
from anisoflow.kernels import bins, formulas, vectors
from anisoflow.kernels.bins import SPARE_SLOTS
from anisoflow.tracks.flat import Array


class Slots(NamedTuple):
    """The occupied bins of a block's events."""

    of_track: Array
    """Each track's slot, counting the spare ones."""
    event: Array
    cell: Array
    """The flat index of its row and bin."""


class Correlation:
    """The sums over tuples that some requests need, for one block."""

    def __init__(self, block: Block, requests: Sequence[Request], each_particle: bool) -> None:
        self.block, self._requests, self._each_particle = block, requests, each_particle
        tracks = block.source
        weights = {factors.flow_weight(n): f for n, f in tracks.flow_weight.items()}
        weights |= {} if tracks.weight is None else {factors.WEIGHT: tracks.weight}
        self._columns = {name: x for r in requests for name, x in r.values.items()} | weights
        self.masks = masks = [
            {REFERENCE: block.reference, POI: block.poi}
            | (request.regions(block) if request.regions else {})
            for request in requests
        ]
        selected = block.reference if block.poi is block.reference else block.reference | block.poi
        self.atoms = Atoms(selected, [mask for own in masks for mask in own.values()])
        regions = iter(self.atoms.regions)
        form = Form(
            tuple(tuple((name, next(regions)) for name in own) for own in masks),
            tuple(frozenset({*weights, *request.values}) for request in requests),
            tracks.event_weight is not None,
        )
        self.plan = plan_for(requests, form)
        self._given: dict[int, Mapping[str, Array]] = {}

    @cached_property
    def _class(self) -> Array:
        """The class of each track, in the vectors by slot, or -1."""
        found = np.full(self.block.size, -1, np.int16)
        for i, atoms in enumerate(self.plan.vectors.classes):
            found += self.atoms.mask(atoms) * np.int16(i + 1)
        return found

    @cached_property
    def slots(self) -> Slots:
        block, classes = self.block, self.plan.vectors.classes
        if not classes:
            return Slots(*np.empty((3, 0), np.int32))
        assert block.sorting.track_bins is not None
        counted, flat, size = block.counted(True), block.bin, block.sorting.track_bins.size
        if sum(classes) != self.atoms.regions[1]:
            flat = flat | -(self._class < 0).view(np.int8)
        unlike = self._each_particle and block.source.weight is not None
        if unlike or block.source.daughters is not None:
            tracks = np.flatnonzero(flat >= 0)
            of_track = np.arange(block.size, dtype=np.int32) % SPARE_SLOTS
            of_track[tracks] = np.arange(len(tracks)) + SPARE_SLOTS
            event = block.spread(np.arange(len(block), dtype=np.int32))[tracks]
            return Slots(of_track, event, counted.row[event] * size + flat[tracks])
        # Without weights, the particles of one class are alike.
        kinds = len(classes) if self._each_particle else 1
        if kinds > 1:
            flat = np.where(flat < 0, -1, flat * kinds + self._class)
        found = block.buffers.get("slots", np.int32, 3, block.size + SPARE_SLOTS + 1)
        # In order of subsample, so that its sums stay in the cache while they are filled.
        events = np.argsort(counted.subsample.astype(np.uint16), kind="stable")
        latest = np.zeros(size * kinds + 1, np.int32)
        count = bins.number_slots(
            block.offsets, events, counted.row * (size * kinds), flat, latest, found
        )
        event, cell = found[1:, SPARE_SLOTS:count]
        return Slots(found[0, : block.size], event, cell // kinds if kinds > 1 else cell)

    @cached_property
    def candidates(self) -> daughters.Candidates | None:
        return daughters.Candidates.of(self)

    @property
    def doubles(self) -> int:
        """The size of the tables by slot."""
        layout, own = self.plan.vectors, self.plan.event_parts.width if self.candidates else 0
        return len(self.slots.event) * (len(layout.classes) * layout.class_width + own)

    def run(self) -> None:
        """Make the vectors, and from them the parts."""
        block, plan, slots = self.block, self.plan, self.slots
        layout, padded = plan.vectors, block.size + vectors.PADDING
        values = block.buffers.get("values", float, len(layout.values), padded)
        for row, name in zip(values, layout.values, strict=True):
            row[: block.size] = self._columns[name][block.tracks]
        self.values = dict(zip(layout.values, values[:, : block.size], strict=True))
        set_aside = heavy.find(self)

        masks = block.buffers.get("masks", bool, len(layout.regions), padded)
        for row, region in zip(masks, layout.regions, strict=True):
            row[: block.size] = self.atoms.mask(region)
        record, classes = slots.of_track, len(layout.classes)
        if classes > 1:
            record = record * classes + np.maximum(self._class, 0)
        if len(set_aside):
            masks[:, set_aside] = False
            if classes:
                record = record.copy()
                record[set_aside] = 0
        by_event = np.zeros((len(block), layout.event_width))
        by_slot = self._zeros(
            "vectors", (len(slots.event) + SPARE_SLOTS) * classes, layout.class_width
        )
        inputs = vectors.Inputs(block.offsets, block.direction, masks, values, record)
        rows = self._rows(layout.program, 2 * vectors.ROW)
        vectors.make_vectors(layout.program.steps, inputs, rows, by_event, by_slot)

        self.event_lanes = np.arange(len(block), dtype=np.int32)
        self.slot_lanes = np.arange(len(slots.event), dtype=np.int32)
        self.event_parts = by_event
        self.event_parts = self._tabulate(plan.expanding(False), by_event, self.event_lanes)
        self.slot_table = by_slot.reshape(len(slots.event) + SPARE_SLOTS, -1)[SPARE_SLOTS:]
        # Slots go from vectors to formulas in one step, unless tracks must join them on the way.
        self._expanded = bool(len(set_aside)) and not self.candidates
        if self.candidates:
            self._own_parts = daughters.parts_without(self, self.candidates, set_aside)
        if self._expanded:
            self.slot_table = self._tabulate(plan.expanding(True), self.slot_table, slots.event)
        if len(set_aside):
            heavy.multiply_in(self, set_aside, self.slot_lanes[: None if self._expanded else 0])

    def _zeros(self, name: str, *shape: int) -> Array:
        table = self.block.buffers.get(name, float, *shape)
        table.fill(0)
        return table

    def _rows(self, program: Program, row: int) -> Array:
        rows = self._zeros("rows", program.scratch)
        rows[:row] = 1
        return rows

    def _tabulate(self, evaluation: Evaluation, own: Array, events: Array) -> Array:
        table, lanes = (
            np.zeros((len(events), evaluation.width)),
            np.arange(len(events), dtype=np.int32),
        )
        tables = (self.event_parts, own, own)
        self.evaluate(evaluation, formulas.Operands(tables, (events, events, lanes)), table, lanes)
        return table

    def evaluate(
        self, evaluation: Evaluation, operands: formulas.Operands, sums: Array, place: Array
    ) -> None:
        """Add the results of each lane to ``sums[place]``."""
        program = evaluation.program
        rows = self._rows(program, formulas.LANES)
        formulas.evaluate(program.steps, program.factors, operands, rows, sums, place)

    def _given_table(self, request: int, evaluation: Evaluation) -> Array:
        block, asking = self.block, self._requests[request]
        if request not in self._given:
            self._given[request] = {
                **block.counted(asking.differential)._asdict(),
                "multiplicity": block.multiplicity,
                "event_weight": block.event_weight,
                **(asking.inputs(block) if asking.inputs else {}),
            }
        table = np.empty((len(block), len(evaluation.given)), complex)
        for column, name in zip(table.T, evaluation.given, strict=True):
            column[:] = self._given[request][name]
        return table.view(float)

    def add(self, request: int, name: str, sums: Array | None = None) -> Array:
        """Add a formula's results to its cells; or without those, return them by event or slot."""
        asking, binned = self._requests[request], name.startswith("tracks")
        if binned and asking.whole_bins and self.candidates:
            assert sums is not None
            evaluation = self.plan.evaluating(request, name, asking.formulas[name], True)
            given = self._given_table(request, evaluation)
            daughters.add_by_bin(self, self._own_parts, evaluation, given, sums)
            return sums
        stored = self._expanded or not binned
        evaluation = self.plan.evaluating(request, name, asking.formulas[name], stored)
        given = self._given_table(request, evaluation)
        events = self.slots.event if binned else self.event_lanes
        place = self.slots.cell if binned else self.block.counted(asking.differential).row
        lanes = self.slot_lanes if binned else events
        if sums is None:
            sums, place = np.zeros((len(lanes), evaluation.width)), lanes
        own = binned and self.candidates
        parts, record = (self._own_parts, lanes) if own else (self.event_parts, events)
        operands = formulas.Operands((parts, given, self.slot_table), (record, events, lanes))
        self.evaluate(evaluation, operands, sums, place)
        return sums
