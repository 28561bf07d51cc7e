"""The notation of correlators, ``A{2 2} B{pt} C{-2'}``: reading it, and taking it apart."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby, product
from math import comb, prod
from typing import Any, NamedTuple, NoReturn

from anisoflow.accumulate.settings import MAX_HARMONIC, whole_number
from anisoflow.errors import InputError, suggestion

MAX_PARTICLES = 16
_MAX_LENGTH = 1000
_NAME = r"[A-Za-z_][A-Za-z0-9_.]*"
_OPENING = re.compile(rf"\s*(?P<region>{_NAME})?\s*\{{")
_PARTICLE = re.compile(
    rf"(?:(?P<column>{_NAME})(?:\*(?P<times>[-+]?[0-9]+))?|(?P<alone>[-+]?[0-9]+))(?P<primes>'*)"
)
# What a word processor, or a paper's PDF, makes of the minus and the primes.
_TYPESET = str.maketrans("\u2212\u2013\u2019\u2032", "--''")


class Particle(NamedTuple):
    """One factor of a correlator. With no region it is any track, and with primes of interest."""

    harmonic: int
    region: str = ""
    column: str = ""
    primes: int = 0

    def __str__(self) -> str:
        number = f"*{self.harmonic}" * bool(self.harmonic) if self.column else str(self.harmonic)
        return self.column + number + "'" * self.primes


Correlator = tuple[Particle, ...]


def ordered(particles: Iterable[Particle]) -> Correlator:
    """Return the one order of some factors, as in {2 3 -2 -3}."""
    return tuple(sorted(particles, key=lambda p: (p.region, p.harmonic < 0, abs(p.harmonic), p)))


def conjugate(correlator: Correlator) -> Correlator:
    return ordered(p._replace(harmonic=-p.harmonic) for p in correlator)


def weights(correlator: Correlator) -> Correlator:
    """Return the correlator of the same tuples' weights alone."""
    return ordered(p._replace(harmonic=0, column="") for p in correlator)


def primes(correlator: Correlator) -> frozenset[int]:
    """Return which of the two bins a correlator depends on."""
    return frozenset(p.primes for p in correlator if p.primes)


def in_one_bin(correlator: Correlator) -> Correlator:
    return ordered(p._replace(primes=min(p.primes, 1)) for p in correlator)


def is_plain(correlator: Correlator) -> bool:
    """Whether a list of harmonics says all about it."""
    return all(p == Particle(p.harmonic) for p in correlator)


def spelled(correlator: Correlator) -> str:
    groups = groupby(correlator, key=lambda p: p.region)
    return " ".join(f"{region}{{{' '.join(map(str, own))}}}" for region, own in groups)


def splits(correlator: Correlator) -> Iterator[tuple[Correlator, Correlator, int]]:
    """Give each part, with the rest, and with the number of ways to choose it."""
    counts = Counter(correlator)
    for taken in product(*(range(times + 1) for times in counts.values())):
        chosen = Counter(dict(zip(counts, taken, strict=True)))
        ways = prod(map(comb, counts.values(), taken))
        yield tuple(chosen.elements()), tuple((counts - chosen).elements()), ways


def terms(correlator: Correlator) -> int:
    """Return the number of products that it takes to expand a correlator and all its parts."""
    return prod(comb(times + 2, 2) for times in Counter(correlator).values()) // 2


def read_correlator(given: Any, regions: Collection[str]) -> Correlator:
    """Read text in the notation, or a list of harmonics."""
    if isinstance(given, str):
        return ordered(_Reader(given, regions).particles())
    listed = list(given) if isinstance(given, Iterable) else []
    if not 1 <= len(listed) <= MAX_PARTICLES:
        raise InputError(
            f"A correlator is a list of 1 to {MAX_PARTICLES} harmonics, or text such as "
            f"'A{{2}} C{{-2}}', not {given!r}. Book a list of them, such as [(2, 3, -2, -3)]."
        )
    name = "Each harmonic of a correlator"
    return ordered(Particle(whole_number(name, n, -MAX_HARMONIC, MAX_HARMONIC)) for n in listed)


class _Reader:
    def __init__(self, text: str, regions: Collection[str]) -> None:
        if len(text) > _MAX_LENGTH:
            raise InputError(f"The correlator {text[:40]!r}... is over {_MAX_LENGTH} characters.")
        self.text, self.regions = re.sub(r"\s", " ", text.translate(_TYPESET)), regions

    def fail(self, at: int, problem: str) -> NoReturn:
        raise InputError(f"Cannot read this correlator: {problem}\n  {self.text}\n  {' ' * at}^")

    def particles(self) -> list[Particle]:
        text, at = self.text, 0
        found: list[Particle] = []
        while text[at:].strip() or not found:
            if not (opening := _OPENING.match(text, at)):
                at = len(text) - len(text[at:].lstrip())
                self.fail(at, "a region and its braces must come here, as in A{2 2} or {2 -2}.")
            region, start = opening["region"] or "", opening.end()
            if region and region not in self.regions:
                known = f"There are: {', '.join(self.regions)}." if self.regions else ""
                hint = suggestion(region, self.regions) or f" Define it in regions. {known}"
                self.fail(opening.start("region"), f"there is no region {region!r}.{hint}".strip())
            if not (body := re.compile(r"[^{}]*(?=})").match(text, start)):
                self.fail(start - 1, "this brace is not closed.")
            words = list(re.compile(r"[^ ,]+").finditer(text, start, body.end()))
            if not words:
                self.fail(start, "the braces are empty. Put a harmonic in them, or 0.")
            found += (self.particle(word[0], word.start(), region) for word in words)
            at = body.end() + 1
        if len(found) > MAX_PARTICLES:
            self.fail(0, f"it has {len(found)} particles, and the limit is {MAX_PARTICLES}.")
        if 2 in primes(tuple(found)) and (len(found) > 2 or not all(p.primes for p in found)):
            self.fail(text.index("''"), "a second bin is for two particles, as in A{2'} C{-2''}.")
        return found

    def particle(self, word: str, at: int, region: str) -> Particle:
        if not (match := _PARTICLE.fullmatch(word)) or len(match["primes"]) > 2:
            self.fail(
                at, f"{word!r} is no factor. Write 2, -2, 2', pt or pt*2, with blanks between."
            )
        harmonic = int(match["times"] or match["alone"] or 0)
        if abs(harmonic) > MAX_HARMONIC:
            self.fail(at, f"a harmonic is a whole number from -{MAX_HARMONIC} to {MAX_HARMONIC}.")
        return Particle(harmonic, region, match["column"] or "", len(match["primes"]))
