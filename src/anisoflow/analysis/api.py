"""``anisoflow fill`` and ``anisoflow run``, from Python."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hist

from anisoflow import read, store
from anisoflow.analysis import job_warnings
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.outputs import PathLike, check_output, paths_of
from anisoflow.analysis.results import make_results, rehearse, sums_under
from anisoflow.analysis.sections import Config, Configuration
from anisoflow.errors import DataWarning, InputError, collecting, suggestion, warn
from anisoflow.loading import restore

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

Files = PathLike | Iterable[PathLike]


@dataclass(frozen=True)
class Work:
    """A pass over files, with everything checked that can be checked before reading them."""

    inputs: list[read.Input]
    analysis: Analysis
    choices: Choices
    #: What the layout warned of, which the job must carry to its results.
    notes: list[str]

    @classmethod
    def prepare(
        cls, files: Files, configuration: Configuration, output: PathLike | None, *, skip_bad: bool
    ) -> Work:
        analysis, choices = configuration.analysis(), configuration.choices()
        inputs = read.expand(files)
        if output is not None:
            used = [*analysis.files, *choices.files, *configuration.files]
            check_output(output, [*paths_of(inputs), *used])
        notes: list[str] = []
        with collecting(notes):
            analysis = analysis.resolved(inputs, skip_bad=skip_bad)
        rehearse(analysis, choices)
        return cls(inputs, analysis, choices, notes)

    def fill(self, **running: Any) -> store.Job:
        from anisoflow.analysis.running import fill_files  # It brings Numba, which is slow.

        job = fill_files(self.inputs, self.analysis, **running)
        job.note(self.notes)
        return job


def finish_job(job: store.Job, output: PathLike | None) -> Accumulator:
    """Write a job if asked to, warn of its faults, and return its main accumulator."""
    provenance = store.Provenance(job.settings["analysis"], job.ledger, tuple(job.notes))
    sums = restore(job.settings["accumulators"][MAIN], sums_under(job, MAIN), provenance)
    if output is not None:
        store.write_job(output, job)
    job_warnings.warn_of_job(job, sums)
    if reason := job_warnings.why_no_tracks(sums, sums_under(job, "monitor")):
        # One job of many may well select nothing, and its ledger still counts.
        warn(f"This job has no tracks: {reason}.", DataWarning)
    return sums


def fill(
    files: Files,
    config: Config = None,
    *,
    output: PathLike | None = None,
    workers: int = 1,
    executor: Any = None,
    shard: tuple[int, int] | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    skip_bad: bool = False,
    drop_duplicates: bool = False,
    allow_overlap: bool = False,
) -> Accumulator:
    """Read files of tracks into sums, as ``anisoflow fill`` does.

    Parameters
    ----------
    files : path or list of paths
        Paths, globs, URLs, ``"file.root:tree"`` or ``"@list.txt"``.
    config : path or dict, optional
        A TOML file, or a dict with the same tables.
    output : path, optional
        The job file to write. It also holds the other methods' sums and the monitor histograms.
    workers : int
        The number of processes; 0 is one for each core.
    executor : distributed.Client or concurrent.futures.Executor, optional
        Runs the work, in place of processes of our own.
    shard : (int, int), optional
        Read only part I of N of the inputs.
    checkpoint : path, optional
        Where to save the progress of a long run. It is deleted once the run has succeeded.
    resume : bool
        Go on from that checkpoint, if there is one.
    skip_bad, drop_duplicates, allow_overlap : bool
        Leave out inputs that cannot be read; leave out repeated ones; or accept repeated ones.

    Returns
    -------
    Cumulants
        The sums of ``[flow]``.

    Examples
    --------
    >>> flow = af.fill("run*.root", {"cuts": {"reference": "pt > 0.2"}})  # doctest: +SKIP
    >>> flow.vn(2, order=4).value  # doctest: +SKIP
    """
    work = Work.prepare(files, Configuration(config), output, skip_bad=skip_bad)
    job = work.fill(
        workers=workers,
        executor=executor,
        shard=shard,
        checkpoint=checkpoint,
        resume=resume,
        skip_bad=skip_bad,
        drop_duplicates=drop_duplicates,
        allow_overlap=allow_overlap,
    )
    sums = finish_job(job, output)
    _discard(checkpoint)
    return sums


def run(
    files: Files, config: Config = None, *, output: PathLike | None = None, **running: Any
) -> dict[str, hist.Hist[Any]]:
    """Measure flow in files of tracks, as ``anisoflow run`` does.

    Parameters
    ----------
    files, config
        As for :func:`fill`.
    output : path, optional
        The result file to write.
    **running
        ``workers``, ``executor`` and the other keywords of :func:`fill`.

    Returns
    -------
    dict of hist.Hist
        Every result by its name, as :func:`anisoflow.load_results` gives them.
    """
    known: Mapping[str, Any] = fill.__kwdefaults__ or {}
    for name in running.keys() - known:
        hint = suggestion(name, known) or " Settings of the analysis go in config."
        raise InputError(f"run has no keyword {name!r}.{hint}")
    skip_bad = running.get("skip_bad", False)
    work = Work.prepare(files, Configuration(config), output, skip_bad=skip_bad)
    results = make_results(work.fill(**running), work.choices)
    if output is not None:
        results.write(output)
    _discard(running.get("checkpoint"))
    return results.histograms


def _discard(checkpoint: PathLike | None) -> None:
    if checkpoint is not None:
        Path(checkpoint).unlink(missing_ok=True)
