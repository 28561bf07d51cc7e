"""Scratch arrays that serve block after block, since fresh memory is slow to touch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from anisoflow.tracks.flat import Array

_MOST_BYTES_KEPT = 64 << 20
_CACHE_LINE = 64


class Buffers:
    """Named arrays, for one thread at a time."""

    def __init__(self) -> None:
        self._bytes: dict[str, Array] = {}

    def get(self, name: str, dtype: Any, *shape: int) -> Array:
        """Return an array of this shape, with arbitrary contents, that starts on a cache line."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._bytes or len(self._bytes[name]) < size:
            raw = np.empty(size + size // 4 + _CACHE_LINE, dtype=np.uint8)
            self._bytes[name] = raw[-raw.ctypes.data % _CACHE_LINE :]
        return np.ndarray(shape, dtype, self._bytes[name])

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return sum(map(len, self._bytes.values()))


_idle: list[Buffers] = []


@contextmanager
def borrowed() -> Iterator[Buffers]:
    """Lend buffers that no other thread is using."""
    try:
        buffers = _idle.pop()
    except IndexError:
        buffers = Buffers()
    yield buffers
    if buffers.nbytes <= _MOST_BYTES_KEPT:
        _idle.append(buffers)
