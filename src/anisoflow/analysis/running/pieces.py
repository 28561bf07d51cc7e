"""What a job has to read: its share of the inputs, as ranges of entries."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from anisoflow import read
from anisoflow.errors import InputError
from anisoflow.read.second_collection import check_branches
from anisoflow.store import Ledger, Span
from anisoflow.store.coverage import full_name
from anisoflow.store.ledger import Planned, describe_overlaps
from anisoflow.store.merging import counted_twice
from anisoflow.store.settings import fingerprint

_BYTES_PER_REMOTE_ENTRY = 2000  # a guess, which only sets the size of tasks
_OTHERS_INPUTS_RECORDED = 500


@dataclass(frozen=True)
class InputShare:
    """The part of an input from ``low`` to ``high``, as fractions of its entries."""

    input: read.Input
    low: Fraction = Fraction(0)
    high: Fraction = Fraction(1)
    #: What a relative path is relative to: a worker on a cluster has a directory of its own.
    directory: Path = field(default_factory=Path.cwd)

    def located(self) -> read.Input:
        if "://" in self.input.path or self.directory == Path.cwd():
            return self.input
        return replace(self.input, path=str(self.directory / self.input.path))


@dataclass(frozen=True)
class Piece:
    """A range of entries to read, and how the ledger will record it."""

    input: str
    extent: read.Extent
    span: Span
    bytes_per_entry: float = _BYTES_PER_REMOTE_ENTRY

    @property
    def entries(self) -> int:
        return self.span.stop - self.span.start

    @property
    def size(self) -> float:
        return self.entries * self.bytes_per_entry

    def between(self, start: int, stop: int) -> Piece:
        return replace(self, span=self.span._replace(start=start, stop=stop))


def shares(inputs: Sequence[read.Input], shard: tuple[int, int] | None) -> list[InputShare]:
    """Return shard I of N: lay the inputs end to end, each of length 1, and cut N equal parts.

    That depends on the list alone, so no job opens another's files, and a file that one job
    cannot read does not move the others' limits. Shard N is shard 0, so I may count from 0 or 1.
    """
    low, high = _limits(len(inputs), shard)
    return [
        InputShare(inputs[i], max(low - i, Fraction(0)), min(high - i, Fraction(1)))
        for i in range(math.floor(low), math.ceil(high))
    ]


def _limits(inputs: int, shard: tuple[int, int] | None) -> tuple[Fraction, Fraction]:
    try:
        index, count = map(operator.index, (0, 1) if shard is None else shard)
    except (TypeError, ValueError):
        raise InputError(f"shard is two whole numbers, such as (3, 100), not {shard!r}.") from None
    if count < 1 or not 0 <= index <= count:
        raise InputError(
            f"There is no shard {index}/{count}. In I/N, N is at least 1, and I runs from 0 to "
            "N-1 or from 1 to N."
        )
    return Fraction(index % count * inputs, count), Fraction((index % count + 1) * inputs, count)


def planned_inputs(
    inputs: Sequence[read.Input], shard: tuple[int, int] | None
) -> frozenset[Planned]:
    """Return a shard's own inputs and those that follow them, so that a dead shard is missed.

    Every dead shard follows a live one, round the end of the list if need be. So no job has to
    record all of a long list.
    """
    if shard is None or shard[1] == 1:
        return frozenset()
    low, high = _limits(len(inputs), shard)
    own = range(math.floor(low), math.ceil(high))
    # The size tells apart lists of the same relative names, and is the same in every sandbox.
    size = os.path.exists(inputs[0].path) and Path(inputs[0].path).stat().st_size  # noqa: PTH110
    listing = fingerprint([size, *map(str, inputs)])
    recorded = min(len(inputs), 2 * len(own) + _OTHERS_INPUTS_RECORDED)
    items = {i % len(inputs): inputs[i % len(inputs)] for i in range(own[0], own[0] + recorded)}
    return frozenset(
        Planned(listing, i, full_name(item.path), item.tree or "", i in own)
        for i, item in items.items()
    )


def survey(
    share: InputShare,
    source: read.Source,
    expressions: Sequence[str],
    skip_bad: bool = False,
    candidates: Sequence[tuple[read.Source, Sequence[str]]] = (),
) -> list[Piece] | str:
    """Return one piece for each tree of the input, or else why it cannot be read.

    A tree outside the share gets an empty piece, by which the ledger knows that it exists.
    """
    item = share.located()
    try:
        check = partial(check_branches, candidates)
        extents = read.survey(item, source, expressions, skip_bad=skip_bad, check=check)
    except InputError as error:
        return str(error)
    total, path = sum(extent.entries for extent in extents), item.path
    weight = _BYTES_PER_REMOTE_ENTRY if "://" in path else Path(path).stat().st_size / max(total, 1)
    start, stop = int(share.low * total), int(share.high * total)
    pieces = []
    for extent in extents:
        first, last = (min(max(entry, 0), extent.entries) for entry in (start, stop))
        span = Span(extent.file, extent.uuid, extent.tree, first, last, extent.entries)
        pieces.append(Piece(str(share.input), extent, span, weight))
        start, stop = start - extent.entries, stop - extent.entries
    return pieces


@dataclass
class ReadingList:
    """The pieces of all the inputs, with no entry in two of them unless the user allows it."""

    drop_duplicates: bool
    allow_overlap: bool
    pieces: list[Piece] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    notes: list[str] = field(default_factory=list)

    def add(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            overlaps = self.ledger.overlaps([piece.span])
            if overlaps and self.drop_duplicates and not self.ledger.uncovered(piece.span):
                self.notes.append(f"Dropped {piece.input}, a duplicate of {overlaps[0][0].file}.")
                continue
            if overlaps and not self.allow_overlap:
                raise InputError(
                    f"Events would be counted twice: {describe_overlaps(overlaps)}. Name each "
                    "input once, drop the repeats with --drop-duplicates, or accept them with "
                    "--allow-overlap."
                )
            if overlaps:
                self.notes += map(counted_twice, overlaps)
                # To the ledger the repeat is another file, so that a checkpoint tells them apart.
                uuid = f"{piece.span.uuid}+{len(self.pieces)}"
                piece = replace(piece, span=piece.span._replace(uuid=uuid))
            self.ledger.include([piece.span])
            self.pieces.append(piece)

    def remaining(self, done: Ledger) -> list[Piece]:
        """Return the pieces that have entries, without the entries that are ``done``."""
        parts = ((piece, part) for piece in self.pieces for part in done.uncovered(piece.span))
        return [piece.between(part.start, part.stop) for piece, part in parts]
