"""What a method asks the engine for: sums over tuples of distinct tracks, one for each factor."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from anisoflow.tracks.flat import Array

if TYPE_CHECKING:
    from anisoflow.engine.block import Block
    from anisoflow.engine.daughters import BlockCandidates

#: The regions that every fill has.
REFERENCE, POI = "reference", "poi"
WEIGHT = "weight"


def flow_weight(harmonic: int) -> str:
    """Return the name of the column that holds a harmonic's flow weight."""
    return f"flow weight {harmonic}"


class Factor(NamedTuple):
    """A track in all of ``regions``, which gives its ``values`` times exp(i ``harmonic`` phi).

    A region that the method does not define holds every track, and a column that the fill does not
    have is 1. ``binned`` tracks are those of one bin of the track axes.
    """

    harmonic: int
    regions: tuple[str, ...]
    values: tuple[str, ...]
    binned: bool = False


def reference(harmonic: int, *regions: str, times: Iterable[str] = ()) -> Factor:
    """A reference track, with w exp(i n phi)."""
    return Factor(harmonic, (REFERENCE, *regions), (WEIGHT, *times))


def flowing(harmonic: int, *regions: str) -> Factor:
    """A reference track, with u = w f exp(i n phi)."""
    return reference(harmonic, *regions, times=[flow_weight(abs(harmonic))])


def of_interest(harmonic: int, *regions: str, times: Iterable[str] = ()) -> Factor:
    """A particle of interest in the bin, with w exp(i n phi)."""
    return Factor(harmonic, (POI, *regions), (WEIGHT, *times), binned=True)


def modulus(harmonic: int, power: int) -> Factor:
    """A reference track, with (w f) to a power."""
    return Factor(0, (REFERENCE,), (WEIGHT, flow_weight(harmonic)) * power)


class Event(Protocol):
    """One event, or one bin of it, as a formula sees it."""

    #: The event's weight.
    weight: Any

    def tuples(self, *factors: Factor) -> Any:
        """Return the sum of the factors' product over ordered tuples of distinct tracks."""

    def given(self, name: str, *, real: bool = True) -> Any:
        """Return one of the numbers that the block, or the request's ``inputs``, has for it."""


#: Gives real numbers: what an event adds to a cell, double by double.
Formula = Callable[[Event], Sequence[Any]]


class Share(NamedTuple):
    """One request's share of the work on a block."""

    #: Takes the name of a formula, and returns its results as [event or occupied bin, result].
    evaluate: Callable[[str], Array]
    #: The tracks of each region.
    masks: Mapping[str, Array]
    cells: dict[str, Array]
    #: Those with daughters. A formula for bins then sees each one's event without them.
    candidates: BlockCandidates | None
    #: The event and the cell of each occupied bin.
    slot_event: Array
    slot_cell: Array


@dataclass
class Request:
    """All that one accumulator wants of a fill."""

    #: Equal only for requests with the same formulas, whose programs are then written once.
    identity: Hashable
    #: By the name of the sums that each adds to. Those named "tracks..." are for occupied bins.
    formulas: dict[str, Formula]
    differential: bool
    #: Selects the tracks of each region in a block.
    regions: Callable[[Block], dict[str, Array]] | None = None
    #: The columns, other than the weights, that the factors name.
    values: Mapping[str, Array] = field(default_factory=dict)
    #: Whether a bin's formula is not linear in its particles, so each must be a bin of its own.
    each_particle: bool = False
    #: Whether it is a ratio of the whole bin's sums, so that candidates must be added up first.
    whole_bins: bool = False
    #: Numbers for each event of a block, which formulas read with ``given``.
    inputs: Callable[[Block], Mapping[str, Array]] | None = None
    #: The sums by name, as [row or row and bin, double].
    cells: dict[str, Array] = field(default_factory=dict)
    #: Adds the sums that need the tracks.
    loops: Callable[[Block, Share], None] | None = None
