"""A ready-made coffea processor, which takes the configuration of the command line.

A processor of your own needs nothing from here: it can return a ``Cumulants`` as it is.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hist

from anisoflow import read, store
from anisoflow.analysis import job_warnings
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.methods import MAIN
from anisoflow.analysis.results import make_results, sums_under
from anisoflow.analysis.running.plan import Piece
from anisoflow.analysis.running.tasks import Filling
from anisoflow.analysis.sections import Config, read_configuration
from anisoflow.errors import InputError, collecting, require, suggestion
from anisoflow.loading import restore
from anisoflow.outputs import PathLike
from anisoflow.read.root.files import RootFile, naming

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator

__all__ = ["FlowProcessor", "Output"]

_ProcessorABC: Any = require("coffea.processor", "coffea", "anisoflow.coffea").ProcessorABC
_METADATA = ("dataset", "filename", "fileuuid", "treename", "entrystart", "entrystop")


class FlowProcessor(_ProcessorABC):  # type: ignore[misc]
    """Do what ``anisoflow fill`` does, on the chunks of a coffea ``Runner``.

    The processor takes the file, the tree and the range of entries from ``events.metadata`` and
    reads the branches that it needs itself. So every layout works, under any schema, and changes
    made to ``events`` have no effect. It returns ``{dataset: Output}``.

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or a dict with the same tables. It is read here, so workers do not need it.
    """

    def __init__(self, config: Config = None) -> None:
        self._analysis, self._choices = read_configuration(config)

    def process(self, events: Any) -> dict[str, Output]:
        """Fill new sums from one chunk."""
        dataset, file, uuid, tree, start, stop = _chunk_of(events)
        path = file if "://" in file else str(Path(file).absolute())
        resolution, extent, rows, notes = _look_at(path, uuid, tree, self._analysis.source)
        analysis = self._analysis.with_resolution(resolution)
        # coffea cuts the tree of tracks, and an extent may count the rows of a table of events.
        start, stop = (entry * extent.entries // max(rows, 1) for entry in (start, stop))
        span = store.Span(extent.file, extent.uuid, extent.tree, start, stop, extent.entries)
        filling = Filling(analysis)
        filling.read(Piece(file, extent, span))
        job = filling.job()
        job.note(notes)
        return {dataset: Output(job, self._choices)}

    def postprocess(self, accumulator: Any) -> Any:
        """Leave the sums as they are."""
        return accumulator


def _chunk_of(events: Any) -> list[Any]:
    metadata = getattr(events, "metadata", None) or {}
    if lacking := [key for key in _METADATA if key not in metadata]:
        raise InputError(
            f"events.metadata lacks {', '.join(lacking)}. Run FlowProcessor with coffea's Runner."
        )
    if len(events) != metadata["entrystop"] - metadata["entrystart"]:
        raise InputError(
            "FlowProcessor reads whole chunks, but was given a selection of one. Put the "
            "selection under [cuts], or fill a Cumulants in a processor of your own."
        )
    return [metadata[key] for key in _METADATA]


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
        if uuid not in ("", extent.uuid):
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
    """The sums and the ledger of one dataset. ``+`` refuses events that would be counted twice."""

    _job: store.Job
    _choices: Choices

    def __repr__(self) -> str:
        return f"<Output of {self._job.ledger.entries} entries>"

    def __add__(self, other: Output) -> Output:
        return Output(self._job + other._job, self._choices)

    def __iadd__(self, other: Output) -> Output:
        self._job += other._job
        return self

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a job file, which merges with those of ``anisoflow fill``."""
        store.write_job(path, self._job, overwrite=overwrite)

    def accumulator(self, label: str = MAIN) -> Accumulator:
        """Return a copy of the ``Cumulants``, or of the accumulator of ``[methods.<label>]``."""
        job, settings = self._job, self._job.settings["accumulators"]
        if label not in settings:
            raise InputError(
                f"There is no accumulator {label!r}: choose from {list(settings)}."
                + suggestion(label, settings)
            )
        provenance = store.Provenance(job.settings["analysis"], job.ledger, tuple(job.notes))
        sums = restore(settings[label], sums_under(job, label), provenance).copy()
        job_warnings.warn_of_job(job, sums)
        return sums

    def results(
        self, path: PathLike | None = None, *, overwrite: bool = False
    ) -> dict[str, hist.Hist[Any]]:
        """Return every result by its name, as ``[results]`` asks, and write them to ``path``."""
        results = make_results(self._job, self._choices)
        if path is not None:
            results.write(path, overwrite=overwrite)
        return results.histograms
