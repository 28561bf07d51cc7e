"""Lists of harmonics as multisets: their parts, and the ways to split them in two."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import compress, product

Harmonics = tuple[int, ...]


def ordered(harmonics: Iterable[int]) -> Harmonics:
    """Return the one spelling of a list of harmonics, as in (2, 3, -2, -3)."""
    return tuple(sorted(harmonics, key=lambda n: (n < 0, abs(n))))


@cache
def parts(correlators: tuple[Harmonics, ...]) -> tuple[Harmonics, ...]:
    """Return every part of these correlators, shortest first, beginning with the empty one."""
    found = {
        tuple(compress(harmonics, chosen))
        for harmonics in correlators
        for chosen in product((False, True), repeat=len(harmonics))
    }
    return tuple(sorted(found, key=lambda part: (len(part), part)))


def splits(harmonics: Harmonics) -> list[tuple[Harmonics, Harmonics, int]]:
    """Return each part that holds the first particle, with the rest, and how often it occurs.

    A moment is the sum over these of the cumulant of the part times the moment of the rest.
    """
    first, others = harmonics[0], harmonics[1:]
    counts = Counter(
        ((first, *compress(others, chosen)), tuple(compress(others, [not c for c in chosen])))
        for chosen in product((False, True), repeat=len(others))
    )
    return [(part, rest, times) for (part, rest), times in counts.items()]
