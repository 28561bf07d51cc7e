"""How well a flow vector finds the reaction plane, where it scatters as a Gaussian.

chi is the paper's v sqrt(M) (Ollitrault, Phys. Rev. D 48, 1132).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from anisoflow.estimate.series import Array

_LARGEST_CHI = 1e4
_BISECTIONS = 64
_MOST_FOURIER_TERMS = 500


def resolution(chi: ArrayLike, k: int = 1) -> Array:
    """Return <cos k n (Psi_n - Psi_R)>."""
    chi = np.asarray(chi)
    bessel = special.ive((k - 1) / 2, chi**2 / 2) + special.ive((k + 1) / 2, chi**2 / 2)
    return np.sqrt(np.pi) / 2 * chi * bessel


def chi_squared(resolution_squared: Array) -> Array:
    """Invert :func:`resolution`. The sign is kept, so that a replica may pass through zero."""
    wanted = np.sqrt(np.abs(resolution_squared))
    low, high = np.zeros_like(wanted), np.full_like(wanted, _LARGEST_CHI)
    for _ in range(_BISECTIONS):
        chi = (low + high) / 2
        below = (
            np.sqrt(np.pi) / 2 * chi * (special.i0e(chi**2 / 2) + special.i1e(chi**2 / 2)) < wanted
        )
        low, high = np.where(below, chi, low), np.where(below, high, chi)
    return np.sign(resolution_squared) * high**2


def mean_direction(mean: Array, variance: Array, squeeze: Array) -> Array:
    """Return <Q / |Q|> for a Gaussian Q, given <|dQ|^2> and <dQ^2>.

    1 / |Q| is an integral over t of exp(-t^2 |Q|^2), whose mean is known.
    """
    turn = np.exp(0.5j * np.angle(squeeze))
    along = mean * turn.conj()
    unit = np.abs(mean) ** 2 + variance
    widths = [(variance + sign * np.abs(squeeze)).clip(0) / unit for sign in (1, -1)]
    x, y = along.real / np.sqrt(unit), along.imag / np.sqrt(unit)
    total = np.zeros(along.shape, dtype=complex)
    for node, weight in zip(*np.polynomial.legendre.leggauss(20), strict=True):
        t2 = np.tan(np.pi / 4 * (node + 1)) ** 2
        gx, gy = (1 / (1 + t2 * width) for width in widths)
        density = weight * (1 + t2) * np.sqrt(gx * gy) * np.exp(-t2 * (gx * x**2 + gy * y**2))
        total += density * (gx * x + 1j * gy * y)
    return np.asarray(np.sqrt(np.pi) / 2 * total * turn)


def angle_density(chi_a: Array, chi_b: Array, edges: Array) -> Array:
    """Return the mean density of |n (Psi_a - Psi_b)| in each bin, if flow alone correlates them.

    The planes scatter independently, so its Fourier coefficients are their resolutions' product.
    """
    # The k-th resolution falls as exp(-k^2 / 4 chi^2).
    largest = np.nan_to_num(np.minimum(chi_a, chi_b)).max(initial=0)
    density = np.ones((*np.shape(chi_a), len(edges) - 1))
    for k in range(1, min(int(10 * largest) + 12, _MOST_FOURIER_TERMS)):
        mean_cosine = np.diff(np.sin(k * edges)) / (k * np.diff(edges))
        density += 2 * (resolution(chi_a, k) * resolution(chi_b, k))[..., None] * mean_cosine
    return density / np.pi
