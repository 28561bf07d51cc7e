"""A ready-made coffea processor, which takes the configuration of the command line.

A processor of your own needs nothing from here: it can return a ``Cumulants`` as it is.
"""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import hist

from anisoflow import read, store
from anisoflow.analysis import job_warnings
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.config import Analysis
from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.passes.progress import Passes
from anisoflow.analysis.results import make_results
from anisoflow.analysis.running.pieces import Piece
from anisoflow.analysis.running.tasks import read_pieces
from anisoflow.analysis.sections import Config, read_configuration
from anisoflow.errors import DataWarning, InputError, collecting, require, warn
from anisoflow.loading import accumulator_of
from anisoflow.outputs import PathLike
from anisoflow.read import nanoevents
from anisoflow.read.root.files import RootFile, naming
from anisoflow.store.coverage import what_is_missing
from anisoflow.store.job import CHANGED_IN_COFFEA
from anisoflow.store.passes import require_results
from anisoflow.store.variations import varied_job

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

__all__ = ["FlowProcessor", "Output"]

_ProcessorABC: Any = require("coffea.processor", "coffea", "anisoflow.coffea").ProcessorABC
_METADATA = ("dataset", "filename", "fileuuid", "treename", "entrystart", "entrystop")


class FlowProcessor(_ProcessorABC):  # type: ignore[misc]
    """Do what ``anisoflow fill`` does, on the chunks of a coffea ``Runner``.

    Use it to run a configuration on coffea's executors, with the checks of a job file. It returns
    ``{dataset: Output}``. A subclass may select events or tracks, and replace or add fields, before
    it calls ``process``: those changes count, or are refused where they cannot be followed.

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or a dict with the same tables. It is read here, so workers do not need it.
    calibration : Output or path, optional
        The output of the pass before, where :attr:`Output.pending` asks for another; or a file, as
        for :func:`anisoflow.fill`.

    Examples
    --------
    >>> import contextlib, io
    >>> from coffea import nanoevents, processor
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel().write("hundred.root", events=100)
    >>> runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.BaseSchema)
    >>> instance = FlowProcessor({"cuts": {"reference": "pt > 0.2"}})
    >>> fileset = {"toy": {"files": {"hundred.root": "events"}}}
    >>> with contextlib.redirect_stdout(io.StringIO()):  # coffea's progress bars
    ...     outputs = runner(fileset, processor_instance=instance)
    >>> outputs["toy"].accumulator().events
    100
    """

    _pending: tuple[str, ...] = ()

    def __init__(
        self, config: Config = None, *, calibration: Output | PathLike | None = None
    ) -> None:
        earlier = calibration._job if isinstance(calibration, Output) else calibration
        passes = Passes(*read_configuration(config)).taking(earlier)
        self._analysis, self._choices = passes.to_fill(whole=True), passes.choices
        self._pending = tuple(passes.pending)
        if self._analysis.source.oversampling:
            raise InputError(
                "oversampling needs whole files, and coffea gives chunks. Use 'anisoflow run', or "
                "name each event's hydrodynamic event in subsample_key under [flow]."
            )

    def process(self, events: Any) -> dict[str, Output]:
        """Fill new sums from one chunk."""
        dataset, file, uuid, tree, start, stop = _chunk_of(events)
        path = file if "://" in file else str(Path(file).absolute())
        branches, packed = _branches(path, uuid, tree)
        given = self._analysis.source
        unknown = nanoevents.names_in(nanoevents.formulas(given).values()) - branches
        added = {name for name in unknown if nanoevents.column(events, name) is not None}
        early, late = nanoevents.split_source(given, added)
        resolution, extent, rows, notes = _look_at(path, uuid, tree, early)
        source = resolution.source.updated(late)
        analysis = self._analysis.with_resolution(replace(resolution, source=source))
        expressions = [text for each in analysis.with_variations for text in each.all_expressions]
        columns = nanoevents.changed_columns(events, stop - start, source, expressions, branches)
        # coffea cuts the tree of tracks, and an extent may count the rows of a table of events.
        start, stop = (entry * extent.entries // max(rows, 1) for entry in (start, stop))
        span = store.Span(extent.file, extent.uuid, extent.tree, start, stop, extent.entries)
        if columns is None:
            job = read_pieces(analysis, [Piece(file, extent, span)])
        else:
            if any(a.candidates and a.candidates.daughters for a in analysis.with_variations):
                nanoevents.require_stored_rows(events, source)
            job = _read_columns(analysis, columns, packed, span)
        job.note(notes)
        return {dataset: Output(job, self._choices, columns is not None, self._pending)}

    def postprocess(self, accumulator: Any) -> Any:
        """Leave the sums as they are."""
        return accumulator


def _chunk_of(events: Any) -> list[Any]:
    metadata = getattr(events, "metadata", None) or {}
    if lacking := [key for key in _METADATA if key not in metadata]:
        raise InputError(
            f"events.metadata lacks {', '.join(lacking)}. Run FlowProcessor with coffea's Runner."
        )
    return [metadata[key] for key in _METADATA]


def _read_columns(
    analysis: Analysis, columns: dict[str, Any], packed: frozenset[str], span: store.Span
) -> store.Job:
    """Fill from changed events. They pass through a file, to be read just as the original is."""
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "events.root")
        try:
            for name in sorted(packed & columns.keys()):
                raise InputError(f"coffea misreads the packed floats of the branch {name!r}")
            source = nanoevents.write_tree(path, columns, analysis.source)
            (extent,) = read.survey(path, source)
            whole = store.Span(
                extent.file, extent.uuid, extent.tree, 0, extent.entries, extent.entries
            )
            moved = analysis.with_resolution(read.Resolution(source, ()))
            job = read_pieces(moved, [Piece(span.file, extent, whole)])
        except InputError as error:
            cause = str(error).replace(str(path), "in the changed events").rstrip(".")
            raise InputError(
                f"{span.file}: FlowProcessor was given a selection of a chunk, or changed events, "
                f"and cannot follow that here: {cause}. Mask all the fields of a collection alike; "
                "or leave events as it is, and put the changes under [input] and [cuts]."
            ) from error
    notes = [note.replace(str(path), span.file) for note in job.notes]
    return store.Job(analysis.settings(), job.sums, store.Ledger([span]), notes)


