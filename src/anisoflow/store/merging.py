"""Adding job files, one at a time, with every refusal."""

from __future__ import annotations

import gc
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from anisoflow.errors import InputError
from anisoflow.outputs import PathLike
from anisoflow.store.blocks import add_blocks
from anisoflow.store.job import Job
from anisoflow.store.jobfile import JobFile
from anisoflow.store.ledger import Ledger, Overlap, describe_overlaps
from anisoflow.store.rootfile import BadFileError
from anisoflow.store.sums import SumsShape, widen

_FILES_PER_FULL_COLLECTION = 50


def read_job(path: PathLike, *, allow_overlap: bool = False) -> Job:
    """Read one job file, which ``hadd`` or :func:`merge_jobs` may have made from many."""
    return merge_jobs([path], allow_overlap=allow_overlap)


def merge_jobs(
    paths: Iterable[PathLike],
    *,
    drop_duplicates: bool = False,
    allow_overlap: bool = False,
    skip_bad: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Job:
    """Add job files, holding only the total and one of them in memory.

    Parameters
    ----------
    paths : iterable of paths or URLs
    drop_duplicates : bool
        Leave out a file whose jobs read exactly what jobs in the other files read.
    allow_overlap : bool
        Add jobs although they share events.
    skip_bad : bool
        Go on without the files that are missing, damaged, too new or not job files.
    progress : callable, optional
        Called with the number of files done and the number in all.

    Returns
    -------
    Job
        Its ``notes`` list whatever was left out or counted twice. Nothing is warned of here.
    """
    paths = list(paths)
    if not paths:
        raise InputError("No job files were given. Name at least one.")
    if drop_duplicates:
        # A job inside a merged file cannot be taken out again, so those must come first.
        paths.sort(key=_count_jobs, reverse=True)
    merger, bad = _Merger(drop_duplicates, allow_overlap), []
    for done, path in enumerate(paths, 1):
        try:
            file = JobFile.read(path)
            if "checkpoint" in file.settings and len(paths) > 1:
                raise BadFileError(
                    f"{path} is the checkpoint of an unfinished run. Finish that with --resume."
                )
            merger.add(file)
            del file
        except BadFileError as error:
            if not skip_bad:
                remedy = " Or pass --skip-bad to go on without it." if len(paths) > 1 else ""
                raise BadFileError(f"{error}{remedy}") from error
            bad.append(str(error))
        # uproot's reference cycles hold the file's sums until the collector happens to run.
        gc.collect(1 if done % _FILES_PER_FULL_COLLECTION else 2)
        if progress:
            progress(done, len(paths))
    if merger.total is None:
        raise InputError(f"None of the {len(paths)} job files can be used. The first: {bad[0]}")
    merger.total.note([*merger.notes, *(f"Left out: {error}" for error in bad)])
    return merger.total


def _count_jobs(path: PathLike) -> int:
    try:
        return len({span.job for span in JobFile.read(path, sums=False).spans})
    except BadFileError:
        return 0


def counted_twice(overlap: Overlap) -> str:
    """Return the note on an overlap that the user has accepted."""
    return f"Counted twice, so the errors are too small: {overlap}."


class _Merger:
    def __init__(self, drop_duplicates: bool, allow_overlap: bool) -> None:
        self.drop_duplicates = drop_duplicates
        self.allow_overlap = allow_overlap
        self.total: Job | None = None
        self.first = ""
        self.notes: dict[str, None] = {}
        # What each job read -> its name, and the size of its sums if it had a file to itself.
        self.jobs: dict[Hashable, tuple[str, float | None]] = {}

    def add(self, file: JobFile) -> None:
        if self.total is None:
            empty = {name: shape.empty() for name, shape in file.shapes.items()}
            self.total, self.first = Job(file.settings, empty), file.name
        if difference := self.total.difference(file.settings, file.shapes):
            raise InputError(
                f"Cannot merge {self.first} and {file.name}, whose settings differ: {difference}. "
                "Fill them with one configuration, or leave out the jobs of one."
            )
        self.total.ledger.planned |= file.planned
        if self.drop_duplicates and (original := self._original_of(file)):
            self.notes[f"Dropped {file.name}, a duplicate of {original}."] = None
            return
        self._enter(self.total.ledger, file)
        for name, shape in file.shapes.items():
            if name not in self.total.sums:
                self.total.sums[name] = shape.empty()
            widen(sums := self.total.sums[name], shape)
            add_blocks(sums, file.blocks[name])
            if (unknown := SumsShape.of(sums).unshared_steps(shape)) is not None:
                sums.view()[...] += unknown
        self.notes.update(dict.fromkeys(file.notes))

    def _enter(self, ledger: Ledger, file: JobFile) -> None:
        own = Ledger()
        summed = own.include(file.spans)
        overlaps = ledger.include(own)
        if self.allow_overlap:
            self.notes.update(dict.fromkeys(map(counted_twice, summed + overlaps)))
        elif summed:
            raise InputError(
                f"Events are counted twice in {file.name}: {describe_overlaps(summed)}. They are "
                "already summed, so neither can be dropped. Merge the original job files again, "
                "or accept the overlap with --allow-overlap."
            )
        elif overlaps:
            remedy = (
                "These jobs are not exact duplicates, so neither can be dropped. Leave one out"
                if self.drop_duplicates
                else "Leave one job out, drop exact duplicates with --drop-duplicates"
            )
            raise InputError(
                f"Events would be counted twice: {describe_overlaps(overlaps)}. {remedy}, "
                "or accept the overlap with --allow-overlap."
            )

    def _original_of(self, file: JobFile) -> str | None:
        """Name an earlier job that ``file`` repeats, if all of its jobs repeat earlier ones."""
        ledgers: dict[str, Ledger] = defaultdict(Ledger)
        for span in file.spans:
            ledgers[span.job].include([span])
        jobs = {ledger.coverage(): name for name, ledger in ledgers.items() if ledger.coverage()}
        # Sums that were loaded and filled further keep their ledger, but not their size.
        blocks = (block for blocks in file.blocks.values() for block in blocks)
        size = sum(float(np.nansum(np.abs(b.values))) for b in blocks) if len(jobs) == 1 else None
        if jobs and all(read in self.jobs for read in jobs):
            name, known = self.jobs[next(iter(jobs))]
            if size is None or known is None or math.isclose(size, known, rel_tol=1e-9):
                return name
        for read, name in jobs.items():
            self.jobs.setdefault(read, (name, size))
        return None
