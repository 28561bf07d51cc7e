"""A fast path for the commonest branch: plain numbers, or lists of them, compressed with zlib.

libdeflate inflates these in about 60% of zlib's time. uproot can use it only through a switch for
the whole process, so the baskets are unpacked here. Whatever is unusual is left to uproot.
"""

from __future__ import annotations

import itertools
import queue
import struct
from typing import Any

import deflate
import numpy as np
import uproot

from anisoflow.read.values import Offsets, Values, offsets_of

_KEY_START = struct.Struct(">ihiIh")  # fNbytes, version, fObjlen, fDatime, fKeylen
_KEY_END = struct.Struct(">iib")  # fNevBuf, fLast, flags
_BLOCK_HEADER = 9  # algorithm (2 bytes), method (1), compressed size (3), plain size (3)


class UnusualBasketError(Exception):
    """Not an error in the file: uproot is to read this branch."""


def read_baskets(branch: Any, start: int, stop: int) -> Values:
    """The entries [start, stop), which must begin and end with baskets."""
    interpretation = branch.interpretation
    is_list = type(interpretation) is uproot.AsJagged
    numbers = interpretation.content if is_list else interpretation
    if type(numbers) is not uproot.AsDtype or numbers.from_dtype.base.kind not in "biuf":
        raise UnusualBasketError
    stored = numbers.from_dtype

    parts, sizes, entries = [], [], 0
    for raw in _fetch(branch, start, stop):
        data, count, bounds = _unpack(raw)
        if is_list != (bounds is not None):
            raise UnusualBasketError
        if bounds is not None:
            header = interpretation.header_bytes  # a std::vector's, before each entry
            sizes.append(np.diff(bounds) - header)
            if header:
                spans = itertools.pairwise(bounds.tolist())
                data = memoryview(b"".join(data[low + header : high] for low, high in spans))
        if len(data) % stored.itemsize:
            raise UnusualBasketError
        parts.append(np.frombuffer(data, dtype=stored))
        entries += count
    if not parts or entries != stop - start:
        raise UnusualBasketError

    values = np.concatenate(parts, dtype=numbers.to_dtype.base, casting="unsafe")
    if not is_list:
        return Values(values)
    counts, remainders = np.divmod(np.concatenate(sizes), stored.itemsize)
    if remainders.any() or (counts < 0).any() or counts.sum() != len(values):
        raise UnusualBasketError
    return Values(values, offsets_of(counts))


def _fetch(branch: Any, start: int, stop: int) -> list[memoryview]:
    edges = np.asarray(branch.entry_offsets)
    wanted = np.flatnonzero((edges[:-1] >= start) & (edges[1:] <= stop) & (np.diff(edges) > 0))
    if len(wanted) and wanted[-1] >= branch.num_baskets - len(branch.embedded_baskets):
        raise UnusualBasketError
    seeks, sizes = (
        branch.member(name)[wanted].tolist() for name in ("fBasketSeek", "fBasketBytes")
    )
    ranges = [(seek, seek + size) for seek, size in zip(seeks, sizes, strict=True)]
    chunks = branch.file.source.chunks(ranges, notifications=queue.Queue()) if ranges else []
    # A remote source may answer in another order than it was asked.
    by_seek = {chunk.start: chunk for chunk in chunks}
    return [memoryview(by_seek[seek].raw_data) for seek in seeks]


def _unpack(raw: memoryview) -> tuple[memoryview, int, Offsets | None]:
    """A basket's data, its number of entries, and their bounds in bytes if they vary in size."""
    on_disk, _, size, _, key_size = _KEY_START.unpack_from(raw)
    entries, last, _ = _KEY_END.unpack_from(raw, key_size - _KEY_END.size)
    body = raw[key_size:on_disk]
    if len(body) != size:
        body = _inflate(body)
    border = last - key_size
    if len(body) != size or size not in (border, border + 4 * (entries + 2)):
        raise UnusualBasketError
    if size == border:
        return body, entries, None
    bounds = np.frombuffer(body[border + 4 :], dtype=">i4").astype(np.int64) - key_size
    bounds[-1] = border
    return body[:border], entries, bounds


def _inflate(body: memoryview) -> memoryview:
    blocks = []
    while len(body):
        if bytes(body[:2]) != b"ZL":
            raise UnusualBasketError
        end = _BLOCK_HEADER + int.from_bytes(body[3:6], "little")
        size = int.from_bytes(body[6:9], "little")
        blocks.append(deflate.zlib_decompress(body[_BLOCK_HEADER:end], size))
        body = body[end:]
    return memoryview(blocks[0] if len(blocks) == 1 else b"".join(blocks))
