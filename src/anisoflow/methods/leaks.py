"""The further correlators that the acceptance correction of some booked ones needs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import permutations, product

from anisoflow.estimate.detector import mixing_orders
from anisoflow.methods.notation import (
    Correlator,
    Particle,
    conjugate,
    in_one_bin,
    ordered,
    primes,
    splits,
    weights,
)

#: An uneven detector lets it into every other harmonic, and it is the largest.
ELLIPTIC = 2
# The largest correlations of three factors: v2 with the v4 that it drives, and with a value.
_DRIVEN, _WITH_A_VALUE = (2, 2, -4), (2, -2, 0)


def surveyed_parts(
    parts: set[Correlator], harmonics: set[int], planes: Collection[str]
) -> list[Correlator]:
    """Return them, in the order of job files, given all the parts that are booked already."""
    tracks = {p for part in parts for p in part if p.region not in planes}
    wholes: set[Correlator] = set()
    for part in parts:
        if len(primes(part)) < 2 and tracks.issuperset(part):
            wholes.update(_leaking_into(part, harmonics))
    orders = mixing_orders(harmonics | {abs(p.harmonic) for whole in wholes for p in whole})
    for region, binned in {(p.region, min(p.primes, 1)) for p in tracks}:
        wholes.update((Particle(p, region, "", binned),) for p in orders)
    wholes |= set(map(weights, wholes))
    found = {in_one_bin(part) for whole in wholes for part, _, _ in splits(whole) if part}
    new = {max(part, conjugate(part)) for part in found if not {part, conjugate(part)} & parts}
    return sorted(new, key=lambda part: (len(part), part))


def _leaking_into(part: Correlator, harmonics: set[int]) -> Iterator[Correlator]:
    """Give the same tracks' correlators in the harmonics that could leak in."""
    flow = sorted(p.harmonic for p in part if p.harmonic)
    if len(part) == 3 and not sum(flow) and part != weights(part):
        # A hole makes the yield follow the plane too, and the mean of a value such as pT.
        for same in {part, ordered(p._replace(column="") for p in part)}:
            yield from _with_harmonics(same, _DRIVEN)
            yield from _with_harmonics(same, _WITH_A_VALUE)
    if flow != sorted(-n for n in flow):
        if len(part) == len(flow) == 4 and not sum(flow):
            yield from _with_harmonics(part, (ELLIPTIC, ELLIPTIC, -ELLIPTIC, -ELLIPTIC))
        return
    if len(part) == 2:
        a, b = part
        for q, x, y in product(harmonics, {a.column, ""}, {b.column, ""}):
            yield ordered((a._replace(harmonic=q, column=x), b._replace(harmonic=-q, column=y)))
    elif flow:
        # At higher orders only the larger flows matter.
        sources = harmonics if len(flow) == 2 else {*map(abs, flow)} if len(flow) == 4 else set()
        for q in sources | {ELLIPTIC}:
            signs = ((p.harmonic > 0) - (p.harmonic < 0) for p in part)
            yield ordered(p._replace(harmonic=q * s) for p, s in zip(part, signs, strict=True))
        if len(flow) == 4 and len(sources) == 1:  # and its correlation with v2
            swapped = {max(part): ELLIPTIC, min(part): -ELLIPTIC}
            yield ordered(p._replace(harmonic=swapped.pop(p, p.harmonic)) for p in part)


def _with_harmonics(part: Correlator, harmonics: tuple[int, ...]) -> Iterable[Correlator]:
    """Give the part's tracks these harmonics: once for each thing that they can then measure.

    Of the ways to measure it, the one that keeps most of the part's signs is taken.
    """
    ways = {tuple(sign * n for n in way) for way in permutations(harmonics) for sign in (1, -1)}
    chosen: dict[tuple[tuple[int, str], ...], Correlator] = {}
    for way in sorted(
        ways, key=lambda x: (-sum(n * p.harmonic for n, p in zip(x, part, strict=True)), x)
    ):
        new = ordered(p._replace(harmonic=n) for p, n in zip(part, way, strict=True))
        if all(p.harmonic or p.column for p in new):
            measured = (sorted((p.harmonic, p.column) for p in x) for x in (new, conjugate(new)))
            chosen.setdefault(tuple(max(measured)), new)
    return chosen.values()
