"""The peak and the background of a spectrum, as functions of their parameters.

The mass is x, from 0 to 1 across the fitted range, and a density is relative to the whole spectrum.
So every parameter is of order one or less, whatever the units and the number of candidates.
"""

from __future__ import annotations

from math import comb

import numpy as np
from scipy.special import voigt_profile

from anisoflow.estimate.series import Array
from anisoflow.massfit.settings import Settings

#: The first three parameters. Those of the peak's tails follow, and then the background's.
YIELD, PEAK, WIDTH = range(3)
Limits = tuple[float, float]
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_ANY: Limits = (-np.inf, np.inf)
_POSITIVE: Limits = (0, np.inf)


def polynomials(x: Array, degree: int) -> Array:
    """Return Bernstein's as [..., term]. The end coefficients are the values at 0 and 1."""
    k, x = np.arange(degree + 1), np.asarray(x)[..., None]
    return np.array([comb(degree, i) for i in k]) * x**k * (1 - x) ** (degree - k)


class Shapes:
    """The model of a spectrum with these edges, which are masses."""

    def __init__(self, settings: Settings, edges: Array) -> None:
        self.settings, self.low, self.span = settings, edges[0], edges[-1] - edges[0]
        self.widths = np.diff(edges) / self.span
        self.centres = self.scaled(edges[:-1]) + self.widths / 2
        self._nodes = self.centres[:, None] + self.widths[:, None] * _NODES / 2
        self._weights = self.widths[:, None] * _NODE_WEIGHTS / 2
        self._first_of_background = settings.spectrum_parameters - settings.background_parameters
        self._terms = polynomials(self._nodes, settings.background_parameters - 1)
        #: The terms of the background's flow in each bin.
        self.flow_terms = polynomials(self.centres, settings.flow_degree)

    def scaled(self, mass: Array) -> Array:
        return np.asarray((mass - self.low) / self.span)

    def start(self, share: float, peak: float, width: float) -> tuple[list[float], list[Limits]]:
        """Return the parameters from which to begin, and their limits."""
        narrowest, signal = self.widths.min() / 6, self.settings.signal
        found = [
            (share, _ANY),
            (peak, (0, 1)),
            (np.clip(width, 2 * narrowest, 0.4), (narrowest, 0.5)),
        ]
        if signal == "double_gaussian":  # The wider one's share, and its width over the other's.
            found += [(0.3, (0, 0.95)), (2, (1, 5))]
        elif signal == "voigt" and not self.settings.natural_width:
            found += [(width / 2, (0, 0.5))]
        level, count = max(1 - share, 0.02), self.settings.background_parameters
        if self.settings.background == "exponential":
            found += [(level, _POSITIVE), (0, (-30, 30))]
        else:
            found += [(level, _ANY if 0 < i < count - 1 else _POSITIVE) for i in range(count)]
        return [float(value) for value, _ in found], [limits for _, limits in found]

    def _profile(self, parameters: Array, x: Array) -> Array:
        signal, width, offset = self.settings.signal, parameters[WIDTH], x - parameters[PEAK]
        if signal == "breit_wigner":
            return np.asarray(1 / (offset**2 + width**2 / 4))
        if signal == "voigt":
            natural = self.settings.natural_width
            full = natural / self.span if natural else abs(parameters[3])
            return np.asarray(voigt_profile(offset, width, full / 2))
        core = np.exp(-0.5 * (offset / width) ** 2)
        if signal == "gaussian":
            return np.asarray(core)
        share, wider = parameters[3:5]
        return np.asarray(
            (1 - share) * core + share / wider * np.exp(-0.5 * (offset / (width * wider)) ** 2)
        )

    def _background(self, parameters: Array, x: Array, terms: Array) -> Array:
        own = parameters[self._first_of_background :]
        if self.settings.background == "exponential":
            return np.asarray(own[0] * np.exp(own[1] * (x - 0.5)))
        return np.asarray(terms @ own)

    def in_bins(self, parameters: Array) -> tuple[Array, Array]:
        """Return the shares of the signal and of the background that each bin holds."""
        peak = (self._profile(parameters, self._nodes) * self._weights).sum(axis=1)
        background = self._background(parameters, self._nodes, self._terms) * self._weights
        return parameters[YIELD] * peak / max(peak.sum(), 1e-300), background.sum(axis=1)

    def at(self, parameters: Array, x: Array) -> tuple[Array, Array]:
        """Return the densities of the signal and of the background."""
        area = (self._profile(parameters, self._nodes) * self._weights).sum()
        terms = polynomials(x, self.settings.background_parameters - 1)
        signal = parameters[YIELD] * self._profile(parameters, x) / area
        return signal, self._background(parameters, x, terms)

    def highest_peak(self, shares: Array) -> tuple[float, float, float]:
        """Return the share, place and sigma of the Gaussian that stands out most from the rest.

        What the settings give of those is not looked for.
        """
        peak, width = self.settings.peak, self.settings.width
        places = self.centres[1:-1] if peak is None else self.scaled(np.array([peak]))
        sigmas = np.geomspace(self.widths.min() / 2, 0.15, 7)
        place, sigma = map(np.ravel, np.meshgrid(places, [width / self.span] if width else sigmas))
        bumps = np.exp(-0.5 * ((self.centres[:, None] - place) / sigma) ** 2) * self.widths[:, None]
        bumps /= bumps.sum(axis=0).clip(1e-300)
        weight = 1 / np.sqrt(shares.clip(0) + 0.3 * self.widths)
        smooth = polynomials(self.centres, 2) * (self.widths * weight)[:, None]
        bumps *= weight[:, None]
        bumps -= smooth @ np.linalg.lstsq(smooth, bumps)[0]
        overlap, norm = (shares * weight) @ bumps, (bumps**2).sum(axis=0).clip(1e-300)
        best = np.argmax(overlap / np.sqrt(norm))
        return float(np.clip(overlap[best] / norm[best], 1e-3, 1)), place[best], sigma[best]
