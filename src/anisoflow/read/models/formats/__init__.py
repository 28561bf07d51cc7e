"""The formats: one file each, and those that other packages add."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from inspect import isabstract
from pkgutil import iter_modules

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.models.cursor import Cursor
from anisoflow.read.models.format import Format
from anisoflow.read.models.formats.table import PlainTable
from anisoflow.read.plug_ins import plug_ins

_GROUP = "anisoflow.formats"


def _in_this_folder() -> Iterator[type[Format]]:
    for file in iter_modules(__path__):
        module = import_module(f"{__name__}.{file.name}")
        for kind in vars(module).values():
            if isinstance(kind, type) and issubclass(kind, Format) and not isabstract(kind):
                yield from [kind] if kind.__module__ == module.__name__ else []


_OWN = [kind for kind in _in_this_folder() if kind is not PlainTable]
TITLES = ", ".join(kind.title for kind in _OWN)


def recognised(head: bytes) -> type[Format] | None:
    """The format of a file that starts with these bytes."""
    return next(_matching(head), None)


@contextmanager
def blaming(kind: type[Format], cursor: Cursor) -> Iterator[None]:
    """Report whatever another package's format raises with the place in the file."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        if kind in (*_OWN, PlainTable):
            raise
        raise InputError(
            f"at {cursor.place}, the format {kind.title} fails ({type(error).__name__}: {error}). "
            f"Check the file, or tell the authors of {kind.__module__}"
        ) from error


def _matching(head: bytes) -> Iterator[type[Format]]:
    yield from (kind for kind in _OWN if kind.recognises(head))
    for point in plug_ins(_GROUP):
        try:
            kind = point.load()
            if not (isinstance(kind, type) and issubclass(kind, Format)):
                raise TypeError("it is not a subclass of anisoflow.read.models.Format")
            matches = kind.recognises(head)
        except Exception as error:  # another package's fault must not stop every analysis
            warn(f"The format {point.name!r} ({point.value}) is left out: {error}.", DataWarning)
        else:
            yield from [kind] if matches else []
    # Last, since much else could pass for a table.
    if PlainTable.recognises(head):
        yield PlainTable
