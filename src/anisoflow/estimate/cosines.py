"""The harmonics of a distribution of pairs in delta phi, whose bins start at zero."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anisoflow.estimate.series import Array

#: A fit has at least the harmonics up to this one.
FITTED_HARMONICS = 4
#: Of all pairs: below this, a bin of mixed pairs is empty.
ROUNDING = 1e-11
NO_PAIRS = "no pairs: too few tracks or events, or the detector does not cover this delta phi"
NO_FIT = "too few pairs: they do not cover three quarters of the range of delta phi"
_LEAST_COVERAGE = 0.75


def cosines(harmonics: Sequence[int], bins: int) -> Array:
    """Return cos(n delta phi) as [harmonic, bin]."""
    return np.cos(np.outer(harmonics, np.arange(bins)) * 2 * np.pi / bins)


def fit_cosines(values: Array, harmonics: Sequence[int]) -> Array:
    """Return the amplitudes of the cosines that fit the finite values along the last dimension.

    With every bin defined, the least-squares fit is the Fourier transform.
    """
    waves, defined = cosines(harmonics, values.shape[-1]), np.isfinite(values)
    covered = defined.mean(axis=-1) >= _LEAST_COVERAGE
    projections = np.where(defined, values, 0) @ waves.T
    fitted = projections / (waves**2).sum(axis=-1)
    holed = covered & ~defined.all(axis=-1)
    normal = np.einsum("ib,jb,nb->nij", waves, waves, defined[holed])
    fitted[holed] = (np.linalg.pinv(normal) @ projections[holed][..., None])[..., 0]
    return np.where(covered[..., None], fitted, np.nan)


def smearing(n: int, bins: int) -> float:
    """Return the factor by which harmonic n falls when each of the two angles is binned."""
    return float(np.sinc(n / bins) ** 2)
