"""The simultaneous fit of one spectrum and its v(mass), and how its results follow their bins.

The cost is the spectrum's Poisson deviance plus the chi^2 of the flow. For a given spectrum the
flow is linear in its parameters, so those are solved for at each step, and Minuit moves the others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from iminuit import Minuit
from scipy.special import xlogy

from anisoflow.estimate.series import Array
from anisoflow.massfit.shapes import PEAK, WIDTH, YIELD, Limits, Shapes, polynomials

LEAST_SIGNIFICANCE = 3
_STEP = 1e-6
_NO_PEAK = f"no peak of {LEAST_SIGNIFICANCE} standard deviations in the spectrum of mass"
_NOT_CONVERGED = "the mass fit did not converge: give peak and width, or choose simpler shapes"
_TOO_FEW = "too few candidates for the mass fit"


class Binned(NamedTuple):
    """Values in the bins of mass, and their deviations as [subsample, bin]."""

    value: Array
    deviations: Array


class NoFitError(Exception):
    """Its message is the reason for a NaN."""


@dataclass
class Fit:
    """Its results: the flow of signal and of background, and the peak's place, width and yield."""

    #: Those of the spectrum, and then the signal's flow and the coefficients of the background's.
    parameters: Array
    results: Binned
    #: The errors by which the bins were weighted; for the flow, NaN where a bin was not used.
    spectrum_error: Array
    flow_error: Array
    #: Of the spectrum, and of the flow.
    chi2: tuple[float, float]
    ndf: tuple[int, int]
    significance: float


def fit(shapes: Shapes, spectrum: Binned, flow: Binned) -> Fit:
    """Raise ``NoFitError`` if there is nothing to report."""
    total, known = spectrum.value.sum(), np.isfinite(flow.value + flow.deviations.sum(axis=0))
    known &= spectrum.value > 0
    if total <= 0 or known.sum() < shapes.flow_terms.shape[1] + 3:
        raise NoFitError(_TOO_FEW)
    moved = np.nan_to_num(spectrum.deviations)
    groups = max(int(moved.any(axis=1).sum()), 2)
    # A replica lacks one subsample, so its shares are of a smaller total.
    shares = Binned(spectrum.value / total, moved / (total * (1 - 1 / groups)))
    flow = Binned(*(np.where(known, part, 0) for part in flow))
    start, limits, unit, significance = _fit_spectrum(
        shapes, shares.value.tobytes(), shares.deviations.tobytes()
    )
    signal = shapes.in_bins(start)[0]
    if signal[known].sum() < signal.sum() / 2:
        raise NoFitError("the flow is undefined under the peak")

    # A bin's own jackknife error is too noisy to weight it, so all bins give one variance.
    weight = np.where(known, shares.value, 0)
    variance = _variance(flow.deviations, _flow_terms(shapes, start), weight, 1.0 * known)
    if not variance > 0:
        raise NoFitError("the flow has no error by which to fit it")
    root = np.sqrt(weight / variance)
    # Without any background its flow is free. This holds it, with a hundredth of one candidate.
    hold = np.eye(shapes.flow_terms.shape[1] + 1)[1:] * np.sqrt(unit / variance) / 10
    wanted = np.append(flow.value * root, hold.sum(axis=1) * np.average(flow.value, weights=weight))

    def solved(parameters: Array) -> tuple[Array, float, float]:
        signal, background = shapes.in_bins(parameters)
        terms = np.vstack([_terms_from(shapes, signal, background) * root[:, None], hold])
        coefficients = np.linalg.lstsq(terms, wanted)[0]
        of_flow = ((terms @ coefficients - wanted) ** 2).sum()
        return coefficients, _deviance(shares.value, signal + background) / unit, of_flow

    best = _minimum(lambda parameters: sum(solved(parameters)[1:]), start, limits, unit)
    _require_a_peak(shapes, best)
    coefficients, *chi2 = solved(best)
    parameters, count = np.append(best, coefficients), len(best)

    def model(p: Array) -> Array:
        return np.append(sum(shapes.in_bins(p[:count])), _flow_terms(shapes, p[:count]) @ p[count:])

    def results(p: Array) -> Array:
        background = polynomials(p[PEAK], shapes.settings.flow_degree) @ p[count + 1 :]
        place, width = shapes.low + p[PEAK] * shapes.span, p[WIDTH] * shapes.span
        return np.array([p[count], background, place, width, p[YIELD] * total])

    # To first order the results are linear in the bins, so each subsample moves them as it moves
    # those. That carries every correlation, and the reference flow's error with it.
    expected = np.add(*shapes.in_bins(best))
    spread = np.sqrt(unit * np.maximum(expected, unit / 10))
    roots = np.append(1 / spread, root)
    terms = [_slopes(model, parameters) * roots[:, None], np.pad(hold, ((0, 0), (count, 0)))]
    response = _inverse(np.vstack(terms))[:, : len(roots)] * roots
    moved = np.hstack([shares.deviations, flow.deviations]) @ response.T
    # A bin that expects less than one candidate adds about this much to the deviance.
    counted = np.minimum(1.5 * np.sqrt(expected.clip(0) / unit), 1).sum()
    ndf = round(counted) - count, known.sum() - len(coefficients)
    return Fit(
        parameters,
        Binned(results(parameters), moved @ _slopes(results, parameters).T),
        np.sqrt(unit * np.abs(shares.value)) * total,
        1 / np.where(known, root, np.nan),
        (chi2[0], chi2[1]),
        (max(int(ndf[0]), 0), int(ndf[1])),
        significance,
    )


