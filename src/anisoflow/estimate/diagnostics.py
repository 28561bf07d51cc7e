"""Warnings for a treatment of the acceptance that does not suit the data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anisoflow.errors import AcceptanceWarning, warn
from anisoflow.estimate import jackknife
from anisoflow.estimate.detector import fourier_at
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.series import Array

UNEVEN = 0.1  # the paper's bound on |a_p|, at the end of Appendix C 1
_SIGMAS = 4
CORRECT = "Use acceptance='correct'."
NOTICEABLE = 0.02  # as a share of c{2}


def _noise(sample: Sample, means: Array, scale: Array | float = 1) -> Array:
    """Return the error of means of exp(i p phi), which few subsamples could make too small."""
    floor = scale * np.sqrt(ratio(1, sample.total("tracks")))
    return np.maximum(jackknife.error(means, sample.used[..., None]), floor[..., None])


def significant(sample: Sample, means: Array) -> Array:
    """Return the sizes of the means, as [*event bins, p], with 0 for those within the noise."""
    size = np.abs(means[0])
    return np.where(size > _SIGMAS * _noise(sample, means), size, 0)


class Unevenness(NamedTuple):
    """What an uneven detector, or a fixed reaction plane, does to one harmonic."""

    fourier: Array
    """The significant |a_p|."""
    share: Array
    """The share of c{2} that is due to a_n."""
    fixed_plane: Array


def unevenness(sample: Sample, n: int, azimuth: Array, moments: Array) -> Unevenness:
    """Measure that for harmonic n.

    ``azimuth`` has the replicas of the mean of exp(i p phi), and ``moments`` those of the full g.
    """
    fourier = significant(sample, azimuth)[..., : 2 * n + 1]
    fourier[..., 0] = 0
    single = moments[..., 1, :1]
    offset = (moments[0, ..., 1, 0] * moments[0, ..., 0, 1]).real
    scale = np.sqrt(ratio(sample.total("square_weight").max(-1), sample.total("weighted_tracks")))
    noise = np.nan_to_num(_noise(sample, single, scale)[..., 0], nan=np.inf, posinf=np.inf)
    offset = np.where(np.abs(single[0, ..., 0]) > _SIGMAS * noise, offset, 0)
    share = ratio(offset, np.abs(moments[0, ..., 1, 1].real))
    # Models put the plane along x or y, which leaves the mean real; a detector seldom does.
    aligned = np.abs(single[0, ..., 0].imag) < _SIGMAS * noise
    # No flow reaches 1/2, where 1 + 2 v cos(n phi) would turn negative.
    fixed_plane = (share > np.where(aligned, 0.2, 0.5)) & (fourier[..., n] < 0.5)
    return Unevenness(fourier, share, fixed_plane)


def check_uncorrected(
    found: Unevenness,
    n: int,
    *,
    uniform: bool,
    method: str = "",
    bound: float = UNEVEN,
    remedy: str = CORRECT,
) -> None:
    """Warn if "uniform" or "subtract" would give a wrong v_n. The method bears a ``bound``."""
    fourier, share, fixed_plane = found
    opening, choice = f"{method}: " * bool(method), "uniform" if uniform else "subtract"
    if not uniform and fixed_plane.any():
        warn(
            f"{opening}acceptance='subtract' removes {min(np.nanmax(share), 1):.0%} of c{n}{{2}}. "
            "If the reaction plane is the same in every event, as in much model output, that is "
            "the flow itself: use acceptance='uniform', and no recentring. For a real detector it "
            "is right to remove it.",
            AcceptanceWarning,
        )
    if uniform and ((share > NOTICEABLE) & ~fixed_plane).any():
        warn(
            f"{opening}The mean of exp({n} i phi) is not zero, and acceptance='uniform' counts "
            f"that as flow: it makes up {min(np.nanmax(share), 1):.0%} of c{n}{{2}}. Unless the "
            "reaction plane is the same in every event, use acceptance='subtract'.",
            AcceptanceWarning,
        )
    if uniform:
        # With a fixed plane the multiples of n are flow, so only the others show the detector.
        flowing = fixed_plane[..., None] & (np.arange(fourier.shape[-1]) % n == 0)
        fourier = np.where(flowing, 0, fourier)
    if (fourier > bound).any():
        p = np.unravel_index(fourier.argmax(), fourier.shape)[-1]
        warn(
            f"{opening}The acceptance is uneven: its Fourier coefficient |a_{p}| is "
            f"{fourier.max():.2f}, above {bound}, so acceptance='{choice}' leaves v{n} biased. "
            + remedy,
            AcceptanceWarning,
        )


def flow_weight_notes(sample: Sample) -> list[str]:
    note = "Flow weights were used: the reference flow is <f cos n(phi - Psi)>."
    return [note] if sample.total("flow_weighted").any() else []


def check_corrected(
    sample: Sample, n: int, booked: Sequence[int], fourier: Array, *, measured: bool
) -> list[str]:
    """Warn of what the correction wrongly assumes, from replicas of b_p by side. Return notes.

    A harmonic that the detector mixes into v_n, and that was not booked, gets a warning if it is
    a lower one. Higher ones are usually small, and there is always another: they get a note.
    """
    if "multiplicity" in (axis.name for axis in sample.event_axes):
        warn(
            "The acceptance correction assumes that events are classed by another detector. "
            "Bins of this one's multiplicity favour some reaction planes, and bias it.",
            AcceptanceWarning,
        )
    sides = np.moveaxis(fourier, -2, 0)
    b = np.array(
        [np.where(significant(sample, x) > 0, x[0], 0) if measured else x[0] for x in sides]
    )
    q = np.arange(1, b.shape[-1] + 2)

    def leak(sign: int) -> Array:
        """Return |a_(n+q) - a_n a_q|^2, as in Eq. ``c2accv2``."""
        return np.abs(fourier_at(b, n + sign * q) - b[..., n, None] * fourier_at(b, sign * q)) ** 2

    response = leak(1) + leak(-1)
    relative = np.nan_to_num(ratio(response, response[..., n - 1, None])).reshape(-1, len(q))
    mixed = [p for p in q[relative.max(axis=0, initial=0) > NOTICEABLE].tolist() if p not in booked]
    if lower := [p for p in mixed if p <= max(2, n)]:
        warn(
            f"This detector mixes {_listed(lower)} into v{n}, and the correction takes a harmonic "
            f"that was not booked as zero. If it is not, add {lower} to `harmonics`.",
            AcceptanceWarning,
        )
    if not mixed:
        return []
    return [f"The detector mixes {_listed(mixed)} into v{n}: not booked, so taken as zero."]


def _listed(harmonics: Sequence[int]) -> str:
    return ", ".join(f"v{p}" for p in harmonics)
