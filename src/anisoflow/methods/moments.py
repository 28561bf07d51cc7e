"""From the sums of correlators to their means and joint cumulants, replica by replica."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from anisoflow.accumulate.binned import PAIRS, second_axis
from anisoflow.errors import AcceptanceWarning, DataWarning, InputError, warn
from anisoflow.estimate.diagnostics import UNEVEN
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.jackknife import replicas
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.methods import notation
from anisoflow.methods.base import along
from anisoflow.methods.correlator_sums import CorrelatorSums
from anisoflow.methods.notation import Correlator, conjugate, in_one_bin, primes, spelled
from anisoflow.planes.definition import REACTION_PLANE
from anisoflow.tracks.flat import Array


def joint_cumulant(moment: Callable[[Correlator], Array]) -> Callable[[Correlator], Array]:
    """Return the function that gives a part's cumulant, from that which gives its moment."""

    @cache
    def cumulant(part: Correlator) -> Array:
        # A moment is the sum, over the blocks that hold its first factor, of the block's
        # cumulant times the moment of the rest.
        blocks = (split for split in notation.splits(part[1:]) if split[1])
        lower = [ways * cumulant((part[0], *a)) * moment(rest) for a, rest, ways in blocks]
        return moment(part) - sum(lower)

    return cumulant


