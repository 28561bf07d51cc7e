"""The acceptance correction of correlators over regions.

A region's sum of exp(i n phi) is linear in the event's flow: the sum over q of b_(n-q) V_q. A joint
cumulant is linear in each factor. So the measured cumulants of some tracks are a known mixture of
the true ones, however the flow fluctuates, and a linear system undoes that.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from anisoflow.errors import AcceptanceWarning, warn
from anisoflow.estimate.acceptance import Acceptance, UncorrectableError, corrects, described
from anisoflow.estimate.diagnostics import UNEVEN, check_corrected, significant
from anisoflow.estimate.inversion import solve_linear
from anisoflow.estimate.sample import ratio
from anisoflow.estimate.survey import follows_the_plane, require_whole
from anisoflow.methods.correlator_sums import CorrelatorSums
from anisoflow.methods.leaks import ELLIPTIC
from anisoflow.methods.moments import CorrelatorMoments, joint_cumulant
from anisoflow.methods.notation import (
    Correlator,
    Particle,
    conjugate,
    ordered,
    primes,
    spelled,
    splits,
    weights,
)
from anisoflow.tracks.flat import Array

_REMEMBERED = (
    *("_measured", "_detected", "_true", "_true_mean", "_unmixed"),
    *("_yield", "_covariance", "_mixture", "_modes", "_fourier"),
)


def moments_of(sums: CorrelatorSums, acceptance: Any) -> CorrelatorMoments:
    """Return the moments as they were measured, or corrected if ``acceptance`` asks for that."""
    return (
        CorrectedMoments(sums, described(acceptance))
        if corrects(acceptance)
        else CorrelatorMoments(sums)
    )


def _is_isotropic(part: Correlator) -> bool:
    return sum(p.harmonic for p in part) == 0


def _tracks(part: Correlator) -> tuple[tuple[str, int], ...]:
    return tuple(sorted((p.region, p.primes) for p in part))


def _in_any_bins(part: Correlator) -> Iterator[Correlator]:
    """Either bin of a pair has all that one bin has, and a matrix has a diagonal and a mirror."""
    choices = [(1, 1), (2, 2), (1, 2), (2, 1)][: 2 ** len(primes(part))]
    for bins in choices:
        yield ordered(p._replace(primes=(0, *bins)[p.primes]) for p in part)


class CorrectedMoments(CorrelatorMoments):
    """Means and cumulants as a perfect detector would give them. Planes are taken as perfect."""

    def __init__(self, sums: CorrelatorSums, given: Acceptance | None, rounds: int = 2) -> None:
        """The yields' correlations need the flow, and it needs them: that takes ``rounds``."""
        super().__init__(sums)
        self._given, self._survey, self._rounds = given, sums._survey(), rounds
        require_whole(self._survey, self.sample)
        #: Where events count by their tuples, so that the sums are linear and not their ratios.
        self._counted = self._in_all_bins(follows_the_plane(self.sample) & (not sums._by_event))
        for name in _REMEMBERED:
            setattr(self, name, cache(getattr(self, name)))
        self._cumulant: Callable[[Correlator], Array] = joint_cumulant(self._detected)

    def _in_all_bins(self, by_event_bin: Array) -> Array:
        return np.reshape(by_event_bin, np.shape(by_event_bin) + (1,) * 2 * self._depth)

    def _stored(self, part: Correlator) -> Array | None:
        if (sums := super()._stored(part)) is not None or len(primes(part)) == 2:
            return sums
        return self._among(self._sums._surveyed[len(primes(part))], self._survey, part)

    def mean(self, *pooled: Correlator) -> Array:
        self._check(pooled)
        means = [self._true_mean(part) + 0 * self._measured(part) for part in pooled]
        if len(pooled) == 1:
            return np.asarray(means[0])
        tuples = [self.tuples(part) for part in pooled]
        total = sum(np.where(n == 0, 0, n * x) for n, x in zip(tuples, means, strict=True))
        return ratio(total, sum(tuples))

    def cumulant(self, correlator: Correlator, *, uniform: bool) -> Array:
        self._check([correlator])
        return np.asarray(self._true(correlator) + 0 * self._measured(correlator))

    def _check(self, correlators: Any) -> None:
        whole = self.sample.event("azimuth")
        b = ratio(whole, whole[..., :1].real)[..., None, :]
        booked = sorted(self._sums._leaking)
        particles = (p for part in correlators for p in part if p.region not in self._sums._planes)
        for n in {abs(p.harmonic) for p in particles} - {0}:
            notes = check_corrected(self.sample, n, booked, b, measured=True)
            self.notes += [note for note in notes if note not in self.notes]
        for part in correlators:
            if (lack := self._left_in(part)) and self._unevenness(part) > UNEVEN:
                note = f"The acceptance correction is only partial for {lack}"
                warn(note, AcceptanceWarning)
                self.notes += [note] * (note not in self.notes)

    def _left_in(self, part: Correlator) -> str:
        """Say what the booked correlators cannot take out of this one."""
        flow = sorted(p.harmonic for p in part if p.harmonic)
        toy = "Estimate what is left with a toy that has your detector."
        if any(p.column and p.region not in self._sums._planes for p in part):
            if len(part) > 3:
                return f"four or more factors with a value such as pT among them. {toy}"
            if len(part) == 3 and self._sums._by_event:
                return "three factors with a value such as pT among them. Use estimator='tuples'."
        if len(flow) > 4 and flow != sorted(-n for n in flow):
            return f"five or more particles whose harmonics do not cancel in pairs. {toy}"
        if len(primes(part)) == 2 and len(flow) == 2:
            lacking = self._sums._leaking - {abs(x[0].harmonic) for x in self._alike(part)}
            if lacking:
                return (
                    f"a matrix of two bins, whose harmonics {sorted(lacking)} are taken as zero. "
                    "Book the same matrix for those."
                )
        return ""

    def _unevenness(self, part: Correlator) -> float:
        """Return the largest significant Fourier coefficient of its regions' reference tracks."""
        if self._given is not None:
            return float(np.abs(self._given.coefficients(2 * ELLIPTIC)[1:]).max())
        whole = self.sample.event("azimuth")
        means = [ratio(whole[..., 1:], whole[..., :1].real)]
        for p in (p for p in part if not p.primes and p.region not in self._sums._planes):
            means.append(self._fourier(p, ELLIPTIC).reshape(*whole.shape[:-1], 1))
        return float(significant(self.sample, np.concatenate(means, axis=-1)).max(initial=0))

    def _measured(self, part: Correlator) -> Array:
        return CorrelatorMoments.mean(self, part)

    def _detected(self, part: Correlator) -> Array:
        """Return the mean of a product of the regions' sums, each over its mean yield."""
        return self._measured(part) * (self._yield(weights(part)) if self._rounds else 1)

    def _yield(self, tracks: Correlator) -> Any:
        """Return the mean product of their relative yields, which follow the planes."""
        if len(tracks) < 2 or not self._counted.any():
            return 1.0
        return self._yield(tracks[1:]) + sum(
            n * self._counted * self._rough._covariance((tracks[0], *a)) * self._yield(rest)
            for a, rest, n in splits(tracks[1:])
            if len(a) in (1, 2)
        )

    @cached_property
    def _rough(self) -> CorrectedMoments:
        return CorrectedMoments(self._sums, self._given, self._rounds - 1)

    def _covariance(self, yields: Correlator) -> Any:
        """Return the joint cumulant of some yields, which the same tracks' flow makes."""
        flows = [x for x in self._alike(yields) if all(p.harmonic and not p.column for p in x)]
        terms = (self._response(yields, x, self._linear) * self._true(x) for x in flows)
        return sum(np.nan_to_num(term) for term in terms)

    def _true_mean(self, part: Correlator) -> Any:
        if not part or not _is_isotropic(part):
            return float(not part)
        blocks = (split for split in splits(part[1:]) if _is_isotropic(split[1]))
        return sum(n * self._true((part[0], *a)) * self._true_mean(rest) for a, rest, n in blocks)

    def _true(self, part: Correlator) -> Any:
        """Return the joint cumulant that a perfect detector would give."""
        if not _is_isotropic(part) or (len(part) > 1 and part == weights(part)):
            return 0.0
        if len(part) == 1:
            return self._measured(part).real
        alike = tuple(sorted(x for x in self._alike(part) if x != weights(x)))
        self._refuse_unsupported(part, alike)
        return self._unmixed(alike)[..., alike.index(part)]

    def _unmixed(self, alike: tuple[Correlator, ...]) -> Array:
        measured = [self._cumulant(x).real for x in alike]
        matrix = [self._response(x, y, self._coefficient) for x in alike for y in alike]
        stacked = np.stack(np.broadcast_arrays(*measured, *matrix), axis=-1)
        square = stacked[..., len(alike) :].reshape(*stacked.shape[:-1], len(alike), len(alike))
        return solve_linear(square, stacked[..., : len(alike)])

    def _refuse_unsupported(self, part: Correlator, alike: tuple[Correlator, ...]) -> None:
        flow = [p for p in part if p.harmonic and p.region not in self._sums._planes]
        if self._sums._by_event and len(flow) > 1 and len(flow) % 2:
            raise UncorrectableError(
                f"{spelled(part)} has an odd number of harmonics, and can be corrected for the "
                "acceptance only with estimator='tuples'."
            )
        if len(part) == len(flow) == 2 and not any(abs(x[0].harmonic) == ELLIPTIC for x in alike):
            needed = ordered(p._replace(harmonic=q) for p, q in zip(part, (2, -2), strict=True))
            raise UncorrectableError(
                f"An uneven detector mixes v2 into {spelled(part)}. To correct that, book "
                f"the same for harmonic 2 too, as in {spelled(needed)}."
            )

    def _modes(self, part: Correlator) -> Correlator:
        """Return what a part measures, whichever tracks it takes. Their flow is taken as alike."""
        planes = self._sums._planes
        return ordered(
            p if p.region in planes else Particle(p.harmonic, "", p.column) for p in part
        )

    @cached_property
    def _isotropic(self) -> dict[tuple[tuple[str, int], ...], list[Correlator]]:
        """The parts that are there, and their conjugates, by the tracks that they take."""
        found: dict[Any, list[Correlator]] = defaultdict(list)
        for kind in (*self._sums._parts, *self._sums._surveyed):
            for part in filter(_is_isotropic, kind):
                for same in _in_any_bins(part):
                    found[_tracks(same)] += [same, conjugate(same)]
        return found

    def _alike(self, part: Correlator) -> list[Correlator]:
        """Return the part, and of those on the same tracks one for each other thing measured."""
        found = self._isotropic.get(_tracks(part), [])

        def pattern(x: Correlator) -> Counter[Particle]:
            return Counter(p._replace(harmonic=int(np.sign(p.harmonic))) for p in x)

        chosen: dict[Correlator, Correlator] = {}
        for x in (part, *sorted(found, key=lambda x: (pattern(x) - pattern(part)).total())):
            chosen.setdefault(max(self._modes(x), self._modes(conjugate(x))), x)
        return list(chosen.values())

    def _response(self, part: Correlator, source: Correlator, coefficient: Any) -> Any:
        """Return how much of the true cumulant of ``source`` the measured one of ``part`` has."""
        both = {self._modes(source), self._modes(conjugate(source))}
        return np.real(sum(self._mixture(part, x, coefficient, len(part) < 4) for x in both))

    def _mixture(self, part: Correlator, modes: Correlator, coefficient: Any, few: bool) -> Any:
        """Add up the ways to give each factor one of the modes."""
        if not part:
            return 1.0
        total, factor = 0.0, part[0]
        for mode in dict.fromkeys(modes):
            # Flow leaks into a value's mean only with up to three factors: only theirs are booked.
            if few or (factor.harmonic == 0) == (mode.harmonic == 0):
                at = modes.index(mode)
                rest = self._mixture(part[1:], modes[:at] + modes[at + 1 :], coefficient, few)
                total = total + coefficient(factor, mode) * rest
        return total

    def _linear(self, factor: Particle, mode: Particle) -> Any:
        """Return the slope of a region's sum by one mode of the event."""
        if mode.region or factor.region in self._sums._planes:
            return float(factor == mode)
        if mode.column != factor.column or (mode == Particle(0) and factor.harmonic):
            return 0.0
        return self._fourier(factor, factor.harmonic - mode.harmonic)

    def _coefficient(self, factor: Particle, mode: Particle) -> Any:
        """The same for what is measured, which may be that sum over the region's yield."""
        if self._counted.all() or not mode.harmonic or factor.region in self._sums._planes:
            return self._linear(factor, mode)
        (track,), counted = weights((factor,)), 1.0 * self._counted
        if self._sums._by_event:
            # An event counts only if it has such a track, which is as a yield where few have one.
            events = self._in_all_bins(self.sample.total("event_weight"))
            lacking = (1 - ratio(self.tuples((track,))[0], events)).clip(1e-12, 1 - 1e-12)
            counted = -lacking * np.log(lacking) / (1 - lacking)
        of_yield = (1 - counted) * self._measured((factor,)) * self._linear(track, mode)
        return self._linear(factor, mode) - of_yield

    def _fourier(self, factor: Particle, p: int) -> Any:
        if self._given is not None:
            detector = (self._given.poi if factor.primes else None) or self._given
            a = detector.coefficients(abs(p))[-1]
            return a if p < 0 else a.conjugate()
        return self._measured((factor._replace(harmonic=p, column=""),)) if p else 1.0
