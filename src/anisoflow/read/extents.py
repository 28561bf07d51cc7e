"""What there is to read in a file, and the reading of any range of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from anisoflow.errors import InputError
from anisoflow.read.chunk import Chunk
from anisoflow.read.columns import Branch, Columns
from anisoflow.read.expressions.parse import Expression, parsed
from anisoflow.read.expressions.syntax import Name
from anisoflow.read.inputs import Argument, is_url, single
from anisoflow.read.root import shapes
from anisoflow.read.root.audit import audit
from anisoflow.read.root.files import RootFile, naming
from anisoflow.read.source import Source
from anisoflow.read.units import check_units

CHUNK_SIZE = 500_000


@dataclass(frozen=True)
class Extent:
    """One tree of tracks. Where there is a table of events, ``entries`` counts its rows."""

    file: str
    uuid: str
    tree: str
    entries: int


def survey(
    input: Argument, source: Source, expressions: Iterable[str | Expression] = ()
) -> list[Extent]:
    """List a file's trees of tracks, and check that each has the branches that are needed."""
    item, wanted = single(input), [parsed(expression) for expression in expressions]
    path = item.path if is_url(item.path) else str(Path(item.path).absolute())
    with naming(item.path), RootFile(item.path) as file:
        if (pattern := item.tree or source.tree) is None:
            raise InputError("no tree is named. Complete the source with resolve() first")
        extents = []
        for tree in file.matching(pattern):
            columns = Columns(file, tree, source)
            entries = shapes.count_entries(columns)
            needed_branches(columns, wanted)
            extents.append(Extent(path, file.uuid, tree, entries))
            file.forget()
        return extents


def chunks(
    extent: Extent,
    source: Source,
    start: int = 0,
    stop: int | None = None,
    expressions: Iterable[str | Expression] = (),
    *,
    chunk_size: int = CHUNK_SIZE,
) -> Iterator[Chunk]:
    """Read the events whose first entry is in [start, stop), about ``chunk_size`` tracks at a time.

    Ranges that tile an extent give each event once and whole, wherever they are cut. Only the
    branches that the azimuth and ``expressions`` need are read.
    """
    wanted = [parsed(expression) for expression in expressions]
    stop = extent.entries if stop is None else stop
    with naming(extent.file):
        if not 0 <= start <= stop <= extent.entries:
            raise InputError(f"entries {start} to {stop} are not among its {extent.entries}")
        file = RootFile(extent.file)
    with file:
        with naming(extent.file):
            columns = Columns(file, extent.tree, source)
            if (file.uuid, shapes.count_entries(columns)) != (extent.uuid, extent.entries):
                raise InputError("the file has changed since the run began. Start again")
            branches = needed_branches(columns, wanted)
            if start == 0 < stop:
                audit(columns, branches)
        checked = False
        ranges = shapes.event_ranges(columns, start, stop, chunk_size)
        while start < stop:
            with naming(extent.file):
                events = next(ranges)
            chunk = Chunk(extent.file, columns, events, branches)
            checked = checked or check_units(chunk, source)
            start = chunk.stop
            yield chunk


def needed_branches(columns: Columns, expressions: list[Expression]) -> list[Branch]:
    """The branches to read for each chunk. Those that group the tracks are only checked."""
    source = columns.source
    grouping = (source.event_index, source.counts, source.step, source.ensemble, source.keep)
    columns.check(Expression(text).tree for text in (*source.event_number, *grouping) if text)
    return columns.check([*map(Name, source.direction), *(each.tree for each in expressions)])