class CorrelatorMoments:
    """Every array is [replica, *event bins, *track bins, *second track bins].

    Those bins on which it does not depend have length 1, so that any two of them broadcast.
    """

    def __init__(self, sums: CorrelatorSums) -> None:
        self._sums, self.sample = sums, sums._sample()
        self._depth = len(self.sample.track_axes)
        self._pairs: Sample | None = None
        if PAIRS in sums._sums:
            histograms = sums._sums["events"], sums._sums[PAIRS]
            self._pairs = Sample.of(*histograms, sums._event_cell, sums._pair_cell, sums._grouping)
        #: What a reader must know of the means that have been taken so far.
        self.notes: list[str] = []

    def _stored(self, part: Correlator) -> Array | None:
        """Return the sums of a part by subsample, in its own bins, if it was booked."""
        bins = len(primes(part))
        return self._among(self._sums._parts[bins], self._pairs if bins == 2 else self.sample, part)

    @staticmethod
    def _among(
        index: dict[Correlator, int], sample: Sample | None, part: Correlator
    ) -> Array | None:
        for kept, turned in ((part, np.asarray), (conjugate(part), np.conjugate)):
            if sample and kept in index:
                cell, cells = sample.event_cell, sample.event_cells
                if primes(part):
                    cell, cells = sample.track_cell, sample.track_cells
                return turned(cell.view(cells, "correlators")[..., index[kept]])
        return None

    def _of_two_bins(self, a: notation.Particle, b: notation.Particle) -> Array | None:
        """Return the sums with ``a`` in the first bin, from a booking in either order."""
        for first, second in ((a, b), (b, a)):
            pair = notation.ordered((first._replace(primes=1), second._replace(primes=2)))
            if (sums := self._stored(pair)) is not None:
                return sums if first is a else self.transposed(sums)
        return None

    def transposed(self, array: Array) -> Array:
        """Exchange the two bins."""
        return np.moveaxis(array, range(-self._depth, 0), range(-2 * self._depth, -self._depth))

    def sums(self, part: Correlator) -> Array:
        """Return the complex sums of a part, with the subsamples in place of the replicas."""
        bins, depth = primes(part), self._depth
        binned = sorted((p for p in part if p.primes), key=lambda p: p.primes)
        sums = self._of_two_bins(*binned) if len(binned) == len(part) == 2 else None
        if sums is not None and len(bins) == 1:  # The matrix's diagonal is right in any bins.
            shape = sums.shape[: sums.ndim - depth]
            side = int(np.prod(shape[len(shape) - depth :]))
            sums = np.diagonal(sums.reshape(-1, side, side), axis1=1, axis2=2).reshape(shape)
        elif len(bins) < 2:
            sums = self._stored(in_one_bin(part))
        if sums is None:
            shown = tuple(p.harmonic for p in part) if notation.is_plain(part) else spelled(part)
            raise InputError(
                f"The correlator {shown} was not booked, nor one that contains it. Add it to "
                "`correlators` and fill again."
            )
        return np.expand_dims(sums, self._lacking(bins))

    def mean(self, *pooled: Correlator) -> Array:
        """Return the complex mean over the tuples of one correlator, or of several together."""
        total = sum(map(self.sums, pooled))
        for part in pooled:
            self._check_bins(part)
        return ratio(replicas(np.asarray(total)), sum(map(self.tuples, pooled)))

    def tuples(self, part: Correlator) -> Array:
        """Return the weight of a part's tuples."""
        return replicas(self.sums(notation.weights(part)).real)

    def _check_bins(self, part: Correlator) -> None:
        sums = self._sums
        if sums._rebins_exactly or sums._adds_up(part):
            return
        if not self.sample.total("joined_bins").any():
            return
        if sums._by_event:
            problem = "with estimator='events' each of the bins that were filled counts alike"
        elif len(part) == 2 and self._of_two_bins(*part) is not None:
            return
        else:
            problem = "its particles of interest share one of the bins that were filled"
        note = (
            f"Track bins were joined after the fill, and that does not give what a fill of the "
            f"wide bins would: {problem}. Fill with the bins that the result is to have; in a "
            'configuration, choose the method\'s own with axes = ["pt"].'
        )
        if note not in self.notes:
            self.notes.append(note)
            warn(f"{type(sums).__name__}: {note}", DataWarning)

    def check_reaction_plane(self, correlator: Correlator) -> None:
        """Warn if what is subtracted for the acceptance is the correlation with a fixed plane."""
        for p in (p for p in correlator if p.region == REACTION_PLANE and p.harmonic):
            events = self.sample.total("events")
            mean = abs(ratio(self.sums((p,)).sum(axis=0), self.tuples((p,))[0])).reshape(
                events.shape
            )
            if ((mean > UNEVEN) & (mean**2 * events > 16)).any():
                warn(
                    f"{type(self._sums).__name__}: the reaction plane prefers one direction, so "
                    "the correlation with it is taken for the detector's, and removed. For a "
                    "model with a fixed plane, use acceptance='uniform'.",
                    AcceptanceWarning,
                )

    def cumulant(self, correlator: Correlator, *, uniform: bool) -> Array:
        """Return the joint cumulant. If ``uniform``, a block with a net harmonic is zero."""
        self.sums(correlator)

        @cache
        def moment(part: Correlator) -> Any:
            return 0.0 if uniform and sum(p.harmonic for p in part) != 0 else self.mean(part)

        return joint_cumulant(moment)(correlator) + 0 * self.mean(correlator)

    def estimate(
        self, stack: Array, correlators: Sequence[Correlator], *, plain: bool = False
    ) -> Estimate:
        """Make an estimate of real replicas, over the bins on which these correlators depend.

        A ``plain`` mean, like anything of two particles, has one kind of tuples as its weights.
        """
        bins = frozenset().union(*map(primes, correlators))
        sample, stack = self.sample, np.squeeze(stack, self._lacking(bins))
        longest = max(correlators, key=len)
        reason = f"too few tracks: no event has the {len(longest)} that this correlator needs"
        if not notation.is_plain(longest):
            reason += f", {spelled(longest)}"
        if bins == {1}:
            binned = [c for c in correlators if primes(c)]
            counts = sum(self.sums(notation.weights(c)).real for c in binned)
            tuples = replicas(np.squeeze(counts, self._lacking(bins)))
            several_sizes = not plain and max(map(len, binned)) != 2
            estimate = sample.differential(stack, reason, tuples, several_sizes)
        else:
            # Events weight the bins of a matrix, in an average over classes.
            first, sample = sample.track_axes, replace(sample, track_axes=())
            for axis in (*first * (1 in bins), *map(second_axis, first * (2 in bins))):
                sample = along(sample, axis, differential=False)
            estimate = sample.integrated(stack, reason)
        return estimate.named("", "", "", self.notes)

    def _lacking(self, bins: frozenset[int]) -> tuple[int, ...]:
        """Return the dimensions of the track bins, other than these."""
        starts = ((k - 3) * self._depth for k in (1, 2) if k not in bins)
        return tuple(start + i for start in starts for i in range(self._depth))
