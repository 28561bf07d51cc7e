"""For any ROOT file, of tracks or of sums: which one it is, and why it did not open."""

from __future__ import annotations

import hashlib
import os
import uuid
from typing import Any

DIGEST = "sha256:"
#: In the identity of a generator's file, or of a converted one, each origin follows this.
BEGINNING = "~"
#: The string in a converted file that lists its origins.
ORIGINS = "anisoflow_origins"
#: A converted ROOT file's UUID starts with this.
_CONVERTED, _ORIGIN_DIGITS = "af10c0de", 12
_WHOLE = 2**25
_END, _PIECE, _PIECES = 2**22, 2**14, 256

_digests: dict[tuple[Any, ...], str] = {}


def identity(file: Any) -> str:
    """What an open ``uproot.ReadOnlyFile`` has in common with its copies and with no other file.

    That is its UUID. ROOT's reproducible mode makes every UUID 0, and a digest then stands in.
    """
    if file.uuid.hex.startswith(_CONVERTED) and ORIGINS in file.root_directory:
        return f"{file.uuid}{BEGINNING}{file.root_directory[ORIGINS]}"
    if file.uuid.int:
        return str(file.uuid)
    path, size = str(file.file_path), int(file.fEND)
    status = os.stat(path) if os.path.exists(path) else None  # noqa: PTH110, PTH116 (or a URL)
    key = path, size, status and (status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
    if key not in _digests:
        digest = hashlib.sha256()
        for start, stop in digested_ranges(size):
            digest.update(file.source.chunk(start, stop).raw_data)
        _digests[key] = DIGEST + digest.hexdigest()[:32]
    return _digests[key]


def origins(identity: str) -> list[str]:
    """What files that begin with the same event share. A conversion has those of all its inputs."""
    whole, *beginnings = identity.partition("+")[0].replace("-", "").split(BEGINNING)
    return [x[:_ORIGIN_DIGITS] for x in beginnings or [hashlib.sha256(whole.encode()).hexdigest()]]


def converted_uuid() -> uuid.UUID:
    return uuid.UUID(_CONVERTED + os.urandom(12).hex())


def digested_ranges(size: int) -> list[tuple[int, int]]:
    """All of a small file. A large one's end lists the place and size of each basket."""
    if size <= _WHOLE:
        return [(start, min(start + _END, size)) for start in range(0, size, _END)]
    starts = (size * piece // _PIECES for piece in range(_PIECES))
    return [*((start, start + _PIECE) for start in starts), (size - _END, size)]


def _ignores_ranges(url: str) -> bool:
    from http.client import HTTPException
    from urllib.request import Request, urlopen

    try:
        with urlopen(Request(url, headers={"Range": "bytes=0-3"}), timeout=10) as response:
            return bool(response.status == 200 and response.read(4) == b"root")
    except (OSError, ValueError, HTTPException):
        return False


def server_fault(path: str) -> str:
    """For a file that could not be read: what its server lacks, or "" if that is not the cause."""
    if not (path.startswith(("http://", "https://")) and _ignores_ranges(path)):
        return ""
    return (
        "its server does not honour HTTP range requests, which reading a ROOT file in place needs. "
        "Download the file, or use a server that does"
    )
