"""Opening a file of tracks as whatever its content shows it to be."""

from __future__ import annotations

import re
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from anisoflow.errors import InputError, collecting
from anisoflow.read.inputs import is_url
from anisoflow.read.models import formats, parquet
from anisoflow.read.models.sequential import SequentialFile
from anisoflow.read.models.stream import Stream
from anisoflow.read.root.files import RootFile

_ROOT = b"root\0"


def open_file(path: str, index: Any = None) -> RootFile:
    """Open a file. ``index`` is that of an earlier opening, perhaps in another process."""
    if _is_for_uproot(path):
        return RootFile(path)
    with ExitStack() as stack:
        stream = Stream(path)
        stack.callback(stream.close)
        file: RootFile
        if stream.head.startswith(parquet.MAGIC):
            file = parquet.ParquetFile(stream)
        elif stream.head.startswith(_ROOT):
            if stream.compression:
                raise InputError("it is a ROOT file inside a compressed file. Decompress it")
            return RootFile(path)
        elif kind := formats.recognised(stream.head):
            file = SequentialFile(stream, kind, index)
        elif stream.broken:
            raise InputError("the compressed file is cut off before its first event. Copy it again")
        else:
            raise InputError(
                f"not a ROOT file, nor {formats.TITLES}, Parquet or a table of numbers. If it is "
                f"a list of files, write @{path}"
            )
        stack.pop_all()
        return file


def format_of(path: str) -> object:
    """The format of a local text or binary file, by its first bytes. None for any other file."""
    with suppress(InputError), collecting([]):  # Reading it will say what is wrong.
        if not (is_url(path) or _is_for_uproot(path)):
            with closing(Stream(path)) as stream:
                return formats.recognised(stream.head)
    return None


def _is_for_uproot(path: str) -> bool:
    """Whether it is a ROOT file, or no file at all, for which `RootFile` has the messages."""
    if is_url(path):  # A look at the content would cost a request.
        return bool(re.search(r"\.root(\.\d+)?(\?|$)", path, re.IGNORECASE))
    try:
        if Path(path).is_fifo():
            raise InputError(
                "it is a pipe, and a file is read more than once. Name the file itself, even if it "
                "is compressed"
            )
        with Path(path).open("rb") as file:
            return _ROOT.startswith(file.read(len(_ROOT)))
    except InputError:
        raise
    except (OSError, ValueError):
        return True
