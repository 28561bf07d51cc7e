"""Making sure that an output can be written, and costs no input, before any work is done."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from anisoflow.errors import InputError
from anisoflow.read import Input

PathLike = str | os.PathLike[str]


def check_output(output: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that is one of ``inputs`` under any name, or that cannot be written."""
    name = os.fspath(output)
    if "://" in name or not name.strip():
        raise InputError(f"The output must be a local file, not {name!r}. Copy it afterwards.")
    path = Path(name)
    try:
        if name.endswith(os.sep) or (path.exists() and not path.is_file()):
            raise InputError(f"The output {name} is a directory or a device. Name a file.")
        if path.exists():
            _refuse_loss(path, inputs)
        with tempfile.TemporaryFile(dir=path.parent):
            pass
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot write {name}: {getattr(error, 'strerror', error)}. "
            "Choose a file in a directory that exists and is writable."
        ) from error


def refuse_job_as_output(output: PathLike) -> None:
    """Refuse to replace a job, as ``-o job_*.root`` would: it would also be left out."""
    from anisoflow.store import file_kind

    try:
        is_job = Path(output).exists() and file_kind(output) == "job"
    except InputError:
        return
    if is_job:
        raise InputError(
            f"The output {output} is a job file, whose sums would be lost. "
            "Choose another output, or delete that file first."
        )


def paths_of(inputs: Iterable[Input]) -> list[PathLike]:
    """The files, and the lists that named them."""
    named = (str(path) for item in inputs for path in (item.path, *item.lists))
    return list(dict.fromkeys(named))


def _refuse_loss(output: Path, inputs: Iterable[PathLike]) -> None:
    for item in inputs:
        local = os.fspath(item).removeprefix("file://")
        if os.path.exists(local) and output.samefile(local):  # noqa: PTH110 - it may be a URL
            alias = "" if local == str(output) else f" (as {local})"
            raise InputError(
                f"The output {output} is also an input{alias}, and would be overwritten. "
                "Choose another output."
            )
    if _holds_events(output):
        # As after `-o data_*.root`, where the output's own name was forgotten.
        raise InputError(
            f"The output {output} is a ROOT file with a tree in it, which would be lost. "
            "Choose another output, or delete that file first."
        )


def _holds_events(path: Path) -> bool:
    from anisoflow.read.root.files import RootFile, naming
    from anisoflow.store import file_kind

    try:
        if file_kind(path) is not None:
            return False
        with naming(str(path)), RootFile(str(path)) as file:
            return bool(file.trees)
    except InputError:
        return False
