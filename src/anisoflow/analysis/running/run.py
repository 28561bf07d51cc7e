"""One job: from a list of inputs to their sums."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

from anisoflow import read
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.filler import Filler
from anisoflow.analysis.running.checkpoint import Checkpoint
from anisoflow.analysis.running.pieces import Piece, ReadingList, planned_inputs, shares, survey
from anisoflow.analysis.running.pools import Pool, open_pool
from anisoflow.analysis.running.tasks import Outcome, divide, perform
from anisoflow.errors import InputError
from anisoflow.outputs import PathLike
from anisoflow.store import Job, Ledger
from anisoflow.store.settings import fingerprint
from anisoflow.store.variations import nominal_job

Progress = Callable[[int, int], None]


def fill_files(
    inputs: Sequence[read.Input],
    analysis: Analysis,
    *,
    workers: int = 1,
    shard: tuple[int, int] | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60,
    resume: bool = False,
    skip_bad: bool = False,
    drop_duplicates: bool = False,
    allow_overlap: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Job:
    """Fill a resolved analysis from its inputs. Warnings are not raised, but kept in the notes.

    Parameters
    ----------
    workers : int
        Local processes; 0 is one for each core.
    shard : (I, N), optional
        Read only part I of N.
    executor : distributed.Client or concurrent.futures.Executor, optional
    checkpoint : path, optional
        Where the sums so far are saved every ``checkpoint_every`` seconds. The caller deletes it.
    resume : bool
        Go on from the checkpoint, if there is one.
    skip_bad : bool
        Leave out, whole, any input that cannot be read.
    drop_duplicates, allow_overlap : bool
        Read an input that is given twice only once, or twice, where it would be refused.
    overwrite : bool
        Let the checkpoint replace a file of another kind.
    progress : callable, optional
        Called with the number of entries done and the number in all.
    """
    if resume and checkpoint is None:
        raise InputError("There is no checkpoint to resume from. Give -o (in Python, checkpoint=).")
    if not checkpoint_every >= 0:
        raise InputError(f"--checkpoint-every must be 0 seconds or more, not {checkpoint_every}.")
    inputs = read.oversampling.gathered(inputs, analysis.source)
    mine, filler = shares(inputs, shard), Filler(analysis)
    with open_pool(workers, executor) as pool:
        listed, total = ReadingList(drop_duplicates, allow_overlap), Outcome()
        tables = [each.candidates for each in analysis.with_variations if each.candidates]
        look = functools.partial(
            survey,
            source=analysis.source,
            expressions=filler.expressions,
            skip_bad=skip_bad,
            candidates=[(table.source, table.expressions) for table in tables],
        )
        for share, found in zip(
            mine, pool.map(look, mine) if pool else map(look, mine), strict=True
        ):
            if not isinstance(found, str):
                listed.add(found)
            elif skip_bad:
                total.bad[str(share.input)] = found
            else:
                others = " Or pass --skip-bad to go on without it." if len(inputs) > 1 else ""
                others = "" if "--skip-bad" in found else others
                raise InputError(found + others)

        saver = None
        if checkpoint is not None:
            run = {"inputs": fingerprint(list(map(str, inputs))), "shard": shard}
            saver = Checkpoint(checkpoint, checkpoint_every, analysis.settings(), run, overwrite)
            total.job = saver.load(listed.ledger) if resume else None
        pieces = listed.remaining(total.job.ledger if total.job else Ledger())
        reading = _Reading(analysis, skip_bad, total, saver, progress, listed.ledger.entries)
        if pieces and pool:
            total.job = total.job or filler.job()
            reading.on_pool(pieces, pool)
        elif pieces:
            reading.here(pieces)

    job = total.job or filler.job()
    if total.bad and not job.ledger.entries and shard is None:
        raise InputError(f"None of the inputs can be read. {next(iter(total.bad.values()))}")
    job.note([*listed.notes, *_left_out(total.bad, listed, job.ledger)])
    job.ledger.include(p.span for p in listed.pieces if not p.entries and p.input not in total.bad)
    job.ledger.planned = planned_inputs(inputs, shard)
    return job


def _left_out(bad: dict[str, str], listed: ReadingList, ledger: Ledger) -> list[str]:
    # A checkpoint may hold the start of an input from before it proved bad.
    begun = {p.input for p in listed.pieces if p.input in bad and ledger.overlaps([p.span])}
    return [
        f"Left out{', but for the entries in the checkpoint' if name in begun else ''}: {reason}"
        for name, reason in bad.items()
    ]


class _Reading:
    """Adds what is read to ``total``, and keeps the checkpoint and the progress bar up to date."""

    def __init__(
        self,
        analysis: Analysis,
        skip_bad: bool,
        total: Outcome,
        saver: Checkpoint | None,
        progress: Progress | None,
        entries: int,
    ) -> None:
        self._work = functools.partial(perform, analysis, skip_bad=skip_bad)
        self._skip_bad, self._total, self._saver = skip_bad, total, saver
        self._progress, self._entries = progress, entries
        self._done = total.job.ledger.entries if total.job else 0

    def here(self, pieces: list[Piece]) -> None:
        self._keep(self._work(pieces, watch=self._advance))
        if self._progress and self._done < self._entries:  # bad inputs were cut short
            self._progress(self._entries, self._entries)

    def on_pool(self, pieces: list[Piece], pool: Pool) -> None:
        assert self._total.job is not None
        # Variations do not move the tasks' limits, which would change how the nominal sums round.
        size = sys.getsizeof(nominal_job(self._total.job))
        groups = divide(pieces, pool.workers, size, self._skip_bad)
        for outcome in pool.outcomes(self._work, groups):
            self._keep(outcome)
            self._advance(outcome.entries, lambda: None)

    def _keep(self, outcome: Outcome) -> None:
        self._total.keep(outcome.job)
        self._total.bad |= outcome.bad

    def _advance(self, entries: int, unkept: Callable[[], Job | None]) -> None:
        if self._saver and self._saver.due:
            jobs = [job for job in (self._total.job, unkept()) if job and job.ledger]
            if jobs:
                self._saver.save(sum(jobs[1:], jobs[0]))
        self._done += entries
        if self._progress:
            self._progress(self._done, self._entries)
