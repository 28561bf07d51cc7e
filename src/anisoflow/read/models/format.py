"""What a format is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from anisoflow.read.models.cursor import Cursor, Rows

Arrays = dict[str, NDArray[Any]]
_RARE = (
    *("t", "x", "y", "z", "ID", "partner", "form_time", "xsecfac", "proc_id_origin"),
    *("time_last_coll", "pdg_mother1", "pdg_mother2", "baryon_number", "strangeness"),
)


class FoundEvent(NamedTuple):
    """An event's own quantities by name, and the rows of its final state.

    A name that starts with an underscore is the format's own, and is not shown.
    ``settled`` says that the format keeps nothing in mind here, so that another process could
    read on from this place.
    """

    values: dict[str, float]
    rows: Rows
    settled: bool = True


class ParsedTracks(NamedTuple):
    """Columns with a value for each row of some events, and which rows are final particles.

    ``faults`` says what is wrong with some of the columns, which matters only if they are used.
    """

    columns: Arrays
    final: NDArray[Any] | None = None
    faults: Mapping[str, str] = {}


class Format(ABC):
    """A kind of file. Subclass it to read another generator.

    The constructor passes the file's header. `events` must be quick, since it walks the whole
    file to count the events, and `tracks` does the parsing, for many events at once.

    Attributes
    ----------
    title
        For messages.
    assumptions
        Sentences on what the file does not say, which the user is shown.
    binary
        Whether the file is read by bytes, and not by lines.
    from_pdg
        The columns that the file lacks, and that follow from the PDG code.
    has_row_entries
        Whether it is a table, whose `events` are only runs of rows, for ``[input]`` to group.
    settings
        The keys of ``[input]`` that the file decides. By default the unit of momentum is left out.
    """

    title: ClassVar[str]
    assumptions: tuple[str, ...] = ()
    binary: ClassVar[bool] = False
    from_pdg: ClassVar[tuple[str, ...]] = ("charge",)
    has_row_entries: ClassVar[bool] = False
    settings: Mapping[str, str | None] = {"momentum_unit": None}

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        #: Faults of the file that do not keep it from being read.
        self.warnings: list[str] = []
        self.parses_all = True

    def needed(self, names: Sequence[str]) -> list[str]:
        """Names for `parse_columns`, without those that few analyses use, until one does."""
        rare = {*_RARE, *["energy"] * ("mass" in names)}
        return [name if self.parses_all or name not in rare else "" for name in names]

    @staticmethod
    @abstractmethod
    def recognises(head: bytes) -> bool:
        """Whether a file that starts with these bytes, up to 64 kB of them, is of this kind."""

    @abstractmethod
    def events(self) -> Iterator[FoundEvent]:
        """Yield the events from the cursor on. The first one's values name the file's."""

    @abstractmethod
    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        """Parse the rows of any number of events, even none, into the standard columns, in GeV."""
