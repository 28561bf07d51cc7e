"""``anisoflow fill`` and ``anisoflow run``, from Python."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hist

from anisoflow import read, store
from anisoflow.analysis import job_warnings
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.passes.progress import Passes
from anisoflow.analysis.passes.stored import (
    CALIBRATION,
    read_calibration,
    require_file,
    write_calibration,
)
from anisoflow.analysis.rehearsal import rehearse
from anisoflow.analysis.results import make_results, sums_under
from anisoflow.analysis.sections import Config, Configuration
from anisoflow.errors import DataWarning, InputError, collecting, suggestion, warn
from anisoflow.loading import accumulator_of
from anisoflow.outputs import CHECKPOINT, JOB, RESULTS, FileKind, PathLike, check_output, discard
from anisoflow.read.inputs import paths_of
from anisoflow.store.coverage import beginning_alike
from anisoflow.store.passes import PASS, next_round
from anisoflow.store.settings import fingerprint

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

Files = PathLike | Iterable[PathLike]


@dataclass(frozen=True)
class Work:
    """Passes over files, with everything checked that can be checked before reading them."""

    inputs: list[read.Input]
    passes: Passes
    #: What the layout warned of, which the job must carry to its results.
    notes: list[str]
    #: The keywords of ``fill_files``.
    running: Mapping[str, Any]
    #: Whether it is one round, for a job file, and not every pass.
    one_round: bool
    #: Tells its unfinished calibration from that of another run.
    identity: str = ""

    @property
    def analysis(self) -> Analysis:
        return self.passes.analysis

    @property
    def choices(self) -> Choices:
        return self.passes.choices

    @classmethod
    def prepare(
        cls,
        files: Files,
        configuration: Configuration,
        output: PathLike | None,
        kind: FileKind,
        calibration: PathLike | None = None,
        **running: Any,
    ) -> Work:
        """Check all that it takes to read ``files``, and to write an ``output`` of that kind."""
        analysis, choices = configuration.analysis(), configuration.choices()
        inputs, checkpoint = read.expand(files), running.get("checkpoint")
        used: list[PathLike] = [
            *paths_of(inputs),
            *(path for each in analysis.with_variations for path in each.files),
            *choices.files,
            *configuration.files,
            *([require_file(calibration)] if calibration and kind is not CALIBRATION else []),
        ]
        for path, its_kind in ((output, kind), (checkpoint, CHECKPOINT)):
            if path is not None:
                check_output(path, its_kind, used, overwrite=running.get("overwrite", False))
        if output and checkpoint and Path(output).resolve() == Path(checkpoint).resolve():
            raise InputError(f"{output} is both the output and the checkpoint. Name two files.")
        notes: list[str] = []
        with collecting(notes):
            analysis = analysis.resolved(inputs, skip_bad=running.get("skip_bad", False))
            passes = Passes(analysis, choices).taking(calibration)
        rehearse(passes.analysis, choices)
        work = cls(inputs, passes, notes, running, kind is JOB)
        return work._resumed() if passes.pending and not work.one_round else work

    @property
    def _unfinished(self) -> Path | None:
        """Where the outcome of the passes so far is kept, beside the checkpoint of the next."""
        checkpoint = self.running.get("checkpoint")
        return None if checkpoint is None else Path(f"{checkpoint}.calibration")

    def _resumed(self) -> Work:
        if not self.running.get("skip_bad"):  # The last pass reads more than those before it.
            read.survey(self.inputs[0], self.analysis.source, self.analysis.expressions)
        run = [list(map(str, self.inputs)), self.running.get("shard"), self.analysis.settings()]
        work = replace(self, identity=fingerprint(run))
        if (path := self._unfinished) is None:
            return work
        check_output(path, CALIBRATION, overwrite=self.running.get("overwrite", False))
        if not (self.running.get("resume") and CALIBRATION.matches(path)):
            return work
        return replace(
            work, passes=self.passes.applying(read_calibration(path, work.identity), path)
        )

    def _filled(self, analysis: Analysis, **more: Any) -> store.Job:
        from anisoflow.analysis.running import fill_files  # It brings Numba, which is slow.

        return fill_files(self.inputs, analysis, **self.running, **more)

    def after_pass(self, **more: Any) -> Work:
        """Make the next pass that calibrates."""
        job = self._filled(self.passes.to_fill(), **more)
        job_warnings.require_tracks(accumulator_of(job), sums_under(job, "monitor"), job.notes)
        passes = self.passes.after(job)
        if path := self._unfinished:
            discard(self.running["checkpoint"], CHECKPOINT)
            write_calibration(path, passes.calibration, overwrite=True, run=self.identity)
        return replace(self, passes=passes)

    def fill(self, **more: Any) -> store.Job:
        """Return the job of the one round, or else of the last pass."""
        if self.passes.pending and not self.one_round:
            return self.after_pass(**more).fill(**more)
        job = self._filled(self.passes.to_fill(whole=True), **more)
        job.note(self.notes)
        return job

    def finish(self) -> None:
        """Delete the checkpoint, once the output has been written."""
        if (checkpoint := self.running.get("checkpoint")) is not None:
            discard(checkpoint, CHECKPOINT)
        if self.identity and self._unfinished:
            discard(self._unfinished, CALIBRATION)


def finish_job(job: store.Job, output: PathLike | None, overwrite: bool) -> Accumulator:
    """Write a job if asked to, warn of its faults, and return its main accumulator."""
    sums = accumulator_of(job)
    if output is not None:
        store.write_job(output, job, overwrite=overwrite)
    job_warnings.warn_of_job(job, sums)
    for message in beginning_alike(job.ledger):
        warn(message, DataWarning)
    if reason := job_warnings.why_no_tracks(sums, sums_under(job, "monitor")):
        # One job of many may well select nothing, and its ledger still counts.
        warn(f"This job has no tracks: {reason}.", DataWarning)
    return sums


def fill(
    files: Files,
    config: Config = None,
    *,
    output: PathLike | None = None,
    calibration: PathLike | None = None,
    workers: int = 1,
    executor: Any = None,
    shard: tuple[int, int] | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    skip_bad: bool = False,
    drop_duplicates: bool = False,
    allow_overlap: bool = False,
    overwrite: bool = False,
) -> Accumulator:
    """Read files of tracks into sums, as ``anisoflow fill`` does.

    Use it for the ``Cumulants`` of whole files, or for one job of many. :func:`run` goes on to
    the named results.

    Parameters
    ----------
    files : path or list of paths
        Paths, globs, URLs, ``"file.root:tree"`` or ``"@list.txt"``.
    config : path or dict, optional
        A TOML file, or a dict with the same tables.
    output : path, optional
        The job file to write. It also holds the other methods' sums and the monitor histograms.
    calibration : path, optional
        The merged job of the pass before this one, or a file of ``anisoflow calibrate``. While the
        configuration needs more than that gives, a fill is one pass that calibrates, and says so.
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
    overwrite : bool
        Let the output and the checkpoint replace files of another kind, unless they are inputs.

    Returns
    -------
    Cumulants
        The sums of ``[flow]``.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> ToyModel(v2=0.1).write("toy.root", events=500)
    100000
    >>> flow = af.fill("toy.root", {"cuts": {"reference": "pt > 0.2"}})
    >>> print(f"{flow.vn(2, order=4).value:.1f}")
    0.1
    """
    work = Work.prepare(
        files,
        Configuration(config),
        output,
        JOB,
        calibration,
        workers=workers,
        executor=executor,
        shard=shard,
        checkpoint=checkpoint,
        resume=resume,
        skip_bad=skip_bad,
        drop_duplicates=drop_duplicates,
        allow_overlap=allow_overlap,
        overwrite=overwrite,
    )
    sums = finish_job(job := work.fill(), output, overwrite)
    work.finish()
    if PASS in job.settings:
        warn(f"These are not the analysis's sums. {next_round(job)}", DataWarning)
    return sums


def run(
    files: Files, config: Config = None, *, output: PathLike | None = None, **running: Any
) -> dict[str, hist.Hist[Any]]:
    """Measure flow in files of tracks, as ``anisoflow run`` does.

    Use it to go from files and a configuration to every result in one call. It makes each pass
    that the configuration needs. To add more input later, or to choose the binning and the
    acceptance afterwards, use :func:`fill`.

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

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel(v2=0.1).write("toy.root", events=500)
    >>> results = af.run("toy.root", {"axes": {"pt": {"edges": [0, 0.5, 2]}}})
    >>> results["v2_4_pt"].values().shape
    (2,)
    """
    known: Mapping[str, Any] = fill.__kwdefaults__ or {}
    for name in running.keys() - known:
        hint = suggestion(name, known) or " Settings of the analysis go in config."
        raise InputError(f"run has no keyword {name!r}.{hint}")
    work = Work.prepare(files, Configuration(config), output, RESULTS, **running)
    results = make_results(work.fill(), work.choices)
    if output is not None:
        results.write(output, overwrite=running.get("overwrite", False))
    work.finish()
    return results.histograms
