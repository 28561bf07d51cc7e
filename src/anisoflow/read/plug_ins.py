"""What other packages add to the reader."""

from __future__ import annotations

import functools
import sys
from importlib.metadata import EntryPoints, entry_points


def plug_ins(group: str) -> EntryPoints:
    """The entry points of a group. Finding them takes longer than reading a small file."""
    return _found(group, tuple(sys.path))


@functools.lru_cache(maxsize=4)
def _found(group: str, path: tuple[str, ...]) -> EntryPoints:
    return entry_points(group=group)
