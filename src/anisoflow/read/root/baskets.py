"""A TTree's baskets to numbers, in one pass after they are inflated.

libdeflate inflates in about 60% of zlib's time, and uproot can use it only through a switch for the
whole process. Other algorithms, and baskets that are kept inside their tree, are left to uproot.
"""

from __future__ import annotations

import itertools
import queue
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import deflate
import numpy as np
import uproot

from anisoflow.errors import InputError
from anisoflow.read.root.encodings import Encoding
from anisoflow.read.values import Offsets, Values, offsets_of

_KEY_START = struct.Struct(">ihiIh")  # fNbytes, version, fObjlen, fDatime, fKeylen
_KEY_END = struct.Struct(">iib")  # fNevBuf, fLast, flags
_BLOCK_HEADER = 9  # algorithm (2 bytes), method (1), compressed size (3), plain size (3)


class Basket(NamedTuple):
    """``bounds`` are those of the entries in ``data``, if they are stored."""

    data: memoryview
    entries: int
    bounds: Offsets | None


def has_offset_map(branch: Any) -> bool:
    """Whether the branch was written with ROOT's kGenerateOffsetMap."""
    features = branch.member("fIOFeatures", none_if_missing=True)
    return features is not None and bool(features.member("fIOBits") & 1)


def read_baskets(
    branch: Any, encoding: Encoding, start: int, stop: int, counts: Offsets | None = None
) -> Values:
    """The entries [start, stop), which must begin and end with baskets.

    ``counts`` are the lengths of the lists by the leaf's own count, for baskets with no bounds.
    """
    parts, sizes = [np.zeros((0, *encoding.dimensions), encoding.number.stored)], []
    entries, item, header = 0, encoding.item.itemsize, encoding.header
    for data, count, bounds in _baskets(branch, start, stop):
        if encoding.is_list:
            if bounds is None and counts is not None:
                bounds = offsets_of(counts[entries : entries + count] * item + header)
            if bounds is None or bounds[0] != 0 or bounds[-1] != len(data):
                raise ValueError("a basket's lists do not fill it")
            sizes.append(bounds[1:] - bounds[:-1])
        bare = _without_headers(data, bounds, header) if header and bounds is not None else data
        parts.append(encoding.view(bare))
        entries += count
    values = encoding.number.decode(parts)
    if entries != stop - start or not (encoding.is_list or len(values) == entries):
        raise ValueError(f"{len(values)} values in {entries} entries were read for {stop - start}")
    if not encoding.is_list:
        return Values(values)
    lengths, remainders = np.divmod(np.concatenate([np.zeros(0, np.int64), *sizes]) - header, item)
    if remainders.any() or (lengths < 0).any():
        raise ValueError(f"its entries are not lists of items of {item} bytes")
    return Values(values, offsets_of(lengths))


def _without_headers(data: memoryview, bounds: Offsets, header: int) -> memoryview:
    spans = itertools.pairwise(bounds.tolist())
    return memoryview(b"".join([data[low + header : high] for low, high in spans]))


def _baskets(branch: Any, start: int, stop: int) -> Iterator[Basket]:
    edges = np.asarray(branch.entry_offsets)
    wanted = np.flatnonzero((edges[:-1] >= start) & (edges[1:] <= stop) & (np.diff(edges) > 0))
    is_free = wanted < branch.num_baskets - len(branch.embedded_baskets)
    seeks, sizes = (
        branch.member(name)[wanted[is_free]].tolist() for name in ("fBasketSeek", "fBasketBytes")
    )
    ranges = [(seek, seek + size) for seek, size in zip(seeks, sizes, strict=True)]
    chunks = branch.file.source.chunks(ranges, notifications=queue.Queue()) if ranges else []
    # A remote source may answer in another order than it was asked.
    by_seek = {chunk.start: chunk for chunk in chunks}
    yield from (_unpack(by_seek.pop(seek)) for seek in seeks)
    for number in wanted[~is_free].tolist():
        if has_offset_map(branch):
            raise InputError(
                "the tree was written with kGenerateOffsetMap and saved before its baskets were "
                "flushed, which cannot be read. Rewrite the file with hadd"
            )
        basket = branch.basket(number)
        bounds = None if basket.byte_offsets is None else basket.byte_offsets.astype(np.int64)
        yield Basket(memoryview(basket.data), basket.num_entries, bounds)


def _unpack(chunk: Any) -> Basket:
    raw = memoryview(chunk.raw_data)
    on_disk, _, size, _, key_size = _KEY_START.unpack_from(raw)
    entries, last, _ = _KEY_END.unpack_from(raw, key_size - _KEY_END.size)
    body, border = raw[key_size:on_disk], last - key_size
    if len(body) != size and bytes(body[:2]) == b"ZL":
        body = _inflate(body)
    elif len(body) != size:
        cursor = uproot.Cursor(chunk.start + key_size)
        body = memoryview(
            uproot.compression.decompress(chunk, cursor, {}, len(body), size).raw_data
        )
    if len(body) != size:
        raise ValueError(f"a basket has {len(body)} of its {size} bytes")
    if size == border:
        return Basket(body, entries, None)
    bounds = np.frombuffer(body, ">i4", entries + 1, border + 4).astype(np.int64)
    # With kGenerateOffsetMap, a 0 and the sizes stand in place of positions that count the key.
    bounds = np.cumsum(bounds) if bounds[0] == 0 else bounds - key_size
    bounds[-1] = border
    return Basket(body[:border], entries, bounds)


def _inflate(body: memoryview) -> memoryview:
    blocks = []
    while len(body):
        end = _BLOCK_HEADER + int.from_bytes(body[3:6], "little")
        size = int.from_bytes(body[6:9], "little")
        blocks.append(deflate.zlib_decompress(body[_BLOCK_HEADER:end], size))
        body = body[end:]
    return memoryview(blocks[0] if len(blocks) == 1 else b"".join(blocks))
