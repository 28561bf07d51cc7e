"""A long run's sums so far, kept as a job file whose ledger says where to go on."""

from __future__ import annotations

import time
from typing import Any

from anisoflow.errors import InputError
from anisoflow.outputs import CHECKPOINT, PathLike
from anisoflow.store import Job, Ledger, read_job, settings_difference, write_job

_LARGEST_SHARE_OF_TIME = 0.1


class CheckpointError(InputError):
    """The checkpoint cannot be written, which is no fault of the input being read."""


class Checkpoint:
    """The checkpoint of the run with these ``settings``, on the inputs that ``run`` describes."""

    def __init__(
        self,
        path: PathLike,
        interval: float,
        settings: dict[str, Any],
        run: dict[str, Any],
        overwrite: bool,
    ) -> None:
        self._path, self._interval, self._overwrite = path, interval, overwrite
        # With settings of its own, a checkpoint cannot be merged with finished jobs by mistake.
        self._settings, self._marked = settings, settings | {"checkpoint": run}
        self._next = time.monotonic() + interval

    def load(self, planned: Ledger) -> Job | None:
        """Return the sums to go on from, or None if the run has left none."""
        if not CHECKPOINT.matches(self._path):
            return None
        saved = read_job(self._path)
        ledger = Ledger(span._replace(job="") for span in saved.ledger)
        difference = settings_difference(saved.settings, self._marked)
        if not difference and (other := next((s for s in ledger if planned.uncovered(s)), None)):
            difference = f"{other.file} has changed, or can no longer be read"
        if difference:
            raise InputError(
                f"Cannot resume from {self._path}, which another run left: {difference}. Give the "
                "same inputs and settings as then, or start again without --resume."
            )
        return Job(self._settings, saved.sums, ledger, saved.notes)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self, job: Job) -> None:
        start = time.monotonic()
        try:
            marked = Job(self._marked, job.sums, job.ledger, job.notes)
            write_job(self._path, marked, overwrite=self._overwrite)
        except InputError as error:
            raise CheckpointError(str(error)) from error
        now = time.monotonic()
        # Very large sums take long to write: those are saved less often.
        self._next = now + max(self._interval, (now - start) / _LARGEST_SHARE_OF_TIME)
