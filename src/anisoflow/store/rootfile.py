"""Opening and writing ROOT files, for job files and result files alike."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from anisoflow.errors import InputError, missing_for_url
from anisoflow.outputs import JOB_RECORD, RESULTS_RECORD, FileKind, PathLike, replacing
from anisoflow.rootfiles import server_fault


class BadFileError(InputError):
    """One file cannot be used, whatever the others hold. ``--skip-bad`` goes on without it."""


@contextmanager
def reading(path: PathLike) -> Iterator[Any]:
    """Open a ROOT file. Any failure to read it, in the block too, becomes a BadFileError."""
    import uproot

    name = os.fspath(path)
    # Mapping a local file is several times quicker than going through fsspec.
    options = {} if "://" in name else {"handler": uproot.MemmapSource}
    try:
        with uproot.open({name: None}, object_cache=None, array_cache=None, **options) as directory:
            size, expected = directory.file.source.num_bytes, directory.file.fEND
            if size < expected:
                raise BadFileError(
                    f"{name} is truncated: it has {size} of its {expected} bytes. "
                    "Copy it or make it again."
                )
            yield directory
    except (InputError, MemoryError):
        raise
    except ImportError as error:  # not the file's fault, so --skip-bad must not drop it
        raise InputError(f"{name}: {missing_for_url(error)}.") from error
    except FileNotFoundError as error:
        raise BadFileError(f"{name} does not exist. Check the path.") from error
    except Exception as error:  # uproot raises errors of every kind on damaged bytes
        if fault := server_fault(name):  # nor is this
            raise InputError(f"{name}: {fault}.") from error
        cause = " ".join(str(error).split()[:16]) or type(error).__name__
        raise BadFileError(
            f"{name} cannot be read: it is truncated, damaged or not a ROOT file ({cause}). "
            "Copy it or make it again."
        ) from error


@contextmanager
def writing(
    path: PathLike, kind: FileKind, inputs: Iterable[PathLike], overwrite: bool
) -> Iterator[Any]:
    """Create a ROOT file that appears at ``path`` only when it is whole."""
    import uproot

    # Of ROOT's algorithms, LZ4 is the one that is both quick and checksummed.
    with (
        replacing(path, kind, inputs, overwrite=overwrite) as temporary,
        temporary.open("w+b") as stream,
        uproot.recreate(stream, compression=uproot.LZ4(1)) as directory,
    ):
        yield directory


def parse_record(text: str, version: int, name: str) -> dict[str, Any]:
    """Parse the JSON that describes a file, unless its format is newer than ``version``."""
    record = json.loads(text)
    if record["format"] > version:
        raise BadFileError(
            f"{name} has format version {record['format']}, which is newer than the version "
            f"{version} that this anisoflow reads. Upgrade anisoflow."
        )
    return record


def flat_histogram(values: ArrayLike, *, title: str, axis_title: str = "", tag: int = 0) -> Any:
    """Return a TH1D with one bin for each value, and ``tag`` as its underflow."""
    from uproot.writing.identify import to_TAxis, to_TH1x

    length = np.size(values)
    data = np.empty(length + 2, dtype=">f8")
    data[0], data[1:-1], data[-1] = tag, values, 0
    axis = to_TAxis("xaxis", axis_title, length, 0.0, float(length))
    return to_TH1x(None, title, data, 1.0, 1.0, 1.0, 0.0, 0.0, None, axis)


def kind_of(directory: Any) -> Literal["job", "results"] | None:
    """Say what an open file is. ``hadd`` of both kinds counts as results: it is never a job."""
    keys = directory.keys(recursive=False, cycle=False)
    if RESULTS_RECORD in keys:
        return "results"
    return "job" if any(key.startswith(JOB_RECORD) for key in keys) else None


def stored_kind(path: PathLike) -> Literal["job", "results"] | None:
    """Return "job" or "results" for this package's files, and None for anything else."""
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113 (a pipe would wait)
        return None
    try:
        with reading(path) as directory:
            return kind_of(directory)
    except BadFileError:
        return None
