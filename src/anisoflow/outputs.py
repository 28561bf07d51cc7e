"""The one rule by which files are written, replaced and deleted.

A file appears whole or not at all. It replaces another only if that is empty or of its own kind,
unless the user insists, and it never replaces an input. A new writer defines its kind with
`file_kind` or `root_file_kind`, calls `check_output` before long work, and writes in `replacing`.
"""

from __future__ import annotations

import json
import os
import re
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from anisoflow.errors import InputError

PathLike = str | os.PathLike[str]

JOB_RECORD = "anisoflow_job_"
JOB_BLOCK = "anisoflow_sums_"
RESULTS_RECORD = "anisoflow_results"
RESULTS_EXACT = "anisoflow_exact"
TOY_TITLE = "anisoflow toy"
YODA_TITLE = "# Written by anisoflow"
REPORT_GENERATOR = "anisoflow report"
FIGURE_CREATOR = "anisoflow plot"
INSIST = "Choose another name, or replace it with --force (in Python, overwrite=True)."

_TOY_BRANCH = (
    "ntracks|pt|phi|eta|mass|charge|pdg|reaction_plane|centrality|activity|run"
    "|q[23]?[xy]_(east|west|third)|(east|west|third)_(phi|signal)"
    "|ncand|cand_(phi|pt|eta|rapidity|mass|signal|d1|d2)"
)
_SNIFFED_BYTES = 2**16


class FileKind(NamedTuple):
    """What a writer makes: its name in a message, and the test by which it knows its own."""

    name: str
    test: Callable[[Path], object]

    def matches(self, path: PathLike) -> bool:
        try:
            return Path(path).is_file() and bool(self.test(Path(path)))
        except Exception:  # Others' bytes raise errors of every kind. What is in doubt is kept.
            return False


_KINDS: list[FileKind] = []


def file_kind(name: str) -> Callable[[Callable[[Path], object]], FileKind]:
    """Define a kind of file, by a test of its path. The first that matches names a file."""

    def define(test: Callable[[Path], object]) -> FileKind:
        _KINDS.append(FileKind(name, test))
        return _KINDS[-1]

    return define


def root_file_kind(name: str) -> Callable[[Callable[[Any, set[str]], object]], FileKind]:
    """Define a kind of ROOT file, by a test of its top directory and the names in it."""

    def define(test: Callable[[Any, set[str]], object]) -> FileKind:
        def opened(path: Path) -> object:
            import uproot

            with uproot.open({str(path): None}, handler=uproot.MemmapSource) as directory:
                return test(directory, set(directory.keys(recursive=False, cycle=False)))

        return file_kind(name)(opened)

    return define


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SNIFFED_BYTES)


def _job_settings(directory: Any, keys: set[str]) -> dict[str, Any]:
    record = directory[min(key for key in keys if key.startswith(JOB_RECORD))]
    return json.loads(record.member("fXaxis").member("fTitle"))["settings"]


# A file to which the user has added anything is no longer the writer's own.
@root_file_kind("a job file")
def JOB(directory: Any, keys: set[str]) -> bool:
    only_sums = all(key.startswith((JOB_RECORD, JOB_BLOCK)) for key in keys)
    return only_sums and "checkpoint" not in _job_settings(directory, keys)


@root_file_kind("a checkpoint")
def CHECKPOINT(directory: Any, keys: set[str]) -> bool:
    only_sums = all(key.startswith((JOB_RECORD, JOB_BLOCK)) for key in keys)
    return only_sums and "checkpoint" in _job_settings(directory, keys)


@root_file_kind("a result file")
def RESULTS(directory: Any, keys: set[str]) -> bool:
    return keys <= {RESULTS_RECORD, RESULTS_EXACT, *json.loads(directory[RESULTS_EXACT])}


@root_file_kind("a toy file")
def TOY(directory: Any, keys: set[str]) -> bool:
    if keys != {"events"}:
        return False
    tree = directory["events"]
    return tree.title == TOY_TITLE and all(re.fullmatch(_TOY_BRANCH, b.name) for b in tree.branches)


@root_file_kind("a ROOT file with other contents")
def _OTHER_ROOT_FILE(directory: Any, keys: set[str]) -> bool:
    return True