@lru_cache(maxsize=512)
def _fit_spectrum(
    shapes: Shapes, values: bytes, deviations: bytes
) -> tuple[Array, list[Limits], float, float]:
    """Return the parameters and their limits, one candidate's share, and the peak's significance.

    Several results have one spectrum. A bin's variance is its share times one candidate's, which is
    measured from the subsamples, since candidates may have weights.
    """
    shares = np.frombuffer(values)
    moved = np.frombuffer(deviations).reshape(-1, len(shares))
    filled = 1.0 * (shares != 0)
    unit = _variance(moved, shares[:, None], filled, np.abs(shares))
    if not 0 < unit < 0.1:
        raise NoFitError(_TOO_FEW)
    start, limits = shapes.start(*shapes.highest_peak(shares))

    def model(parameters: Array) -> Array:
        return np.add(*shapes.in_bins(parameters))

    best = _minimum(lambda p: _deviance(shares, model(p)) / unit, np.array(start), limits, unit)
    weight, slopes = 1 / np.maximum(model(best), unit / 10), _slopes(model, best)
    unit = _variance(moved, slopes, weight, weight * np.abs(shares))
    response = _inverse(slopes * np.sqrt(weight)[:, None])
    error = np.sqrt(unit * (response[YIELD] ** 2).sum())
    if not best[YIELD] > LEAST_SIGNIFICANCE * error > 0:
        raise NoFitError(_NO_PEAK)
    _require_a_peak(shapes, best)
    return best, limits, unit, best[YIELD] / error


def _require_a_peak(shapes: Shapes, parameters: Array) -> None:
    signal = shapes.in_bins(parameters)[0]
    high = signal / shapes.widths > (signal / shapes.widths).max() / 2
    if parameters[YIELD] <= 0:
        raise NoFitError(_NO_PEAK)
    if high[0] or high[-1] or shapes.widths[high].sum() > 0.5:
        raise NoFitError("the fitted peak has no background on one side: fit a wider range of mass")
    if signal.max() > 0.95 * signal.sum():
        raise NoFitError("the fitted peak lies within one bin: use finer bins of mass")


def _deviance(observed: Array, expected: Array) -> float:
    """Twice the log of Poisson's likelihood ratio. It goes on rising where a model is negative."""
    positive = np.maximum(np.abs(expected), 1e-12)
    terms = positive - observed + xlogy(observed, np.abs(observed) / positive)
    return float(2 * terms.sum() + 1e3 * (np.minimum(expected, 0) ** 2).sum() * len(expected))


def _terms_from(shapes: Shapes, signal: Array, background: Array) -> Array:
    """Return what each parameter of the flow is multiplied by, as [bin, parameter]."""
    purity = signal / np.maximum(signal + np.maximum(background, 0), 1e-300)
    purity = purity.clip(-10, 1)[:, None]
    return np.hstack([purity, (1 - purity) * shapes.flow_terms])


def _flow_terms(shapes: Shapes, parameters: Array) -> Array:
    return _terms_from(shapes, *shapes.in_bins(parameters))


def _minimum(
    cost: Callable[[Array], float], start: Array, limits: Sequence[Limits], unit: float
) -> Array:
    inside = [
        np.clip(x, low + 1e-4, high - 1e-4) for x, (low, high) in zip(start, limits, strict=True)
    ]
    minuit = Minuit(cost, np.array(inside))
    minuit.limits = limits
    minuit.errors = np.sqrt(unit) * np.where(np.isin(range(len(start)), (PEAK, WIDTH)), 0.1, 1)
    found = minuit.migrad(ncall=3000, iterate=3).fmin
    if found is None or found.has_reached_call_limit or not found.edm < 0.01:
        raise NoFitError(_NOT_CONVERGED)
    return np.array(minuit.values)


def _slopes(function: Callable[[Array], Array], point: Array) -> Array:
    """Return the derivatives as [result, parameter]."""
    here = function(point)
    return np.transpose([(function(point + d) - here) / _STEP for d in _STEP * np.eye(len(point))])


def _inverse(terms: Array) -> Array:
    """Solve least squares for any right side. A parameter that changes nothing stays."""
    norms = np.linalg.norm(terms, axis=0)
    scale = 1 / np.where(norms > 1e-7 * norms.max(), norms, np.inf)
    return np.asarray(scale[:, None] * np.linalg.pinv(terms * scale, rcond=1e-4))


def _variance(deviations: Array, terms: Array, weight: Array, expected: Array) -> float:
    """Return the factor by which the weighted variances of the bins exceed those ``expected``.

    What moves the bins along the model's ``terms`` is common to them, and is left out.
    """
    root = np.sqrt(weight)
    fitted = terms * root[:, None] @ _inverse(terms * root[:, None])
    residuals = deviations * root - deviations * root @ fitted.T
    freedom = ((1 - np.diagonal(fitted)) * expected).sum()
    return float((residuals**2).sum() / freedom) if freedom > 1e-9 else np.nan
