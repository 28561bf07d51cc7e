"""The further correlators that the acceptance correction of some booked ones needs."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import product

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


def surveyed_parts(
    parts: set[Correlator], harmonics: set[int], planes: Collection[str]
) -> list[Correlator]:
    """Return them, in the order of job files, given all the parts that are booked already."""
    tracks = {p for part in parts for p in part if p.region not in planes}
    wholes: set[Correlator] = set()
    for part in parts:
        if len(primes(part)) < 2 and tracks.issuperset(part):
            wholes.update(_leaking_into(part, harmonics))
    for region, binned in {(p.region, min(p.primes, 1)) for p in tracks}:
        wholes.update((Particle(p, region, "", binned),) for p in mixing_orders(harmonics))
    wholes |= set(map(weights, wholes))
    found = {in_one_bin(part) for whole in wholes for part, _, _ in splits(whole) if part}
    new = {max(part, conjugate(part)) for part in found if not {part, conjugate(part)} & parts}
    return sorted(new, key=lambda part: (len(part), part))


def _leaking_into(part: Correlator, harmonics: set[int]) -> Iterator[Correlator]:
    """Give the same tracks' correlators in the harmonics that could leak in."""
    flow = sorted(p.harmonic for p in part if p.harmonic)
    if flow != sorted(-n for n in flow):
        return
    if len(part) == 2:
        # A hole makes the yield follow the plane too, and the mean of a value such as pT.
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