@file_kind("a table of results")
def CSV(path: Path) -> object:
    return re.match(rb"(\xef\xbb\xbf)?result,title,.*upper_limit,reason(,sys|\r?\n)", _head(path))


@file_kind("a YODA export")
def YODA(path: Path) -> bool:
    return _head(path).startswith(f"{YODA_TITLE}\n".encode())


@file_kind("a report")
def REPORT(path: Path) -> bool:
    return f'<meta name="generator" content="{REPORT_GENERATOR}">'.encode() in _head(path)[:500]


@file_kind("a figure that anisoflow drew")
def FIGURE(path: Path) -> bool:
    # Those of release 0.1 have no mark, and are known by their TrueType fonts or their 160 dpi.
    mark = FIGURE_CREATOR.encode()
    if (head := _head(path)).startswith(b"%PDF"):
        whole = path.read_bytes()
        is_old = b"/Creator (Matplotlib" in whole and b"/CIDFontType2" in whole
        return is_old or b"/Creator (" + mark in whole
    is_old = b"Software\0Matplotlib" in head and b"pHYs\0\0\x18\x9b" in head
    return head.startswith(b"\x89PNG") and (is_old or b"Software\0" + mark in head)


@file_kind("a HEPData archive")
def HEPDATA(path: Path) -> object:
    import tarfile

    with tarfile.open(path, "r:gz") as archive:
        summary = archive.extractfile("submission.yaml")
        return summary and re.search(rb"measured\s+with\s+anisoflow", summary.read(_SNIFFED_BYTES))


def check_output(
    output: PathLike, kind: FileKind, inputs: Iterable[PathLike] = (), *, overwrite: bool = False
) -> None:
    """Refuse an output that cannot be written, or that would cost an input or another file."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"The output must be a path, not {output!r}.")
    name, path = os.fspath(output), Path(output)
    if "://" in name or not name.strip():
        raise InputError(f"The output must be a local file, not {name!r}. Copy it afterwards.")
    with write_errors(name):
        if name.endswith(os.sep) or (path.exists() and not path.is_file()):
            raise InputError(f"The output {name} is a directory or a device. Name a file.")
        if path.exists():
            _refuse_input(path, inputs)
            if not overwrite:
                _refuse_other_kind(path, kind)
        with tempfile.TemporaryFile(dir=path.parent):
            pass


def _refuse_input(output: Path, inputs: Iterable[PathLike]) -> None:
    for item in inputs:
        local = os.fspath(item).removeprefix("file://")
        if os.path.exists(local) and output.samefile(local):  # noqa: PTH110 - it may be a URL
            alias = "" if local == str(output) else f" (as {local})"
            raise InputError(
                f"The output {output} is also an input{alias}, and would be overwritten. "
                "Choose another output."
            )


def _refuse_other_kind(output: Path, kind: FileKind) -> None:
    status = output.stat()
    if status.st_size and not kind.matches(output):
        found = next((f"{k.name}, " for k in _KINDS if k.matches(output)), "")
        raise InputError(f"{output} is {found}not {kind.name}, and would be lost. {INSIST}")
    # Renaming a file over another takes no notice of its permissions.
    if status.st_size and not status.st_mode & 0o222:
        raise InputError(f"{output} is write-protected, and would be lost. {INSIST}")


@contextmanager
def replacing(
    output: PathLike, kind: FileKind, inputs: Iterable[PathLike] = (), *, overwrite: bool = False
) -> Iterator[Path]:
    """Check an output, and yield a temporary path that becomes it once the block has succeeded."""
    check_output(output, kind, inputs, overwrite=overwrite)
    target = Path(output)
    # The name must not match "*.root", or a killed write would be taken for a job.
    temporary = target.parent / f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.part"
    with write_errors(target):
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def discard(path: PathLike, kind: FileKind) -> None:
    """Delete a file that has served its turn, if it is of that kind."""
    if kind.matches(path):
        with suppress(OSError):  # The work is done, and a file too many harms nobody.
            Path(path).unlink()


def make_directory(path: PathLike) -> Path:
    with write_errors(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextmanager
def write_errors(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write ``path`` into one message."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot write {path}: {getattr(error, 'strerror', None) or error}. "
            "Choose a place in a directory that exists, is writable and has room."
        ) from error
