"""Warnings for a treatment of the acceptance that does not suit the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anisoflow.errors import AcceptanceWarning, warn
from anisoflow.estimate import jackknife
from anisoflow.estimate.detector import fourier_at
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.estimate.series import Array

UNEVEN = 0.1  # the paper's bound on |a_p|, at the end of Appendix C 1
_SIGMAS = 4
NOTICEABLE = 0.02  # as a share of c{2}


def _noise(sample: Sample, means: Array, scale: Array | float = 1) -> Array:
    """Return the error of means of exp(i p phi), which few subsamples could make too small."""
    floor = scale * np.sqrt(ratio(1, sample.total("tracks")))
    return np.maximum(jackknife.error(means, sample.used[..., None]), floor[..., None])


def _significant(sample: Sample, means: Array) -> Array:
    """Return the sizes of the means, as [*event bins, p], with 0 for those within the noise."""
    size = np.abs(means[0])
    return np.where(size > _SIGMAS * _noise(sample, means), size, 0)


def unevenness(
    sample: Sample, n: int, azimuth: Array, moments: Array
) -> tuple[Array, Array, Array]:
    """Return the significant |a_p|, the share of c{2} due to a_n, and if the plane looks fixed.

    ``azimuth`` has the replicas of the mean of exp(i p phi), and ``moments`` those of the full g.
    """
    fourier = _significant(sample, azimuth)[..., : 2 * n + 1]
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
    return fourier, share, fixed_plane


def check_uncorrected(
    sample: Sample, n: int, azimuth: Array, moments: Array, *, uniform: bool
) -> None:
    """Warn if "uniform" or "subtract" would give a wrong v_n."""
    fourier, share, fixed_plane = unevenness(sample, n, azimuth, moments)
    if uniform:
        odd = [p for p in range(1, 2 * n, 2) if p != n]
        lopsided = (fourier[..., odd] > UNEVEN).any(axis=-1)
        if ((share > NOTICEABLE) & (lopsided | ~fixed_plane)).any():
            warn(
                f"The mean of exp({n} i phi) is not zero, and acceptance='uniform' counts that as "
                f"flow: it makes up {min(np.nanmax(share), 1):.0%} of c{n}{{2}}. Unless the "
                "reaction plane is the same in every event, use 'subtract' or 'correct'.",
                AcceptanceWarning,
            )
        return
    if fixed_plane.any():
        warn(
            f"acceptance='subtract' removes {min(np.nanmax(share), 1):.0%} of c{n}{{2}}. If the "
            "reaction plane is the same in every event, as in much model output, that is the flow "
            "itself: use acceptance='uniform'. For a real detector it is right to remove it.",
            AcceptanceWarning,
        )
    if (fourier > UNEVEN).any():
        p = np.unravel_index(fourier.argmax(), fourier.shape)[-1]
        warn(
            f"The acceptance is uneven: its Fourier coefficient |a_{p}| is {fourier.max():.2f}, "
            f"above {UNEVEN}, so acceptance='subtract' leaves v{n} biased. "
            "Use acceptance='correct'.",
            AcceptanceWarning,
        )


def check_mixing(
    sample: Sample, n: int, booked: Sequence[int], fourier: Array, *, measured: bool
) -> list[str]:
    """Warn of a lower harmonic that the detector mixes into v_n and that was not booked.

    Higher ones are usually small, and there is always another: return a note about those.
    """
    b = fourier[0]
    if measured:
        b = np.where(_significant(sample, fourier) > 0, b, 0)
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
