"""What a user types for the input (paths, globs, URLs, lists of them), as a list of files."""

from __future__ import annotations

import codecs
import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from anisoflow.errors import InputError

_WITH_TREE = re.compile(r"(.*\.root(?:\.\d+)?(?:\?[^:]*)?):(?!:|//)(.+)", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_TEXT_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Input:
    """A path or URL, with the tree if it was given as ``file.root:tree``.

    ``lists`` are the ``@list.txt`` files that led to it. ``siblings`` make one event with it.
    """

    path: str
    tree: str | None = None
    lists: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    siblings: tuple[Input, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return f"{self.path}:{self.tree}" if self.tree else self.path

    def absolute(self) -> Input:
        return self if is_url(self.path) else replace(self, path=str(Path(self.path).absolute()))


Argument = str | os.PathLike[str] | Input


def is_url(path: str) -> bool:
    return "://" in path


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a user's text file: UTF-8, UTF-16 or UTF-32, with any line ending."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(4)
            if raw == b"root" and (raw := raw + file.read(1)).endswith(b"\0"):
                raise InputError(f"{path} is a ROOT file, where a text file is expected.")
            raw += file.read(_MAX_TEXT_BYTES)
            if file.read(1):
                raise InputError(f"{path} is over 256 MB, too large for a list or a configuration.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}, is neither UTF-8 nor UTF-16. Save the file as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    # Files that were joined keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of an ASCII character is zero.
    if len(raw) > 1 and (raw[0] == 0) != (raw[1] == 0):
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def expand(arguments: Argument | Iterable[Argument]) -> list[Input]:
    """List the files that paths, globs, URLs, ``file.root:tree`` and ``@list.txt`` stand for.

    The order is kept, and so are repeats. A plain path is not checked until it is opened.
    """
    if isinstance(arguments, str | os.PathLike | Input) or not isinstance(arguments, Iterable):
        arguments = [arguments]
    elif isinstance(arguments, dict):  # uproot's {file: tree}
        return [
            Input(item.path, tree or item.tree, item.lists)
            for path, tree in arguments.items()
            for item in expand(path)
        ]
    inputs = [item for argument in arguments for item in _expand(argument, ())]
    if not inputs:
        raise InputError("No input was given. Name at least one file.")
    return inputs


def paths_of(inputs: Iterable[Input]) -> list[str]:
    """The files, and the lists that named them."""
    return list(dict.fromkeys(str(path) for item in inputs for path in (item.path, *item.lists)))


def single(argument: Argument) -> Input:
    """The file that an argument stands for; the first, if it stands for several."""
    return expand(argument)[0]


def _expand(argument: object, lists: tuple[Path, ...]) -> Iterator[Input]:
    if isinstance(argument, Input):
        yield argument
        return
    if not isinstance(argument, str | os.PathLike):
        raise InputError(f"An input must be a path or a URL, not {type(argument).__name__}.")
    text = os.fspath(argument)
    if text.startswith("@"):
        yield from _listed(Path(os.path.expanduser(text[1:])), lists)  # noqa: PTH111
        return
    path, tree = text, None
    if not _exists(text):
        if match := _WITH_TREE.fullmatch(text):
            path, tree = match.groups()
        elif ":" in text and _exists(text.rpartition(":")[0]):
            path, _, tree = text.rpartition(":")
    if not is_url(path):
        path = os.path.expanduser(path)  # noqa: PTH111 - Path would tidy the user's spelling
    if is_url(path) or _exists(path) or not re.search(r"[*?[]", path):
        yield Input(path, tree or None, lists)
        return
    matches = sorted(glob.glob(path, recursive=True))  # noqa: PTH207 - the pattern may be absolute
    if not matches:
        raise InputError(f"No file matches {path}. Check the pattern and the working directory.")
    yield from (Input(name, tree or None, lists) for name in matches)


def _exists(path: str) -> bool:
    return os.path.exists(path)  # noqa: PTH110 - Path raises on a name that is too long


def _listed(path: Path, lists: tuple[Path, ...]) -> Iterator[Input]:
    if path.resolve() in lists or len(lists) > 16:
        raise InputError(f"The list {path} includes itself, or is nested too deeply. Flatten it.")
    lines = [line.strip() for line in read_text(path).split("\n")]
    lines = [line for line in lines if line and not line.startswith("#")]
    if not lines:
        raise InputError(f"The list {path} names no file. Put one path or URL on each line.")
    for line in lines:
        if len(line) > 1 and line[0] == line[-1] and line[0] in "\"'":
            line = line[1:-1].strip()
        yield from _expand(line, (*lists, path.resolve()))
