"""Opening a ROOT file and finding its trees, with one clear error for each way that can fail."""

from __future__ import annotations

import fnmatch
import functools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uproot

from anisoflow.errors import InputError, missing_for_url, suggestion
from anisoflow.labels import first_few
from anisoflow.read.inputs import is_url
from anisoflow.read.root.trees import TreeReader, reading
from anisoflow.rootfiles import identity, server_fault

_TREES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")


def listing(names: Iterable[str], limit: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(first_few(list(names), limit))


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        message = str(error)
        ending = "" if message.endswith((".", "?")) else "."
        raise InputError(f"{place}: {message}{ending}") from error.__cause__


class RootFile:
    """An open file. Its errors leave out the file's name, which `naming` adds."""

    def __init__(self, path: str) -> None:
        try:
            self._directory = _open(path)
        except InputError as error:
            raise InputError(server_fault(path) or str(error)) from error.__cause__
        self._tables: dict[str, TreeReader] = {}
        with reading("its bytes"):
            self.uuid = identity(self._directory.file)

    def __enter__(self) -> RootFile:
        return self

    def __exit__(self, *exception: object) -> None:
        self._directory.file.close()
        # Tables and fields refer to each other, so their arrays would wait for the collector.
        for table in self._tables.values():
            for field in table.fields:
                field.release()

    @functools.cached_property
    def trees(self) -> list[str]:
        """The path of each TTree and RNTuple, once however many cycles it has."""
        with reading("the list of its contents"):
            classes = self._directory.classnames(cycle=False)
        return [path for path, name in classes.items() if name in _TREES]

    def matching(self, pattern: str) -> list[str]:
        """The trees that a name stands for. It may have wildcards, and may omit its directory."""
        pattern = pattern.strip("/")
        name, _, cycle = pattern.partition(";")
        if name in self.trees:
            return [pattern]
        if found := fnmatch.filter(self.trees, pattern):
            return found
        found = [tree for tree in self.trees if tree.endswith(f"/{pattern}")]
        if len(found) == 1 and not cycle:
            return found
        if found:
            raise InputError(
                f"several trees are named {pattern!r}: {listing(found)}. Choose one with --tree, "
                f"or read them all with --tree '*/{pattern}'"
            )
        others = f"Its trees are {listing(self.trees)}." if self.trees else "It has no trees."
        raise InputError(f"there is no tree {pattern!r}.{suggestion(pattern, self.trees)} {others}")

    def table(self, tree: str) -> TreeReader:
        """The tree of that name; the first, if it has wildcards."""
        if tree not in self._tables:
            with reading(f"the tree {tree!r}"):
                # Asking directly spares listing every directory of a file with thousands.
                path = tree if self.has(tree) else self.matching(tree)[0]
                self._tables[tree] = TreeReader(path, self._directory[path])
        return self._tables[tree]

    def branches(self, tree: str) -> frozenset[str]:
        """Every name that an expression may use for a branch of the tree."""
        return frozenset(self.table(tree).spellings)

    def earlier_cycles(self, tree: str) -> list[str]:
        """The names of a tree's cycles before its last; none if a cycle is named."""
        place, _, name = tree.rpartition("/")
        directory = self._directory[place] if place else self._directory
        keys = [key.rpartition(";") for key in directory.iterkeys(recursive=False)]
        cycles = sorted(int(cycle) for other, _, cycle in keys if other == name)
        return [f"{tree};{cycle}" for cycle in cycles[:-1]]

    def forget(self) -> None:
        """Let go of the trees opened so far, of which a file may have thousands."""
        self._tables.clear()

    def has(self, path: str) -> bool:
        """Whether there is a tree at exactly this path."""
        try:
            return path in self._tables or self._directory.classname_of(path) in _TREES
        except (KeyError, AttributeError):
            return False


def _open(path: str) -> Any:
    options: dict[str, Any] = {"array_cache": None, "object_cache": None}
    if not is_url(path):
        _check_local(Path(path))
        # Plain reads: a memory map would count every page read so far as this process's memory.
        options |= {"handler": uproot.MultithreadedFileSource, "use_threads": False}
    try:
        file = uproot.ReadOnlyFile(path if is_url(path) else str(Path(path).absolute()), **options)
    except ImportError as error:
        raise InputError(missing_for_url(error)) from error
    except Exception as error:  # each of uproot's sources has errors of its own
        raise InputError(
            f"cannot be opened as a ROOT file ({type(error).__name__}: "
            f"{' '.join(str(error).split())}). Check the address, and that the file is whole"
        ) from error
    try:
        with reading("its top directory"):
            size = file.source.num_bytes
            if size is not None and size < file.fEND:
                raise InputError(
                    f"the file is truncated: it has {size} of its {file.fEND} bytes. Copy it again"
                )
            return file.root_directory
    except InputError:
        file.close()
        raise


def _check_local(path: Path) -> None:
    try:
        with path.open("rb") as file:
            start = file.read(512)
    except IsADirectoryError:
        raise InputError(f"is a directory. Name its files, as in '{path / '*.root'}'") from None
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*.root")]
        hint = suggestion(path.name, beside) or " Check the path"
        raise InputError(f"there is no such file.{hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({error}). Check the path and its permissions") from None
    if not start:
        raise InputError("the file is empty, not a ROOT file. Copy it again")
    if len(start) < 100:
        raise InputError(f"the file is truncated: it has only {len(start)} bytes. Copy it again")
