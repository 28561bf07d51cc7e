"""Which of the inputs that should have been read are missing from a ledger."""

from __future__ import annotations

import fnmatch
import os
from collections import defaultdict
from collections.abc import Iterable

from anisoflow.labels import first_few
from anisoflow.rootfiles import identity, origins
from anisoflow.store.job import Job
from anisoflow.store.ledger import Ledger, Planned, Span
from anisoflow.store.rootfile import BadFileError, reading


def what_is_missing(job: Job) -> list[str]:
    """Say which parts of the input that was meant to be read are not in a job's sums."""
    found = []
    if "checkpoint" in job.settings:
        found.append("These sums are the checkpoint of an unfinished run. Finish it with --resume.")
    if gaps := [f"{gap.input} [{gap.start}, {gap.stop})" for gap in job.ledger.gaps()]:
        found.append(
            "Some inputs were read only in part. No job covers the entries "
            f"{', '.join(first_few(gaps))}. Is a shard missing?"
        )
    if unread := _unread(job.ledger):
        found.append(
            f"Some inputs are in no job, though they were listed: {', '.join(first_few(unread))}. "
            "Is a shard missing? 'anisoflow merge --expect' lists them all."
        )
    return found + beginning_alike(job.ledger)


def beginning_alike(ledger: Ledger) -> list[str]:
    """Name the files that differ, but not in their first event."""
    files: dict[str, dict[str, str]] = defaultdict(dict)
    for uuid, file in {s.uuid.partition("+")[0].replace("-", ""): s.file for s in ledger}.items():
        for origin in origins(uuid):
            files[origin][uuid] = file
    return [
        f"Some inputs, or files that they were converted from, begin with the same event: "
        f"{', '.join(first_few([*group]))}. If one is a part or a conversion of another, or they "
        "were made with one random seed or converted with cuts that overlap, events count twice."
        for group in dict.fromkeys((*group.values(),) for group in files.values())
        if len(group) > 1
    ]


def _unread(ledger: Ledger) -> list[str]:
    """Return the planned inputs that fell to no job, and that none read in another list."""
    taken = {(item.listing, item.position) for item in ledger.planned if item.taken}
    left = (item for item in sorted(ledger.planned) if (item.listing, item.position) not in taken)
    names = dict.fromkeys((item.file, item.tree) for item in left)
    missing = missing_inputs(ledger, names, open_urls=False)
    return [name for name, entries in missing.items() if not entries]


def expect(ledger: Ledger, inputs: Iterable[tuple[str, str | None]]) -> None:
    """Record inputs that no job has read yet, so that results without them are warned of."""
    ledger.planned |= {Planned("", 0, full_name(file), tree or "", False) for file, tree in inputs}


def entry_ranges(spans: Iterable[Span]) -> str:
    return ", ".join(f"entries {s.start} to {s.stop - 1} of {s.tree}" for s in spans)


def missing_inputs(
    ledger: Ledger, expected: Iterable[tuple[str, str | None]], *, open_urls: bool = True
) -> dict[str, str]:
    """Return the expected inputs (file, tree or None) that are not wholly covered.

    The value says which entries are missing, and is empty if all of them are. A file is looked
    for by its name, and failing that by its UUID, since a job may have read a local copy.
    """
    uuids, trees, gaps = defaultdict(set), defaultdict(set), defaultdict(list)
    for span in ledger:
        uuids[full_name(span.file)].add(span.identity[0])
        trees[span.identity[0]].add(span.identity[1])
    for gap in ledger.gaps():
        gaps[gap.identity[0]].append(gap)

    missing = {}
    for file, tree in expected:
        name = f"{file}:{tree}" if tree else file
        found = uuids.get(full_name(file), set())
        if not found and (open_urls or "://" not in file):
            found = {_uuid(file)} & trees.keys()
        if tree:  # It may have wildcards, and may omit its directory.
            pattern = "*/" + tree.partition(";")[0].strip("/")
            found = {u for u in found if fnmatch.filter([f"/{t}" for t in trees[u]], pattern)}
        if lacking := [gap for uuid in sorted(found) for gap in gaps[uuid]]:
            missing[name] = entry_ranges(lacking)
        elif not found:
            missing[name] = ""
    return missing


def full_name(file: str) -> str:
    return file if "://" in file else os.path.abspath(file)  # noqa: PTH100 (links stay as they are)


def _uuid(file: str) -> str:
    try:
        with reading(file) as directory:
            return identity(directory.file).replace("-", "")
    except BadFileError:
        return ""
