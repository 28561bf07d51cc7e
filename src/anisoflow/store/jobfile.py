"""The job file: blocks of sums, and one JSON record for each job that went into them.

``hadd`` adds the blocks and keeps every record, so the reader can tell afterwards what it added.
"""

from __future__ import annotations

import itertools
import os
import uuid
from dataclasses import dataclass
from typing import Any

from anisoflow._version import __version__
from anisoflow.errors import InputError
from anisoflow.outputs import CHECKPOINT, INSIST, JOB, JOB_BLOCK, JOB_RECORD, PathLike
from anisoflow.store.axes import axis_signature
from anisoflow.store.blocks import StoredBlock, cut_blocks
from anisoflow.store.job import Job
from anisoflow.store.ledger import Ledger, Planned, Span
from anisoflow.store.rootfile import (
    BadFileError,
    flat_histogram,
    kind_of,
    parse_record,
    reading,
    writing,
)
from anisoflow.store.settings import VARIATIONS, fingerprint, settings_difference, to_json
from anisoflow.store.sums import OPTIONAL, SumsShape, shapes_difference

FORMAT_VERSION = 1
_BLOCKS_PER_WRITE = 64  # uproot rewrites the list of keys at each write


def write_job(path: PathLike, job: Job, *, overwrite: bool = False) -> None:
    """Write a job file. An earlier file of that name stays whole until the new one is."""
    identifier, name, shapes = uuid.uuid4().hex, os.fspath(path), job.shapes
    signatures = {
        key: [shape.cells, *map(axis_signature, shape.axes)]
        for key, shape in shapes.items()
        if not key.endswith(OPTIONAL)
    }
    mark = fingerprint([FORMAT_VERSION, job.settings, signatures])
    blocks = (block for key, sums in job.sums.items() for block in cut_blocks(key, sums))
    count = 0
    if not overwrite:
        _refuse_loss_of_methods(name, job)
    kind = CHECKPOINT if "checkpoint" in job.settings else JOB
    with writing(path, kind, job.ledger.files, overwrite) as directory:
        while batch := list(itertools.islice(blocks, _BLOCKS_PER_WRITE)):
            directory.update({b.key(mark): b.to_root(_tag(identifier)) for b in batch})
            count += len(batch)
        record = {
            "format": FORMAT_VERSION,
            "anisoflow": __version__,
            "id": identifier,
            "name": name,
            "blocks": count,
            "settings": job.settings,
            "sums": {key: shape.to_json() for key, shape in shapes.items()},
            "ledger": list(job.ledger) or [Span(name, identifier, "", 0, 1, 1)],
            "notes": job.notes,
        }
        if job.ledger.planned:
            record["planned"] = sorted(job.ledger.planned)
        # Not a TObjString: hadd doubles those each time it appends, as it does for many inputs.
        directory[f"{JOB_RECORD}{mark}_{identifier}"] = flat_histogram(
            [1], title="The times this job was added", axis_title=to_json(record)
        )


def _refuse_loss_of_methods(name: str, job: Job) -> None:
    """One accumulator that was loaded from a file of several must not be saved in their place."""
    sources = {source.rpartition(" in ")[2] for source in {span.job for span in job.ledger}}
    if os.path.realpath(name) in map(os.path.realpath, sources) and JOB.matches(name):
        held, new = (
            [*settings["accumulators"], *(f"variation {v}" for v in settings.get(VARIATIONS, ()))]
            for settings in (JobFile.read(name, sums=False).settings, job.settings)
        )
        if len(held) > len(new):
            raise InputError(
                f"{name} holds the sums of {', '.join(held)}, and all but one would be lost. "
                f"{INSIST}"
            )


def refuse_loss_of_inputs(path: PathLike, merged: Ledger) -> None:
    """Refuse to replace a job with entries that ``merged`` lacks, as ``-o job_*.root`` would."""
    if not JOB.matches(path):
        return
    with reading(path) as directory:
        spans = [Span(*row) for job in _read_records(directory, str(path)) for row in job["ledger"]]
    identities = {span.identity for span in merged}
    origins = {(span.file, span.job) for span in merged}
    for span in spans:
        # An input that was written again, and filled into a job of the same name, is no loss.
        renewed = span.identity not in identities and (span.file, span.job) in origins
        if merged.uncovered(span) and not renewed:
            raise InputError(
                f"{path} is a job file with sums of {span.input} that the jobs to be merged lack, "
                f"and would be lost. Was the output's name forgotten after -o? {INSIST}"
            )


def _tag(identifier: str) -> int:
    """Return a number for one job, so small that a double holds the sum of 2**28 such exactly."""
    return 1 + int(identifier[:6], 16)


