"""Sums cut into blocks, each a flat TH1D that ``hadd`` adds to the block of the same name.

A block's name and length depend on the settings and on its place in the sums, never on the data.
So ``hadd``, which silently rebins histograms that are unlike, never meets two such.
"""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anisoflow.outputs import JOB_BLOCK
from anisoflow.store.axes import BinKey, bin_keys, grows
from anisoflow.store.rootfile import flat_histogram
from anisoflow.store.settings import fingerprint, to_json
from anisoflow.store.sums import Sums, SumsShape, cells_view

# Small enough that most blocks of a sparse job are empty and are not written, and large enough
# that a key's fixed cost does not matter. Part of the format.
BLOCK_LENGTH = 2**16


class StoredBlock(NamedTuple):
    """Part of the sums ``name``, at one bin of each growing axis, starting at ``offset``."""

    name: str
    bins: tuple[BinKey, ...]
    offset: int
    values: NDArray[np.float64]

    def key(self, settings_fingerprint: str) -> str:
        readable = re.sub(r"\W", "_", self.name, flags=re.ASCII)[:40]
        place = fingerprint([self.name, self.bins])
        return f"{JOB_BLOCK}{settings_fingerprint}_{readable}_{place}_{self.offset // BLOCK_LENGTH}"

    def to_root(self, tag: int) -> Any:
        """Return the TH1D. Its title gives the block's place, and its underflow the job's tag."""
        # ROOT cuts a title at a semicolon.
        title = to_json([self.name, self.bins, self.offset]).replace(";", "\\u003b")
        return flat_histogram(self.values, title=title, tag=tag)

    @classmethod
    def from_root(cls, histogram: Any) -> tuple[StoredBlock, int]:
        """Return the block, and the sum of the tags of the jobs that were added into it."""
        name, bins, offset = json.loads(histogram.member("fTitle"))
        data = histogram.values(flow=True)
        return cls(name, tuple(bins), offset, data[1:-1]), int(data[0])

    def fits(self, shape: SumsShape) -> bool:
        """Whether the block has the length that its place in ``shape`` calls for."""
        fixed = [axis.extent for axis in shape.axes if not grows(axis)]
        length = int(np.prod([shape.cells or 1, *fixed]))
        return len(self.values) == min(BLOCK_LENGTH, length - self.offset)


def _slices(sums: Sums) -> dict[tuple[BinKey, ...], tuple[Any, ...]]:
    """Return the index into the view for each choice of one bin on every growing axis."""
    growing = [bin_keys(axis) for axis in sums.axes if grows(axis)]
    picks = [range(axis.extent) if grows(axis) else [slice(None)] for axis in sums.axes]
    indices = itertools.product([slice(None)], *picks)
    return dict(zip(itertools.product(*growing), indices, strict=True))


def cut_blocks(name: str, sums: Sums) -> Iterator[StoredBlock]:
    """Yield the blocks that are not empty."""
    view = cells_view(sums)
    for bins, index in _slices(sums).items():
        flat = view[index].ravel(order="F")
        for offset in range(0, len(flat), BLOCK_LENGTH):
            if (values := flat[offset : offset + BLOCK_LENGTH]).any():
                yield StoredBlock(name, bins, offset, values)


def add_blocks(sums: Sums, blocks: Iterable[StoredBlock]) -> None:
    """Add blocks into sums that already have their bins."""
    view, slices = cells_view(sums), _slices(sums)
    for bins, together in itertools.groupby(blocks, key=lambda block: block.bins):
        part = view[slices[bins]]
        flat = part.ravel(order="F")
        for block in together:
            flat[block.offset : block.offset + len(block.values)] += block.values
        if not part.flags.f_contiguous:  # then ravel made a copy
            part[...] = flat.reshape(part.shape, order="F")
