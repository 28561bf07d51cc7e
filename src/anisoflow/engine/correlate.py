"""One block through a plan: tracks to vectors, those to sums over tuples, and on to formulas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from anisoflow.engine import daughters, factors, heavy
from anisoflow.engine.atoms import Atoms
from anisoflow.engine.block import Block
from anisoflow.engine.factors import POI, REFERENCE, Request
from anisoflow.engine.lazy import lazy
from anisoflow.engine.plan import Evaluation, Form, plan_for
from anisoflow.kernels import bins, formulas, vectors
from anisoflow.kernels.bins import SPARE_SLOTS, Slots
from anisoflow.kernels.fours import in_fours
from anisoflow.tracks.flat import Array, as_floats


class _Batch(NamedTuple):
    """Some lanes, and their records in a table of parts if ``stored``, or else of vectors."""

    stored: bool
    lanes: Array | slice
    table: Array
    records: Array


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

    @lazy
    def _class(self) -> Array:
        """The class of each track, in the vectors by slot, or -1."""
        classes = self.plan.vectors.classes
        found = np.full(self.block.size, -1, np.min_scalar_type(-1 - len(classes)))
        for i, atoms in enumerate(classes):
            found += self.atoms.mask(atoms).view(np.int8) * found.dtype.type(i + 1)
        return found

    @lazy
    def slots(self) -> Slots:
        block, classes = self.block, self.plan.vectors.classes
        if not classes:
            none = np.empty(0, np.int32)
            return Slots(none, none, none, none.reshape(0, 2), np.arange(len(block)))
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
            ends = np.searchsorted(tracks, block.offsets).astype(np.int32) + SPARE_SLOTS
            cell = counted.row[event] * size + flat[tracks]
            of_event = np.stack([ends[:-1], ends[1:]], axis=1)
            return Slots(of_track, event, cell, of_event, np.arange(len(block)))
        # Without weights, the particles of one class are alike.
        kinds = len(classes) if self._each_particle else 1
        if kinds > 1:
            flat = np.where(flat < 0, -1, flat * kinds + self._class)
        of_track, event, cell = block.buffers.get(
            "slots", np.int32, 3, block.size + SPARE_SLOTS + 1
        )
        # In order of subsample, so that its sums stay in the cache while they are filled.
        order = np.argsort(counted.subsample.astype(np.uint16), kind="stable")
        of_event = np.empty((len(block), 2), np.int32)
        found = Slots(of_track[: block.size], event, cell, of_event, order)
        mark = np.zeros(size * kinds + 1, np.int32)
        count = bins.number_slots(block.offsets, counted.row * (size * kinds), flat, mark, found)
        event, cell = event[SPARE_SLOTS:count], cell[SPARE_SLOTS:count]
        return found._replace(event=event, cell=cell // kinds if kinds > 1 else cell)

    @lazy
    def candidates(self) -> daughters.BlockCandidates | None:
        return daughters.BlockCandidates.of(self)

    @property
    def doubles(self) -> int:
        """The size of the tables by slot."""
        layout, own = self.plan.vectors, self.plan.event_parts.width if self.candidates else 0
        return len(self.slots.event) * (len(layout.classes) * layout.class_width + own)

    def run(self) -> None:
        """Make the vectors, and from them the parts."""
        block, plan, slots = self.block, self.plan, self.slots
        layout = plan.vectors
        self.values = {name: as_floats(self._columns[name][block.tracks]) for name in layout.values}
        set_aside = heavy.find(self)

        masks = [self.atoms.mask(region) for region in layout.regions]
        record, classes = slots.of_track, len(layout.classes)
        if classes > 1:
            record = record * classes
            record += self._class + (self._class < 0)
        if len(set_aside):
            light = np.ones(block.size, bool)
            light[set_aside] = False
            masks = [mask & light for mask in masks]
            if classes:
                record = record.copy()
                record[set_aside] = 0
        by_event = block.buffers.get("by event", float, len(block), layout.event_width)
        size = len(slots.event) + SPARE_SLOTS, classes * layout.class_width
        by_slot = block.buffers.get("by slot", float, *size)
        by_slot[:SPARE_SLOTS] = 0
        own, columns = slots.of_event * classes, [*self.values.values(), *masks]
        inputs = vectors.Inputs(
            slots.order, block.offsets, own, block.cos, block.sin, record, columns
        )
        vectors.make_vectors(layout.sums, inputs, by_event, by_slot)

        self.event_lanes = events = _count(len(block))
        self.slot_lanes = lanes = _count(len(slots.event))
        self.event_parts = by_event
        self.event_parts = self._tabulate(plan.expanding(False), by_event, events, events)
        # Slots go from vectors to formulas in one step, unless tracks must join them on the way.
        by_slot, joined = by_slot[SPARE_SLOTS:], lanes[:0]
        self._batches = [_Batch(False, slice(None), by_slot, lanes)]
        if self.candidates:
            self._own_parts = daughters.parts_without(self, self.candidates, set_aside)
        elif len(set_aside) and len(lanes):
            has_heavy = (np.diff(np.searchsorted(set_aside, block.offsets)) > 0)[slots.event]
            plain, joined = lanes[~has_heavy], lanes[has_heavy]
            parts = self._tabulate(plan.expanding(True), by_slot, slots.event[joined], joined)
            self._batches = [
                _Batch(False, plain, by_slot, plain),
                _Batch(True, joined, parts, lanes[: len(joined)]),
            ]
        if len(set_aside):
            heavy.multiply_in(self, set_aside, joined, self._batches[-1].table)

    def _tabulate(self, evaluation: Evaluation, own: Array, events: Array, records: Array) -> Array:
        table = np.zeros((len(events), evaluation.width))
        operands = formulas.Operands((self.event_parts, own, own), (events, records, records))
        self.evaluate(evaluation, operands, table, _count(len(events)))
        return table

    def evaluate(
        self, evaluation: Evaluation, operands: formulas.Operands, sums: Array, place: Array
    ) -> None:
        """Add the results of each lane to ``sums[place]``."""
        program, starts = evaluation.program, np.empty(4 * formulas.LANES, np.int64)
        rows = self.block.buffers.get("rows", float, program.scratch)
        rows[: formulas.LANES], rows[formulas.LANES : 2 * formulas.LANES] = 1, 0
        scratch = formulas.Scratch(rows, starts)
        formulas.evaluate(program.steps, program.factors, operands, scratch, sums, place)

    def _given_table(self, request: int, evaluation: Evaluation) -> Array:
        block, asking = self.block, self._requests[request]
        if not evaluation.given:
            return self.event_parts  # Any table will do for one that is not read.
        if request not in self._given:
            self._given[request] = {
                **block.counted(asking.differential)._asdict(),
                "multiplicity": block.multiplicity,
                "event_weight": block.event_weight,
                **(asking.inputs(block) if asking.inputs else {}),
            }
        table = np.zeros((len(block), in_fours(2 * len(evaluation.given)) // 2), complex)
        for column, name in zip(table.T, evaluation.given, strict=False):
            column[:] = self._given[request][name]
        return table.view(float)

    def add(self, request: int, name: str, sums: Array | None = None) -> Array:
        """Add a formula's results to its cells; or without those, return them by event or slot."""
        asking, binned = self._requests[request], name.startswith("tracks")
        if binned and asking.whole_bins and self.candidates:
            assert sums is not None
            evaluation = self.plan.evaluating(request, name, asking.formulas[name], True)
            tables = self._own_parts, self._given_table(request, evaluation), self._batches[0].table
            daughters.add_by_bin(self, evaluation, tables, sums)
            return sums
        if binned:
            events, place, batches = self.slots.event, self.slots.cell, self._batches
        else:
            events, place = self.event_lanes, self.block.counted(asking.differential).row
            batches = [_Batch(True, slice(None), self.event_parts, events)]
        own = binned and self.candidates
        parts, record = (self._own_parts, self.slot_lanes) if own else (self.event_parts, events)
        for stored, lanes, table, records in batches:
            evaluation = self.plan.evaluating(request, name, asking.formulas[name], stored)
            if sums is None:
                sums, place = np.zeros((len(events), evaluation.width)), _count(len(events))
            if not len(evaluation.program.steps):
                continue
            tables = parts, self._given_table(request, evaluation), table
            operands = formulas.Operands(tables, (record[lanes], events[lanes], records))
            self.evaluate(evaluation, operands, sums, place[lanes])
        assert sums is not None
        return sums


def _count(size: int) -> Array:
    return np.arange(size, dtype=np.int32)
