"""Where the pass over the tracks puts the flow vectors that a plan needs."""

from __future__ import annotations

from collections.abc import Collection

from anisoflow.engine.algebra import Value
from anisoflow.engine.program import Steps
from anisoflow.engine.tuples import Vector
from anisoflow.kernels.vectors import Summand, Summands


class Vectors:
    """Whole events' vectors are sums under a mask, and bins' vectors are scattered into slots.

    A slot has one record for each class of tracks that the bins' regions tell apart. So each track
    is scattered once, however many regions it is in.
    """

    def __init__(self, vectors: Collection[Vector]) -> None:
        #: The kernel's columns: the values of these names, and then the masks of these regions.
        self.values = sorted({name for vector in vectors for name in vector.values})
        self.regions = sorted({vector.atoms for vector in vectors if vector.whole_event})
        self.classes = _classes({vector.atoms for vector in vectors if not vector.whole_event})
        cosines = {self._cosine(vector) for vector in vectors}
        terms = cosines | {term._replace(sine=True) for term in cosines if term.harmonic}
        self.sums = Summands(
            by_event=tuple(sorted(term for term in terms if term.mask is not None)),
            by_record=tuple(sorted(term for term in terms if term.mask is None)),
        )
        self._columns = {term: i for table in self.sums for i, term in enumerate(table)}
        self.event_width, self.class_width = self.sums.widths

    def _cosine(self, vector: Vector) -> Summand:
        mask = len(self.values) + self.regions.index(vector.atoms) if vector.whole_event else None
        return Summand(vector.harmonic, tuple(map(self.values.index, vector.values)), mask, False)

    def load(self, steps: Steps, table: int, vector: Vector) -> Value:
        """Return a vector, from the table of the sums by event or of those by slot."""
        column = self._columns[self._cosine(vector)]
        if vector.whole_event:
            return Value.loaded(steps, table, column, real=not vector.harmonic)
        shares = (
            Value.loaded(steps, table, i * self.class_width + column, real=not vector.harmonic)
            for i, atoms in enumerate(self.classes)
            if atoms & vector.atoms
        )
        return Value.sum(steps, shares)


def _classes(regions: Collection[int]) -> list[int]:
    """Group the atoms by the regions that they are in."""
    classes: dict[tuple[int, ...], int] = {}
    for atom in range(max(regions, default=0).bit_length()):
        if any(membership := tuple(region >> atom & 1 for region in regions)):
            classes[membership] = classes.get(membership, 0) | 1 << atom
    return list(classes.values())
