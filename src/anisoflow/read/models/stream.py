"""The content of a file or a URL, whatever its compression and its encoding."""

from __future__ import annotations

import codecs
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from anisoflow.errors import InputError, missing_for_url, require
from anisoflow.read.inputs import encoding_of, is_url

HEAD_BYTES = 2**16
_PIECE_BYTES = 2**20
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_COMPRESSIONS = {
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ\0": "lzma",
    b"BZh": "bz2",
    b"\x28\xb5\x2f\xfd": _ZSTD,
    b"\x50\x2a\x4d\x18": _ZSTD,  # pzstd opens with a frame to skip
}


@contextmanager
def _reading() -> Iterator[None]:
    """Each decompressor and each protocol has errors of its own: report them as one."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except ImportError as error:
        raise InputError(missing_for_url(error)) from error
    except Exception as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(
            f"cannot be read ({type(error).__name__}: {detail}). Check the path, and copy the file "
            "again if it is damaged"
        ) from error


class Stream:
    """An open file. ``head`` is the start of its content, and text comes as UTF-8.

    ``broken`` becomes true on reaching the place where a compressed file was cut off.
    """

    def __init__(self, path: str) -> None:
        self.path, self.broken = path, False
        self._encoding, self._old_mac = "utf-8", False
        with ExitStack() as stack, _reading():
            self.raw: Any = stack.enter_context(_open(path))
            magic = self.raw.read(6)
            #: Changes whenever the file does.
            self.stamp: tuple[object, ...] = (
                path if is_url(path) else Path(path).absolute(),
                self.raw.seek(0, 2),
            )
            self.stamp += () if is_url(path) else (Path(path).stat().st_mtime_ns,)
            self.compression = next(
                (m for k, m in _COMPRESSIONS.items() if magic.startswith(k)), ""
            )
            self.head = self._head()
            self._encoding = encoding_of(self.head)
            if self._encoding != "utf-8":
                self.head = self._head()
            self._old_mac = self.head.count(b"\r") > 1 and not {0, 10} & set(self.head.rstrip())
            if self._old_mac:
                self.head = self._head()
            #: What is closed with the stream.
            self.held = stack.pop_all()

    def close(self) -> None:
        self.held.close()

    def _head(self) -> bytes:
        head = bytearray()
        for piece in self.pieces(size=HEAD_BYTES):
            head += piece
            if len(head) >= HEAD_BYTES:
                break
        return bytes(head[:HEAD_BYTES]).removeprefix(codecs.BOM_UTF8)

    def pieces(self, offset: int = 0, size: int = _PIECE_BYTES) -> Iterator[bytes]:
        """The content from an offset on. Only a plain file gets there without reading."""
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        self.broken = False
        with _reading(), ExitStack() as stack:
            file = self.raw
            if self.compression == _ZSTD and sys.version_info < (3, 14):
                require("backports.zstd", "zstd", "a file compressed with zstd")
            offset -= file.seek(0 if self.compression or self._encoding != "utf-8" else offset) or 0
            if self.compression:
                file = stack.enter_context(import_module(self.compression).open(file, "rb"))
            # Where a stream breaks off, read() would lose what it had gathered.
            read = file.read1 if self.compression else file.read
            try:
                while piece := read(size):
                    if self._encoding != "utf-8":
                        piece = decoder.decode(piece).encode(errors="replace")
                    if self._old_mac:
                        piece = piece.replace(b"\r", b"\n")
                    if offset < len(piece):
                        yield piece[offset:]
                    offset = max(offset - len(piece), 0)
            except EOFError:
                self.broken = True


def _open(path: str) -> Any:
    if not is_url(path):
        return Path(path).open("rb")
    import fsspec

    return fsspec.open(path, "rb")
