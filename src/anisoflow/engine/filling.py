"""Cutting a fill into blocks, and sharing those among threads."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue

import numpy as np

from anisoflow.engine.block import Block, Sorting
from anisoflow.engine.buffers import borrowed
from anisoflow.engine.correlate import Correlation
from anisoflow.engine.factors import Request, Share
from anisoflow.tracks.flat import Array, Tracks

_BLOCK_TRACKS = 1 << 18
# An event's own sums take as much room as some tracks do, and each bin that it occupies as one.
_TRACKS_PER_EVENT = 32
_MOST_DOUBLES_BY_SLOT = 1 << 22
_TRACKS_PER_COPIED_DOUBLE = 8

Cells = list[dict[str, Array]]


def fill(tracks: Tracks, sorting: Sorting, requests: Sequence[Request], threads: int) -> list[int]:
    """Add the events to every request's cells. Return how many tracks each had to skip."""
    counts, bins = np.diff(tracks.offsets), sorting.track_bins.size if sorting.track_bins else 0
    work = np.append(0, np.cumsum(counts + np.minimum(counts, bins) + _TRACKS_PER_EVENT))
    cuts = np.searchsorted(work, np.arange(0, work[-1], _BLOCK_TRACKS))
    cuts = np.unique(np.append(cuts, len(tracks))).tolist()
    parts = [slice(*ends) for ends in itertools.pairwise(cuts)]
    threads = min(threads, len(parts))

    # A thread takes a set of cells while it adds. Copies are made only where they cost little.
    cells = [request.cells for request in requests]
    size = sum(sums.size for own in cells for sums in own.values())
    copies = [
        [{name: np.zeros(sums.shape) for name, sums in own.items()} for own in cells]
        for _ in range(min(threads - 1, work[-1] // (_TRACKS_PER_COPIED_DOUBLE * size + 1)))
    ]
    free: SimpleQueue[Cells] = SimpleQueue()
    for each in (cells, *copies):
        free.put(each)
    fill_block = partial(_fill_block, tracks, sorting, requests, free)
    if threads <= 1:
        skipped = list(map(fill_block, parts))
    else:
        with ThreadPoolExecutor(threads) as pool:
            skipped = list(pool.map(fill_block, parts))
    for copy in copies:
        for own, other in zip(cells, copy, strict=True):
            for name, sums in own.items():
                sums += other[name]
    return sum(skipped, np.zeros(len(requests), int)).tolist()


def _fill_block(
    tracks: Tracks,
    sorting: Sorting,
    requests: Sequence[Request],
    free: SimpleQueue[Cells],
    events: slice,
) -> Array:
    with borrowed() as buffers:
        block = Block(tracks, events, sorting, buffers)
        ways = sorted({request.each_particle for request in requests}, reverse=True)
        for each_particle in ways:
            alike = [i for i, r in enumerate(requests) if r.each_particle == each_particle]
            work = Correlation(block, [requests[i] for i in alike], each_particle)
            if each_particle == ways[0] and work.doubles > _MOST_DOUBLES_BY_SLOT and len(block) > 1:
                break
            work.run()
            cells = free.get()
            try:
                for position, i in enumerate(alike):
                    for name in requests[i].formulas.keys() & cells[i].keys():
                        work.add(position, name, cells[i][name])
                    if loops := requests[i].loops:
                        evaluate, masks = partial(work.add, position), work.masks[position]
                        own = work.candidates if requests[i].differential else None
                        loops(block, Share(evaluate, masks, cells[i], own, *work.slots[1:3]))
            finally:
                free.put(cells)
        else:
            return np.array([block.counted(r.differential).skipped.sum() for r in requests])
    middle = (events.start + events.stop) // 2
    halves = slice(events.start, middle), slice(middle, events.stop)
    return np.add(*(_fill_block(tracks, sorting, requests, free, half) for half in halves))
