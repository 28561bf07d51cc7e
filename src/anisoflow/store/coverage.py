"""Which of the inputs that should have been read are missing from a ledger."""

from __future__ import annotations

import fnmatch
import os
from collections import defaultdict
from collections.abc import Iterable

from anisoflow.store.ledger import Ledger, Span
from anisoflow.store.rootfile import BadFileError, reading


def entry_ranges(spans: Iterable[Span]) -> str:
    return ", ".join(f"entries {s.start} to {s.stop - 1} of {s.tree}" for s in spans)


def missing_inputs(ledger: Ledger, expected: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """Return the expected inputs (file, tree or None) that are not wholly covered.

    The value says which entries are missing, and is empty if all of them are. A file is looked
    for by its name, and failing that by its UUID, since a job may have read a local copy.
    """
    uuids, trees, gaps = defaultdict(set), defaultdict(set), defaultdict(list)
    for span in ledger:
        uuids[_normal(span.file)].add(span.identity[0])
        trees[span.identity[0]].add(span.identity[1])
    for gap in ledger.gaps():
        gaps[gap.identity[0]].append(gap)

    missing = {}
    for file, tree in expected:
        name = f"{file}:{tree}" if tree else file
        found = uuids.get(_normal(file)) or {_uuid(file)} & trees.keys()
        if tree:  # It may have wildcards, and may omit its directory.
            pattern = "*/" + tree.partition(";")[0].strip("/")
            found = {u for u in found if fnmatch.filter([f"/{t}" for t in trees[u]], pattern)}
        if lacking := [gap for uuid in sorted(found) for gap in gaps[uuid]]:
            missing[name] = entry_ranges(lacking)
        elif not found:
            missing[name] = ""
    return missing


def _normal(file: str) -> str:
    return file if "://" in file else os.path.abspath(file)  # noqa: PTH100 (links stay as they are)


def _uuid(file: str) -> str:
    try:
        with reading(file) as directory:
            return directory.file.uuid.hex
    except BadFileError:
        return ""
