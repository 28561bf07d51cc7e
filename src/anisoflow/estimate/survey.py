"""The acceptance of each sub-event and with each flow weight, from the sums of a survey.

Release 0.1 had no such sums, so a survey may hold fewer events than the method's own sums do.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from anisoflow.estimate import diagnostics, jackknife
from anisoflow.estimate.acceptance import Acceptance, UncorrectableError
from anisoflow.estimate.detector import Detector
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.series import Array

_LARGEST_SHARE = 3


def follows_the_plane(sample: Sample) -> Array:
    """Whether the multiplicity varies in each event bin, as it does with the reaction plane."""
    events, tracks, squares = map(sample.total, ("populated", "tracks", "tracks_squared"))
    return ~(np.isclose(events * squares, tracks**2, 1e-13, 0) & (events > 0))


def require_whole(survey: Sample, sample: Sample) -> None:
    """Refuse a survey that lacks some of the events, whose detector may have been another."""
    events = sample.total("events").sum()
    if lacking := events - survey.total("events").sum():
        raise UncorrectableError(
            f"{lacking:.0f} of the {events:.0f} events were filled by an older anisoflow, without "
            "the sums that the acceptance correction needs here. Fill them again."
        )


@dataclass
class Survey:
    """``sums`` has the fields of ``survey_cell``, beside a method's own ``sample``."""

    sample: Sample
    sums: Sample
    harmonics: tuple[int, ...]

    @cached_property
    def _is_weighted(self) -> bool:
        return bool(self.sample.total("flow_weighted").any())

    @property
    def _sides(self) -> int:
        return self.sums.event_cell.fields["azimuth"].shape[0]

    @property
    def is_needed(self) -> bool:
        """Whether the azimuths of all reference tracks together do not describe the detector."""
        return self._is_weighted or self._sides == 2

    def _fourier(self, name: str) -> Array:
        sums = self.sums.event(name)
        return ratio(sums, sums[..., :1].real)

    @cached_property
    def scale(self) -> Array:
        """The mean size of each harmonic's flow weight, as [*event bins, harmonic]."""
        if not self._is_weighted:
            return np.ones((*self.sample.used.shape[1:], len(self.harmonics)))
        weighted = self.sums.total("weighted_azimuth")[..., 0].real.sum(axis=-2)
        return ratio(weighted, self.sums.total("azimuth")[..., :1].real.sum(axis=-2))

    def detector(self, whole: Array, given: Acceptance | None) -> Detector:
        """Return the replicas of the detector, given those of b_p for all the reference tracks."""
        weighted, events = map(self.sample.total, ("flow_weighted", "events"))
        if self._is_weighted and (weighted != events).any():
            raise UncorrectableError(
                "Only some of the events have flow weights, so no one acceptance describes them. "
                "Fill all of them alike."
            )
        if self._is_weighted or (self.is_needed and given is None):
            require_whole(self.sums, self.sample)
        b = self._fourier("azimuth") if self.is_needed else whole[..., None, :]
        if given is not None:
            b = np.broadcast_to(given.coefficients(b.shape[-1] - 1).conj(), b.shape)
        if not self._is_weighted:
            return Detector.unweighted(b, self.harmonics)

        weighted = self._fourier("weighted_azimuth")
        if given is not None:
            weighted = np.broadcast_to(b[..., None, :], weighted.shape)
        means = ratio(self.sums.event("means"), self.sums.event("azimuth")[..., :1, None].real)
        own = np.diagonal(means[..., 1:, :], axis1=-2, axis2=-1)
        shares = self._shares(means, own)
        return Detector(
            np.concatenate([b[..., None, :], weighted], axis=-2),
            ratio(own, self.scale[..., None, :]),
            np.broadcast_to(shares, (len(b), *shares.shape)),
        )

    def _shares(self, means: Array, own: Array) -> Array:
        """Compare each kind's correlation with the other side to that of the harmonic's own."""
        pairs = ratio(
            self.sums.event("pairs"), self.sums.event("pair_weight")[..., None, None, None]
        )
        pairs -= (means * own[..., ::-1, None, :].conj()).real
        usual = np.diagonal(pairs[..., 1:, :], axis1=-2, axis2=-1)[..., None, :]
        noise = np.nan_to_num(jackknife.error(usual, self.sample.used[..., None, None, None]))
        # A harmonic that is lost in its noise has no share that could be known, and needs none.
        shares = ratio(pairs[0] * usual[0], usual[0] ** 2 + noise**2)
        scales = np.insert(self.scale, 0, 1, axis=-1)
        shares *= ratio(self.scale[..., None, :], scales[..., None])[..., None, :, :]
        shares = np.nan_to_num(shares).clip(-_LARGEST_SHARE, _LARGEST_SHARE)
        return np.where(np.eye(len(self.harmonics) + 1)[:, 1:], 1, shares)

    def with_sides(self, found: diagnostics.Unevenness) -> diagnostics.Unevenness:
        """Add the sides' own unevenness, which can cancel in the whole event."""
        if self._sides == 1:
            return found
        b = self._fourier("azimuth")[..., : found.fourier.shape[-1]]
        sizes = [diagnostics.significant(self.sample, b[..., side, :]) for side in range(2)]
        fourier = np.maximum.reduce([found.fourier, *sizes])
        fourier[..., 0] = 0
        return found._replace(fourier=fourier)
