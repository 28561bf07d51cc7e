"""What there is to read in a file, and the reading of any range of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read import converted, oversampling
from anisoflow.read.chunk import Chunk, needed_branches
from anisoflow.read.columns import Columns
from anisoflow.read.expressions.parse import Expression, parsed
from anisoflow.read.inputs import Argument, Input, single
from anisoflow.read.models.opening import open_file
from anisoflow.read.models.trees import ParsedFile
from anisoflow.read.resolution import source_for
from anisoflow.read.root import shapes
from anisoflow.read.root.audit import audit
from anisoflow.read.root.files import naming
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
    #: How this file is read, where the first file's source does not serve.
    source: Source | None = field(default=None, compare=False, repr=False)
    index: Any = field(default=None, compare=False, repr=False)
    #: What the user must be told of the file, such as that its end is left out.
    notes: tuple[str, ...] = ()
    #: Where samples are joined, each file is one entry. The first has the event, made of these.
    joined: tuple[Extent, ...] = field(default=(), repr=False)
    is_joined_elsewhere: bool = False


def survey(
    input: Argument,
    source: Source,
    expressions: Iterable[str | Expression] = (),
    *,
    skip_bad: bool = False,
    check: Callable[[Columns], None] | None = None,
) -> list[Extent]:
    """List a file's trees of tracks, and check that each has the branches that are needed.

    With ``skip_bad``, a generator's file that is cut off gives its whole events. ``check`` is
    called for each tree, while its file is open.
    """
    item, wanted = single(input), [parsed(expression) for expression in expressions]
    extents = [
        e for file in (item, *item.siblings) for e in _survey(file, source, wanted, skip_bad, check)
    ]
    if not oversampling.joins(source):
        return extents
    # The ledger deals with a file that is listed twice. Its tracks must not be in the event twice.
    parts = tuple({(e.uuid, e.tree): e for e in extents if e.entries}.values())
    first = next((e for e in extents if e.entries), None)
    return [
        replace(
            e, entries=1, joined=parts if e is first else (e,), is_joined_elsewhere=e is not first
        )
        if e.entries
        else e
        for e in extents
    ]


def _survey(
    item: Input,
    first: Source,
    wanted: list[Expression],
    skip_bad: bool,
    check: Callable[[Columns], None] | None,
) -> list[Extent]:
    path = item.absolute().path
    with naming(item.path), open_file(item.path) as file:
        source, index, notes = source_for(file, item, first), None, []
        if isinstance(file, ParsedFile):
            index, notes = file.index, [f"{path}: {text}." for text in file.warnings]
            if file.cut_off and not skip_bad:
                raise InputError(
                    f"{file.cut_off}. Keep its whole events with --skip-bad (in Python, "
                    "skip_bad=True), or write it again"
                )
            if file.cut_off:
                notes.append(f"{path}: {file.cut_off}. Only the whole events before that are read.")
        if (pattern := (source is first and item.tree) or source.tree) is None:
            raise InputError("no tree is named. Complete the source with resolve() first")
        if oversampling.groups(source):
            source = oversampling.with_hydro_event(source, path, file.uuid)
        extents, own = [], None if source is first else source
        for tree in file.matching(pattern):
            converted.check(file.table(tree), first)
            columns = Columns(file, tree, source)
            entries = shapes.count_entries(columns)
            needed_branches(columns, wanted)
            if check:
                check(columns)
            extents.append(Extent(path, file.uuid, tree, entries, own, index, tuple(notes)))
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
    if start == 0:
        for note in extent.notes:
            warn(note, DataWarning)
    if not extent.joined:
        yield from _chunks(extent, extent.source or source, start, stop, wanted, chunk_size)
    elif start < stop:
        source = extent.joined[0].source or source
        wanted += map(parsed, oversampling.needed_to_join(source))
        parts = (
            chunk
            for part in extent.joined
            for chunk in _chunks(part, part.source or source, 0, part.entries, wanted, chunk_size)
        )
        yield oversampling.joined(parts, empty=extent.is_joined_elsewhere)


def _chunks(
    extent: Extent, source: Source, start: int, stop: int, wanted: list[Expression], chunk_size: int
) -> Iterator[Chunk]:
    with naming(extent.file):
        file = open_file(extent.file, extent.index)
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
