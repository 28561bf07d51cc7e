"""Several entries per event, as models write: time steps, parallel ensembles and split blocks."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from anisoflow.read.columns import Branch, Columns
from anisoflow.read.root.shapes import snapshots
from anisoflow.read.root.shapes.event_range import EventRange, changes, runs
from anisoflow.read.values import Offsets, Values, offsets_of, positions


def event_ranges(columns: Columns, start: int, stop: int, size: int) -> Iterator[EventRange]:
    """A run is the entries of one event number. Each of its ensembles is an event."""
    starts_in = functools.partial(_run_starts, columns)
    layout, leader = columns.source.layout, columns.leader
    unnumbered = layout == "smash" and not columns.source.ensemble
    initial = snapshots.initial_states(columns) if unnumbered else None
    for low, high, bounds in runs(columns, starts_in, start, stop, size):
        rows = int(bounds[0]), int(bounds[-1])
        chosen, firsts = _last_steps(columns, bounds)
        stored = leader.read(*rows).offsets
        assert stored is not None
        counts, earlier = np.diff(stored), None
        if initial is not None:
            chosen, firsts = snapshots.ensembles(chosen, firsts, counts, initial[slice(*rows)])
        elif layout == "smash":
            snapshots.check_blocks(counts[np.delete(chosen, firsts[1:] - 1)])
        elif layout in ("mcdst", "unigen") and len(chosen):
            earlier = snapshots.earlier_particles(columns, rows, chosen, stored)
        load = functools.partial(_load, rows, chosen, firsts, stored, earlier)
        offsets = offsets_of(counts[chosen] - (0 if earlier is None else earlier))[firsts]
        yield EventRange(low, high, offsets, load)


def _run_starts(columns: Columns, low: int, high: int) -> Offsets:
    """Where the event number changes, or time does not advance, as in files that were joined."""
    source, before = columns.source, max(low - 1, 0)
    step = columns.over(source.step or "0", before, high).data
    ensemble = columns.over(source.ensemble or "0", before, high).data
    same_step, same_ensemble = step[1:] == step[:-1], ensemble[1:] == ensemble[:-1]
    repeats = same_step & same_ensemble
    if source.split_blocks and "impact_parameter" in source.event_columns:
        impact = columns.over("impact_parameter", before, high).data
        repeats &= np.abs(np.diff(impact)) > 0
    elif source.split_blocks:
        repeats[:] = False
    earlier_ensemble = ensemble[1:] < ensemble[:-1]
    if source.ensemble:
        # Ensembles take turns or follow one another; only going back in both starts afresh.
        repeats |= (earlier_ensemble | same_ensemble) & (step[1:] < step[:-1])
        repeats |= earlier_ensemble & same_step
    else:
        repeats |= step[1:] < step[:-1]
    new = changes(columns, source.event_number, low, high)
    new[len(new) - len(repeats) :] |= repeats
    return low + np.flatnonzero(new)


def _last_steps(columns: Columns, bounds: Offsets) -> tuple[Offsets, Offsets]:
    """The entries to keep, event by event, and the offsets of the events among them."""
    source, rows = columns.source, (int(bounds[0]), int(bounds[-1]))
    run = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    step = columns.over(source.step or "0", *rows).data
    ensemble = columns.over(source.ensemble or "0", *rows).data
    order = np.lexsort((step, ensemble, run))
    run, step, ensemble = run[order], step[order], ensemble[order]
    is_last = np.ones(len(order), dtype=bool)
    is_last[:-1] = (run[1:] != run[:-1]) | (ensemble[1:] != ensemble[:-1])
    event = np.cumsum(is_last) - is_last
    kept = step == step[is_last][event]
    return order[kept], offsets_of(np.bincount(event[kept]))


def _load(
    rows: tuple[int, int],
    chosen: Offsets,
    firsts: Offsets,
    tracks: Offsets,
    earlier: Offsets | None,
    branch: Branch,
) -> Values:
    """``earlier`` counts the particles at the start of each chosen entry that are not its own."""
    values = branch.read(*rows)
    if values.offsets is None:
        return values.take(chosen[firsts[:-1]])
    starts, counts = values.offsets[chosen], np.diff(values.offsets)[chosen]
    if earlier is not None and np.array_equal(values.offsets, tracks):
        starts, counts = starts + earlier, counts - earlier
    data = values.data[positions(starts, counts)]
    return Values(data, offsets_of(counts)[firsts], values.origin)