@dataclass
class JobFile:
    """What one job file holds, as it was written or as ``hadd`` left it."""

    name: str
    settings: dict[str, Any]
    shapes: dict[str, SumsShape]
    spans: list[Span]  # they overlap if hadd has added some events twice
    planned: frozenset[Planned]
    notes: list[str]
    blocks: dict[str, list[StoredBlock]]

    @classmethod
    def read(cls, path: PathLike, *, sums: bool = True) -> JobFile:
        """Read and check a file. With ``sums=False``, read only its records."""
        name = os.fspath(path)
        with reading(path) as directory:
            _require_job(directory, name)
            jobs = _read_records(directory, name)
            shapes = _common_shapes(jobs, name)
            blocks = _read_blocks(directory, jobs, shapes, name) if sums else {}
            if sums:
                _mark_reordered_cuts(blocks, shapes, jobs)
            spans = [span for job in jobs for span in _spans(job, name, alone=len(jobs) == 1)]
            notes = [note for job in jobs for note in job["notes"]]
            planned = frozenset(Planned(*row) for job in jobs for row in job.get("planned", ()))
            return cls(name, jobs[0]["settings"], shapes, spans, planned, notes, blocks)


def _require_job(directory: Any, name: str) -> None:
    kind = kind_of(directory)
    if kind == "results":
        raise BadFileError(
            f"{name} is a result file, not a job file, and results cannot be added. Give the job "
            "files that 'anisoflow fill' wrote; read results with anisoflow.load_results."
        )
    if kind is None:
        raise BadFileError(
            f"{name} is not a job file, or is one that was never finished: it holds no record of "
            "a job. Make job files with 'anisoflow fill' or an accumulator's save()."
        )


def _keys(directory: Any, prefix: str) -> list[str]:
    """Return each name once: only a key's last cycle counts, and hadd may leave earlier ones."""
    keys = dict.fromkeys(directory.keys(recursive=False, cycle=False))
    return [key for key in keys if key.startswith(prefix)]


def _read_records(directory: Any, name: str) -> list[dict[str, Any]]:
    """Return each job's record, as many times as the job was added."""
    jobs = []
    for key in _keys(directory, JOB_RECORD):
        counter = directory[key]
        record = parse_record(counter.member("fXaxis").member("fTitle"), FORMAT_VERSION, name)
        jobs += [record] * int(counter.values()[0])
    return jobs


def _common_shapes(jobs: list[dict[str, Any]], name: str) -> dict[str, SumsShape]:
    """Return shapes with the bins of all the jobs, which must have the same settings."""
    first = jobs[0]
    common = {key: SumsShape.from_json(described) for key, described in first["sums"].items()}
    for job in jobs[1:]:
        if (job["settings"], job["sums"]) == (first["settings"], first["sums"]):
            continue
        shapes = {key: SumsShape.from_json(described) for key, described in job["sums"].items()}
        difference = settings_difference(first["settings"], job["settings"])
        if difference := difference or shapes_difference(common, shapes):
            raise InputError(
                f"{name} was merged by hadd from jobs whose settings differ, {first['name']} and "
                f"{job['name']}: {difference}. Merge again from jobs of one configuration."
            )
        common |= {key: common.get(key, shape).union(shape) for key, shape in shapes.items()}
    return common


def _read_blocks(
    directory: Any, jobs: list[dict[str, Any]], shapes: dict[str, SumsShape], name: str
) -> dict[str, list[StoredBlock]]:
    blocks: dict[str, list[StoredBlock]] = {key: [] for key in shapes}
    tags, whole = 0, True
    for key in sorted(_keys(directory, JOB_BLOCK)):
        block, tag = StoredBlock.from_root(directory[key])
        whole &= block.fits(shapes[block.name])
        blocks[block.name].append(block)
        tags += tag
    if not whole or tags != sum(_tag(job["id"]) * job["blocks"] for job in jobs):
        raise BadFileError(
            f"The sums in {name} are not those of the jobs that it lists: hadd added only a part "
            "of some job, or the histograms were changed afterwards. Merge the job files again."
        )
    return blocks


def _mark_reordered_cuts(
    blocks: dict[str, list[StoredBlock]], shapes: dict[str, SumsShape], jobs: list[dict[str, Any]]
) -> None:
    for job in jobs[1:]:
        for key, described in job["sums"].items():
            if described != jobs[0]["sums"].get(key):
                unknown = shapes[key].unshared_steps(SumsShape.from_json(described))
                blocks[key] += [] if unknown is None else [StoredBlock(key, (), 0, unknown)]


def _spans(job: dict[str, Any], name: str, *, alone: bool) -> list[Span]:
    """Return a record's spans, each with the name under which the user can find its job."""
    place = name if alone else f"{job['name']} in {name}"
    spans = (Span(*row) for row in job["ledger"])
    return [span._replace(job=f"{span.job} in {name}" if span.job else place) for span in spans]
