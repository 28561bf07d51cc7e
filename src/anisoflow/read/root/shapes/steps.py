"""Several entries per event, as models write: time steps, parallel ensembles and split blocks."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from anisoflow.errors import DataWarning, warn
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.root.shapes.block import Block, changes, runs
from anisoflow.read.values import Offsets, Values, offsets_of, positions

# No version of SMASH splits a block of fewer particles.
_SMALLEST_SPLIT = 10_000


def blocks(columns: Columns, start: int, stop: int, size: int) -> Iterator[Block]:
    """A run is the entries of one event number. Each of its ensembles is an event."""
    starts_in = functools.partial(_run_starts, columns)
    for low, high, bounds in runs(columns, starts_in, start, stop, size):
        rows = int(bounds[0]), int(bounds[-1])
        chosen, firsts = _last_steps(columns, bounds)
        load = functools.partial(_load, rows, chosen, firsts)
        offsets = load(columns.leader).offsets
        assert offsets is not None
        if len(chosen) >= len(firsts) and columns.source.layout == "smash":
            _check_blocks(columns.leader.read(*rows), np.delete(chosen, firsts[1:] - 1))
        yield Block(low, high, offsets, load)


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


def _load(rows: tuple[int, int], chosen: Offsets, firsts: Offsets, branch: Branch) -> Values:
    values = branch.read(*rows)
    if values.offsets is None:
        return Values(values.data[chosen[firsts[:-1]]])
    counts = np.diff(values.offsets)[chosen]
    data = values.data[positions(values.offsets[chosen], counts)]
    return Values(data, offsets_of(counts)[firsts], values.origin)


def _check_blocks(tracks: Values, continued: Offsets) -> None:
    assert tracks.offsets is not None
    if (np.diff(tracks.offsets)[continued] < _SMALLEST_SPLIT).any():
        warn(
            "Entries with the same ev, ens, tcounter and impact_b were joined into one event, "
            "though they are smaller than the blocks that SMASH splits. If they are separate "
            "events, from files that hadd joined, set split_blocks = false under [input].",
            DataWarning,
        )
