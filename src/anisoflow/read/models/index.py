"""One quick pass over a file, parsing one event: where its events are, and which file it is."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xxhash

from anisoflow.errors import InputError, collecting
from anisoflow.read.models.cursor import Cursor, CutOffError
from anisoflow.read.models.format import Format, FoundEvent
from anisoflow.read.models.formats import blaming
from anisoflow.read.models.stream import Stream
from anisoflow.rootfiles import BEGINNING

_BASKET_BYTES = 2**23
_TELLING_SIGNS = 48  # too many to agree by chance
_BYTES_OF_AN_EVENT = 500  # in Python's objects


@dataclass(frozen=True)
class Index:
    """A file's baskets: the entries at which they start, and the offset and line where each does.

    A place is None where the format cannot start afresh. ``uuid`` is a digest of the content, so
    that it survives copying and compression. ``stamp`` shows whether the file has changed since.
    """

    stamp: tuple[object, ...]
    uuid: str
    edges: tuple[int, ...]
    places: tuple[tuple[int, int] | None, ...]
    cut_off: str
    warnings: tuple[str, ...]


# A file is opened several times in a row: to resolve the settings, and to survey it.
_latest: list[Index] = []


def index_of(stream: Stream, kind: type[Format], known: Index | None) -> Index:
    """The index that is known, if it still holds; else a new one."""
    stamp = (*stream.stamp, xxhash.xxh3_64_hexdigest(stream.head), kind.title)
    index = next(
        (index for index in (known, *_latest) if index is not None and index.stamp == stamp), None
    )
    if index is None:
        cursor = Cursor(stream, binary=kind.binary)
        with blaming(kind, cursor):
            index = _scan(cursor, kind, stamp)
    _latest[:] = [index]
    return index


def _scan(cursor: Cursor, kind: type[Format], stamp: tuple[object, ...]) -> Index:
    cursor.digest = xxhash.xxh3_128()
    reader = kind(cursor)
    edges = [0]
    places: list[tuple[int, int] | None] = [(cursor.offset, cursor.lines)]
    entries, held, beginning, cut_off = 0, 0, "", ""
    try:
        for event in reader.events():
            entries += event.rows.size if kind.has_row_entries else 1
            held += len(event.rows.text) + _BYTES_OF_AN_EVENT
            if event.rows.size and not beginning:
                beginning = BEGINNING + xxhash.xxh3_64_hexdigest(_likeness(reader, event))
            if held >= _BASKET_BYTES and entries > edges[-1]:
                edges.append(entries)
                places.append((cursor.offset, cursor.lines) if event.settled else None)
                held = 0
        if cursor.stream.broken:
            raise cursor.cut_off()
    except CutOffError as error:
        if not entries:
            raise
        cut_off = str(error)
        if cursor.event is None and "event" in event.values:
            cut_off += f", after event {event.values['event']}"
    if entries > edges[-1] or not entries:
        edges.append(entries)
    uuid = cursor.digest.hexdigest() + beginning
    return Index(stamp, uuid, tuple(edges), tuple(places), cut_off, tuple(reader.warnings))


def _likeness(reader: Format, event: FoundEvent) -> bytes:
    """What an event is known by. A generator may write one run in several formats at once."""
    if reader.has_row_entries:
        return event.rows.text[:1000]
    with suppress(InputError, KeyError), collecting([]), np.errstate(all="ignore"):
        columns, final, _ = reader.tracks([event])
        momenta = np.stack([columns["px"], columns["py"]])[
            :, slice(None) if final is None else final
        ]
        if np.count_nonzero(momenta) >= _TELLING_SIGNS:
            return np.packbits(momenta > 0).tobytes()  # Signs survive the formats' rounding.
    return event.rows.text
