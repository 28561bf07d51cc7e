"""Parquet: a row for each track, or a row for each event with lists, or lists of records."""

from __future__ import annotations

import hashlib
import itertools
import shutil
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from anisoflow.errors import InputError, require
from anisoflow.read.models.stream import Stream
from anisoflow.read.models.trees import Baskets, Decoded, ParsedFile, ParsedTree
from anisoflow.read.root.trees import reading
from anisoflow.read.values import Values, offsets_of
from anisoflow.rootfiles import BEGINNING, digested_ranges

MAGIC = b"PAR1"
#: The keys of the metadata under which ``anisoflow convert`` has a name, a title and an origin.
TREE_KEY, TITLE_KEY, ORIGIN_KEY = b"anisoflow_tree", b"anisoflow_title", b"anisoflow_origin"
_BASKET_VALUES = 2**18
_BUFFER_BYTES = 2**20


class ParquetFile(ParsedFile):
    title = "Parquet"

    def __init__(self, stream: Stream) -> None:
        parquet = require("pyarrow.parquet", "parquet", "Parquet")
        with reading("its description"):
            file = _unpacked(stream) if stream.compression else stream.raw
            uuid = _digest(file)
            self._file = parquet.ParquetFile(
                file, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
            )
            metadata, schema = self._file.metadata, self._file.schema_arrow
            groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
            # For each basket: its row group, and which part of how many rows it is of that.
            self.parts = [
                (k, part, step)
                for k, (group, step) in enumerate(zip(groups, map(_step, groups), strict=True))
                for part in range(-(-group.num_rows // step))
            ]
            sizes = [min(step, groups[k].num_rows - part * step) for k, part, step in self.parts]
            edges = offsets_of(np.array(sizes or [0])).tolist()
            leaves = itertools.chain.from_iterable(_leaves(f.type, (f.name,)) for f in schema)
            columns = {
                ".".join(filter(None, path)): (
                    bool(depth),
                    Baskets(edges, _Leaf(self, path, self._file.schema.column(number).path).decode),
                )
                for number, (path, depth, is_number) in enumerate(leaves)
                if is_number and depth <= 1
            }
            noted = {TREE_KEY: b"events", TITLE_KEY: b""} | (schema.metadata or {})
            tree, title = noted[TREE_KEY].decode(), noted[TITLE_KEY].decode()
            if origin := noted.get(ORIGIN_KEY):
                uuid += BEGINNING + origin.decode()

        super().__init__(ParsedTree(tree, edges[-1], columns, title), uuid, stream.close)


class _Leaf:
    """One column, which is read on from its last basket where that can be done."""

    def __init__(self, file: ParquetFile, path: tuple[str, ...], stored: str) -> None:
        self._file, self._parts, self._path, self._stored = file._file, file.parts, path, stored
        self._batches: Iterator[Any] = iter(())
        self._next = (-1, 0)

    def decode(self, basket: int) -> Decoded:
        with reading(f"the column {self._stored!r}"):
            if not self._parts:
                table = self._file.read([self._stored])
            else:
                group, part, step = self._parts[basket]
                if self._next[0] != group or self._next[1] > part:
                    self._next = group, 0
                    self._batches = self._file.iter_batches(
                        step, [group], [self._stored], use_threads=False
                    )
                table = next(itertools.islice(self._batches, part - self._next[1], None))
                self._next = group, part + 1
                rows = self._file.metadata.row_group(group).num_rows
                if len(table) != min(step, rows - part * step):
                    raise ValueError("it has other rows than its row group")
            array = table.column(self._path[0])
            values = _values(array if self._parts else array.combine_chunks(), self._path[1:])
        return lambda name: values


def _step(group: Any) -> int:
    """How many rows hold a basket's worth of values."""
    values = max((group.column(k).num_values for k in range(group.num_columns)), default=0)
    if not 0 <= group.num_rows <= values <= 2**36:
        raise InputError("its count of rows is impossible. The file is damaged: copy it again")
    return max(1, _BASKET_VALUES * group.num_rows // max(values, 1))


def _is_list(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _leaves(kind: Any, path: tuple[str, ...], depth: int = 0) -> Iterator[Any]:
    """Each stored column in order: its names, its depth in lists, and whether it is a number."""
    from pyarrow import types

    kind = getattr(kind, "storage_type", kind)
    if _is_list(kind):
        yield from _leaves(kind.value_type, path, depth + 1)
    elif kind.num_fields:
        for member in map(kind.field, range(kind.num_fields)):
            yield from _leaves(member.type, (*path, member.name), depth + 2 * types.is_map(kind))
    else:
        kind = kind.value_type if types.is_dictionary(kind) else kind
        yield path, depth, types.is_integer(kind) or types.is_floating(kind) or kind == "bool"


def _values(array: Any, members: tuple[str, ...]) -> Values:
    """A missing number becomes NaN, and a missing list is empty."""
    offsets = None
    while True:
        array = getattr(array, "storage", array)
        if _is_list(array.type):
            import pyarrow.compute

            offsets = offsets_of(pyarrow.compute.list_value_length(array).fill_null(0).to_numpy())
            array = array.flatten()
        elif members:
            array, members = array.flatten()[array.type.get_field_index(members[0])], members[1:]
        else:
            break
    if hasattr(array, "dictionary_decode"):
        array = array.dictionary_decode()
    data = (array.cast("float64") if array.null_count else array).to_numpy(zero_copy_only=False)
    return Values(data.astype(np.float32) if data.dtype == np.float16 else data, offsets)


def _unpacked(stream: Stream) -> Any:
    """Parquet is read from its end, which a compressed file does not allow."""
    file = stream.held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for piece in stream.pieces():
        if shutil.disk_usage(tempfile.gettempdir()).free < 2**28:
            raise InputError("there is no room to decompress it. Decompress it elsewhere")
        file.write(piece)
    return file


def _digest(file: Any) -> str:
    digest = hashlib.sha256()
    for start, stop in digested_ranges(file.seek(0, 2)):
        file.seek(start)
        digest.update(file.read(stop - start))
    return digest.hexdigest()[:32]