@functools.lru_cache(maxsize=64)
def _branches(file: str, _uuid: str, tree: str) -> tuple[frozenset[str], frozenset[str]]:
    """Return the names of a tree's branches, and of those that are arrays of packed floats."""
    with naming(file), RootFile(file) as opened:
        spellings = opened.table(tree).spellings
        kinds = {name: str(fields[0].branch.typename) for name, fields in spellings.items()}
    packed = (name for name in kinds if re.search(r"(Float16|Double32)_t[\[>]", kinds[name]))
    return frozenset(kinds), frozenset(packed)


@functools.lru_cache(maxsize=64)
def _look_at(
    file: str, uuid: str, tree: str, source: read.Source
) -> tuple[read.Resolution, read.Extent, int, list[str]]:
    """Return how to read a tree, its extent, its entries and any warnings, for all its chunks."""
    notes: list[str] = []
    with collecting(notes):
        resolution = read.resolve(read.Input(file, None if source.tree else tree), source)
    (extent,) = read.survey(read.Input(file, tree), resolution.source)
    rows = extent.entries
    with naming(file), RootFile(file) as opened:
        if uuid.strip("0-") and not extent.uuid.startswith(uuid):
            raise InputError("it has changed since coffea listed its chunks. Start again")
        if source.tree and opened.matching(tree)[0] not in opened.matching(source.tree):
            raise InputError(
                f"the fileset names the tree {tree!r}, and the configuration {source.tree!r}. "
                "Name the same one"
            )
        if resolution.source.event_trees:
            rows = opened.table(tree).entries
    return resolution, extent, rows, notes


@dataclass(eq=False)
class Output:
    """The sums and the ledger of one dataset, as :class:`FlowProcessor` returns them.

    Take the flow from ``results()`` or ``accumulator()``, or ``save`` a job file to merge later.
    ``+`` adds datasets, and refuses events that would be counted twice.

    Examples
    --------
    >>> import contextlib, io
    >>> from coffea import nanoevents, processor
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel(v2=0.1).write("a.root", events=200, seed=1)
    >>> _ = ToyModel(v2=0.1).write("b.root", events=200, seed=2)
    >>> runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.BaseSchema)
    >>> fileset = {name: {"files": {f"{name}.root": "events"}} for name in "ab"}
    >>> with contextlib.redirect_stdout(io.StringIO()):  # coffea's progress bars
    ...     outputs = runner(fileset, processor_instance=FlowProcessor())
    >>> both = outputs["a"] + outputs["b"]
    >>> both.results()["v2_2"].values().round(1)
    array([0.1])
    """

    _job: store.Job
    _choices: Choices
    #: Whether any chunk's events were changed. It is no setting yet, since the others' may not be.
    _changed: bool = False
    #: What this pass calibrates. While there is any, run again with ``calibration=`` this output.
    pending: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Output of {self._job.ledger.entries} entries>"

    def __add__(self, other: Output) -> Output:
        return replace(self, _job=self._job + other._job, _changed=self._changed or other._changed)

    def __iadd__(self, other: Output) -> Output:
        self._job += other._job
        self._changed |= other._changed
        return self

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a job file, which replaces a file of another kind only with ``overwrite=True``.

        It merges with the jobs of ``anisoflow fill``, unless the events were changed.
        """
        store.write_job(path, self._finished(), overwrite=overwrite)

    def accumulator(self, label: str = MAIN, *, variation: str | None = None) -> Accumulator:
        """Return a copy of the ``Cumulants``, or of the accumulator of ``[methods.<label>]``.

        With ``variation``, it is that of ``[variations.<name>]``.
        """
        require_results(self._job)
        job = self._finished() if variation is None else varied_job(self._finished(), variation)
        sums = accumulator_of(job, label).copy()
        job_warnings.warn_of_job(self._job, sums)
        for message in what_is_missing(self._job):
            warn(message, DataWarning)
        return sums

    def results(
        self, path: PathLike | None = None, *, overwrite: bool = False
    ) -> dict[str, hist.Hist[Any]]:
        """Return every result by its name, as ``[results]`` asks, and write them to ``path``."""
        results = make_results(self._finished(), self._choices)
        if path is not None:
            results.write(path, overwrite=overwrite)
        return results.histograms

    def _finished(self) -> store.Job:
        settings = self._job.settings
        mark = {CHANGED_IN_COFFEA: True} if self._changed else {}
        return replace(self._job, settings=settings | {"analysis": settings["analysis"] | mark})
