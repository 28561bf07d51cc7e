"""The ledger: which entries of which inputs went into some sums, so that none goes in twice."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from anisoflow.errors import InputError
from anisoflow.labels import first_few
from anisoflow.rootfiles import DIGEST

Identity = tuple[str, str]


class Span(NamedTuple):
    """The entries ``start <= i < stop`` of a tree that has ``total`` entries.

    ``job`` names the job file that they came from, if any. Sums that were saved without a ledger
    stand in it as one entry of a nameless tree, under the identifier of that save.
    """

    file: str
    uuid: str
    tree: str
    start: int
    stop: int
    total: int
    job: str = ""

    @property
    def identity(self) -> Identity:
        """What the same tree has in common under any file name, as a UUID survives copying."""
        uuid = self.uuid.lower().replace("-", "")
        # Version 0.1 stored the UUID 0 that ROOT's reproducible mode gives every file.
        return uuid if uuid.strip("0") else self.file, self.tree.partition(";")[0].strip("/")

    @property
    def input(self) -> str:
        return f"{self.file}:{self.tree}" if self.tree else f"the sums saved as {self.file}"


class Planned(NamedTuple):
    """An input that some job should read: the one at ``position`` in the list ``listing``.

    ``taken`` says that it fell to one of the ledger's jobs, whose spans and notes tell the rest.
    """

    listing: str
    position: int
    file: str
    tree: str
    taken: bool


class Overlap(NamedTuple):
    """Two spans that share entries."""

    first: Span
    second: Span

    def __str__(self) -> str:
        first, second = self
        what = first.input
        if first.tree:
            start, stop = max(first.start, second.start), min(first.stop, second.stop)
            what = f"entries {start} to {stop - 1} of {what}"
            if first.file != second.file:
                what += f" (the same file as {second.file})"
        if first.job or second.job:
            what += f", by {first.job or 'this fill'} and by {second.job or 'this fill'}"
        return what


def describe_overlaps(overlaps: list[Overlap]) -> str:
    return "; ".join(first_few(overlaps))


class Ledger:
    """A set of spans, no two of which overlap. ``+`` and ``+=`` refuse those that would."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        # Sorted by start. They are tuples, so that a copy of the ledger can share them.
        self._trees: dict[Identity, tuple[Span, ...]] = {}
        self.planned: frozenset[Planned] = frozenset()
        _refuse(self.include(spans))

    def __iter__(self) -> Iterator[Span]:
        for spans in self._trees.values():
            yield from spans

    def __len__(self) -> int:
        return sum(map(len, self._trees.values()))

    def __bool__(self) -> bool:
        return bool(self._trees)

    def __repr__(self) -> str:
        return f"<Ledger of {self.entries} entries in {len(self._trees)} trees>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ledger) and self.coverage() == other.coverage()

    def __reduce__(self) -> tuple[Any, ...]:
        return Ledger.from_rows, (self.to_rows(),)

    def __add__(self, other: Iterable[Span]) -> Ledger:
        total = self.copy()
        total += other
        return total

    def __iadd__(self, other: Iterable[Span]) -> Ledger:
        other = other if isinstance(other, Ledger) else Ledger(other)
        _refuse(self.overlaps(other))
        self.include(other)
        self.planned |= other.planned
        return self

    def copy(self) -> Ledger:
        twin = Ledger()
        twin._trees, twin.planned = self._trees.copy(), self.planned
        return twin

    def to_rows(self) -> list[list[Any]]:
        return [list(row) for row in (*self, *sorted(self.planned))]

    @staticmethod
    def from_rows(rows: Sequence[list[Any]]) -> Ledger:
        length = len(Planned._fields)
        ledger = Ledger(Span(*row) for row in rows if len(row) > length)
        ledger.planned = frozenset(Planned(*row) for row in rows if len(row) == length)
        return ledger

    @property
    def files(self) -> set[str]:
        """The files of tracks that were read."""
        return {span.file for span in self if span.tree}

    @property
    def entries(self) -> int:
        """The number of tree entries that were read."""
        return sum(span.stop - span.start for span in self if span.tree)

    def coverage(self) -> frozenset[tuple[Identity, int, int]]:
        """The entries covered, whatever the files' names and however jobs split them."""
        joined = Ledger(span._replace(job="") for span in self)
        return frozenset((s.identity, s.start, s.stop) for s in joined if s.stop > s.start)

    def overlaps(self, spans: Iterable[Span]) -> list[Overlap]:
        """Return the pairs of a span in the ledger and one of ``spans`` that share entries."""
        return [Overlap(held, span) for span in spans for held in self._touched(span)]

    def uncovered(self, span: Span) -> list[Span]:
        """Return the parts of ``span`` that the ledger lacks."""
        parts, start = [], span.start
        for held in self._touched(span):
            parts.append(span._replace(start=start, stop=held.start))
            start = held.stop
        parts.append(span._replace(start=start))
        return [part for part in parts if part.stop > part.start]

    def gaps(self) -> list[Span]:
        """Return the entries that were not read, of the trees that the ledger knows of."""
        # A tree that was appended to keeps its identity.
        trees = (max(spans, key=lambda span: span.total) for spans in self._trees.values())
        wholes = (span._replace(start=0, stop=span.total, job="") for span in trees)
        return [gap for whole in wholes for gap in self.uncovered(whole)]

    def include(self, spans: Iterable[Span]) -> list[Overlap]:
        """Add the entries that are new, and return the overlaps with those that are not."""
        overlaps = []
        for span in list(spans):
            overlaps += self.overlaps([span])
            for part in self.uncovered(span):
                self._insert(part)
            # An empty span says that the tree was seen, until there is more to say.
            self._trees.setdefault(self._key(span), (span,))
        return overlaps

    def _key(self, span: Span) -> Identity:
        """A file that an old job knows by its name is the one that a new job knows by a digest."""
        name, tree = identity = span.identity
        if identity in self._trees:
            return identity
        if name.startswith(DIGEST) and "+" not in name and (span.file, tree) in self._trees:
            return span.file, tree
        if name == span.file:
            for key, held in self._trees.items():
                if key[0].startswith(DIGEST) and (held[0].file, key[1]) == identity:
                    return key
        return identity

    def _touched(self, span: Span) -> list[Span]:
        held = self._trees.get(self._key(span), ())
        low = bisect_right(held, span.start, key=lambda other: other.stop)
        high = bisect_left(held, span.stop, key=lambda other: other.start)
        return [s for s in held[low:high] if s.stop > s.start and span.stop > span.start]

    def _insert(self, span: Span) -> None:
        held = self._trees.get(self._key(span), ())
        if held and held[0].start == held[0].stop:
            held = ()
        low = high = bisect_left(held, span.start, key=lambda other: other.start)
        if low > 0 and (held[low - 1].stop, held[low - 1].job) == (span.start, span.job):
            low -= 1
            span = held[low]._replace(stop=span.stop, total=max(span.total, held[low].total))
        if high < len(held) and (held[high].start, held[high].job) == (span.stop, span.job):
            span = span._replace(stop=held[high].stop, total=max(span.total, held[high].total))
            high += 1
        self._trees[self._key(span)] = (*held[:low], span, *held[high:])


def _refuse(overlaps: list[Overlap]) -> None:
    if overlaps:
        raise InputError(
            f"Events would be counted twice: {describe_overlaps(overlaps)}. "
            "Leave out one of each pair."
        )
