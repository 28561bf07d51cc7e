"""Dividing the pieces among workers, and the work that one of them does."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from anisoflow import read
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.filler import Filler
from anisoflow.analysis.running.checkpoint import CheckpointError
from anisoflow.analysis.running.pieces import Piece
from anisoflow.errors import InputError, collecting
from anisoflow.store import Job, Ledger

Task = list[Piece]
#: Tasks whose sums count only if none of them met a bad input.
Group = list[Task]
#: Told of each chunk: its entries, and a function that returns the sums that are safe to keep.
Watcher = Callable[[int, Callable[[], Job | None]], None]

# A task reads for a second or more, so that opening files and sending sums back cost little.
_TASK_BYTES = 128 * 2**20
_BYTES_READ_PER_BYTE_OF_SUMS = 10


def divide(pieces: Sequence[Piece], workers: int, sums_bytes: int, skip_bad: bool) -> list[Group]:
    """Cut the pieces into tasks of about one size, a whole number of them for each worker."""
    total = sum(piece.size for piece in pieces)
    largest = max(_TASK_BYTES, _BYTES_READ_PER_BYTE_OF_SUMS * sums_bytes)
    count = workers * max(2, math.ceil(total / (workers * largest)))
    if not skip_bad:
        return [[task] for task in _cut(pieces, count)]
    # An input that proves bad is left out whole, so one that is cut has its tasks to itself.
    groups: list[Group] = []
    room = 0.0
    for _, whole in _by_input(pieces):
        size = sum(piece.size for piece in whole)
        if size > total / count:
            groups.append(_cut(whole, math.ceil(size * count / total)))
            room = 0
        elif size <= room:
            groups[-1][0] += whole
            room -= size
        else:
            groups.append([whole])
            room = total / count - size
    return groups


def _by_input(pieces: Iterable[Piece]) -> Iterator[tuple[str, list[Piece]]]:
    for name, together in itertools.groupby(pieces, key=lambda piece: piece.input):
        yield name, list(together)


def _cut(pieces: Sequence[Piece], count: int) -> list[Task]:
    tasks: list[Task] = [[] for _ in range(count)]
    size, before = sum(piece.size for piece in pieces) / count, 0.0
    for piece in pieces:
        start, index = piece.span.start, min(int(before / size), count - 1)
        while start < piece.span.stop:
            fitting = round(((index + 1) * size - before) / piece.bytes_per_entry)
            stop = min(piece.span.start + fitting, piece.span.stop)
            if index == count - 1:
                stop = piece.span.stop
            if stop > start:
                tasks[index].append(piece.between(start, stop))
                start = stop
            index += 1
        before += piece.size
    return [task for task in tasks if task]


@dataclass
class Outcome:
    """The sums of some tasks, if any, and why each input that was left out is bad."""

    job: Job | None = None
    bad: dict[str, str] = field(default_factory=dict)
    entries: int = 0  # for the progress bar, so those of bad inputs count

    def __sizeof__(self) -> int:
        return self.job.__sizeof__()

    def keep(self, job: Job | None) -> None:
        """Add a job, which may be changed from now on."""
        if self.job is None:
            self.job = job
        elif job is not None:
            self.job += job


def combine(outcomes: Iterable[Outcome], *, one_input: bool = False) -> Outcome:
    """Add outcomes and change none of them, since Dask uses them again if a worker dies."""
    total = Outcome()
    for outcome in outcomes:
        total.keep(outcome.job.copy() if outcome.job and not total.job else outcome.job)
        total.bad = outcome.bad | total.bad
        total.entries += outcome.entries
    if one_input and total.bad:
        total.job = None
    return total


def read_pieces(analysis: Analysis, pieces: Iterable[Piece], watch: Watcher | None = None) -> Job:
    """Fill new sums, with the ledger of what went in and the warnings that came of it."""
    filler, ledger = Filler(analysis), Ledger()
    notes: list[str] = []

    def so_far() -> Job:
        filled = filler.job()
        return Job(filled.settings, filled.sums, ledger, notes)

    with collecting(notes):
        for piece in pieces:
            span = piece.span
            for chunk in read.chunks(
                piece.extent, analysis.source, span.start, span.stop, filler.expressions
            ):
                filler.fill(chunk)
                analysis.warn_of_unused_weights(chunk)
                ledger += [span._replace(start=chunk.start, stop=chunk.stop)]
                if watch:
                    watch(chunk.stop - chunk.start, so_far)
    return so_far()


def perform(
    analysis: Analysis, task: Task, skip_bad: bool, watch: Watcher | None = None
) -> Outcome:
    """Read a task's pieces into one filler; with ``skip_bad``, into one for each input."""
    outcome = Outcome(entries=sum(piece.entries for piece in task))

    def after_chunk(entries: int, so_far: Callable[[], Job | None]) -> None:
        if watch:
            watch(entries, (lambda: outcome.job) if skip_bad else so_far)

    for name, pieces in _by_input(task) if skip_bad else [("", task)]:
        try:
            job = read_pieces(analysis, pieces, after_chunk)
        except InputError as error:
            if not skip_bad or isinstance(error, CheckpointError):
                raise
            outcome.bad[name] = str(error)
        else:
            outcome.keep(job)
    return outcome
