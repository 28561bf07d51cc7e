"""What the writers of SMASH, UniGen and McDst leave to be worked out about an event's entries."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.columns import Columns
from anisoflow.read.values import Offsets

# The particles in a full entry of SMASH, by version. Only a full entry is continued in the next.
_FULL = (10_000, 500_000)


def initial_states(columns: Columns) -> NDArray[np.bool_]:
    """Which entries start an event, where SMASH (2.1 to 3.1) does not number its ensembles.

    Each ensemble's initial state has an ``ev`` of its own, and all later outputs have the last of
    those. The impact parameter is -1 in them, but also in the final states of a box or a list.
    """
    source, total = columns.source, columns.table.entries
    number = columns.over(source.event_number[-1], 0, total).data.astype(np.int64)
    step = columns.over(source.step or "0", 0, total).data
    may_be = step == 0
    if "impact_parameter" in source.event_columns:
        may_be = may_be & (columns.over("impact_parameter", 0, total).data < 0)
    advance = np.diff(number, append=-2)
    linked = may_be & ((advance == 0) | ((advance == 1) & np.append(may_be[1:], False)))
    ends = np.flatnonzero(~linked)
    return np.asarray(linked & (step[ends[np.searchsorted(ends, np.arange(total))]] > 0))


def ensembles(
    chosen: Offsets, firsts: Offsets, counts: Offsets, initial: NDArray[np.bool_]
) -> tuple[Offsets, Offsets]:
    """Drop the initial states, and make an event of each final state of one event number."""
    starts = np.append(True, ~np.isin(counts[chosen], _FULL))
    starts[firsts] = True
    kept = np.append(~initial[chosen], True)
    return chosen[kept[:-1]], np.flatnonzero(starts[kept])


def check_blocks(continued: Offsets) -> None:
    """``continued`` are the sizes of the entries to which the next was joined."""
    if (continued < min(_FULL)).any():
        warn(
            "Entries with the same ev, ens, tcounter and impact_b were joined into one event, "
            "though they are smaller than the blocks that SMASH splits. If they are separate "
            "events, from files that hadd joined, set split_blocks = false under [input].",
            DataWarning,
        )


def earlier_particles(
    columns: Columns, rows: tuple[int, int], chosen: Offsets, offsets: Offsets
) -> Offsets:
    """How many particles of each chosen entry are those of the event's earlier time steps.

    The converter from UrQMD clears its arrays once for an event, and fills the tree once for each
    step. The particles' index then starts again with each step, and the headers may pile up too.
    """
    earlier = np.zeros(len(chosen), dtype=np.int64)
    late = columns.over(columns.source.step or "0", *rows).data[chosen] > 0
    index = columns.table.find(columns.leader.field.name.rpartition(".")[0] + ".fIndex")
    if index and index.shape == columns.leader.shape and late.any():
        numbers = index.read(*rows).data
        again = 1 + np.flatnonzero((numbers[1:] == 0) & (numbers[:-1] > 0))
        last = np.append(0, again)[np.searchsorted(again, offsets[chosen + 1])]
        earlier = np.where(late, np.maximum(last - offsets[chosen], 0), 0)
    header = columns.table.find("Event.fStepNr")
    if header and (bounds := header.read(*rows).offsets) is not None:
        headers, before = np.diff(bounds), np.maximum(chosen - 1, 0)
        follows = headers[before] == headers[chosen] - 1
        earlier = np.where(follows & (headers[chosen] > 1), np.diff(offsets)[before], earlier)
        unknown = (headers[chosen] > 1) & ~follows & (earlier == 0)
        if unknown.any() or (earlier > np.diff(offsets)[chosen]).any():
            raise InputError(
                "an entry holds several time steps, and neither Particle.fIndex nor the entry "
                "before shows where the last begins. Convert the last time step alone"
            )
    return earlier
