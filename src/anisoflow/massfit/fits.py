"""``af.MassFit``: one fit for each bin of a result's other axes."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from anisoflow.errors import DataWarning, InputError, StatisticsWarning, warn
from anisoflow.estimate import bins, display
from anisoflow.estimate.estimate import Estimate, Population
from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import JACKKNIFE, Uncertainty
from anisoflow.massfit.one_fit import Binned, NoFitError, fit
from anisoflow.massfit.settings import Settings
from anisoflow.massfit.shapes import Shapes
from anisoflow.massfit.spectrum import (
    RESOLUTION_NOTE,
    UNLIKE_NOTE,
    has_a_resolution,
    has_unlike_events,
    spectrum_of,
)
from anisoflow.toml_table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A fit that is less probable than this is reported as poor.
POOR = 1e-3
_POOR_NOTE = (
    "The shapes of the mass fit do not describe some bins (p < {poor:g}), which may bias the "
    "signal's {title}. Look at the fits, and try other shapes or another range."
)


class MassFit:
    """The flow of the particles in a peak, apart from that of the background under it.

    Use it for a differential result of candidates that has an axis of mass. In each bin of the
    other axes, it fits the spectrum ``S(m) + B(m)`` together with

    ``v(m) = (S(m) v_signal + B(m) v_background(m)) / (S(m) + B(m))``.

    The errors come from the jackknife subsamples, so they include that of the reference flow, and
    stay correlated with other results. A fit that fails is NaN, and ``signal.reason`` says why.

    Parameters
    ----------
    flow : Estimate
        Such as ``vn_differential(2)``. It brings its own spectrum. For wide classes of events,
        :meth:`~anisoflow.Estimate.combine` it first.
    signal : {"gaussian", "double_gaussian", "breit_wigner", "voigt"}
    background : {"pol0", ..., "pol4", "exponential"}
    flow_background : {"pol0", ..., "pol4"}
        The shapes of S, of B and of the background's flow.
    axis : str
        The name of the axis of mass.
    range : (low, high), optional
        Fit only the bins within it.
    peak, width : float, optional
        Where the fit starts. By default it starts from the spectrum's own peak.
    natural_width : float, optional
        Fixes the Breit-Wigner's full width in a Voigt peak.

    Attributes
    ----------
    signal, background : Estimate
        The flow of the signal, and that of the background at the peak.
    peak, width : Estimate
        The width is the (narrower) Gaussian's sigma, or for "breit_wigner" the full width.
    chi2, ndf, p_value : array
        Of the spectrum and the flow together. There is a warning where p is below 0.001.
    significance : array
        The signal's yield over its error. Below 3 there is no result.

    Examples
    --------
    >>> import anisoflow as af, hist
    >>> from anisoflow.simulate import ToyModel
    >>> events = ToyModel(150, v2=0.15, flat=True, decays={"signal": 3, "v2": 0.2}).sample(5000)
    >>> phis = events.candidates
    >>> flow = af.Cumulants(hist.axis.Regular(40, 0.99, 1.07, name="mass"))
    >>> _ = flow.fill(events.tracks, candidates=phis, daughters=[phis.d1, phis.d2])
    >>> fitted = af.MassFit(flow.vn_differential(2), background="pol0")
    >>> print(f"{fitted.signal.value:.1f} {fitted.peak.value:.3f}")
    0.2 1.020
    """

    #: False where the fits of other methods show whether wide bins of events do harm.
    _is_alone = True

    def __init__(
        self,
        flow: Estimate,
        *,
        signal: str = "gaussian",
        background: str = "pol1",
        flow_background: str = "pol1",
        axis: str = "mass",
        range: tuple[float, float] | None = None,
        peak: float | None = None,
        width: float | None = None,
        natural_width: float | None = None,
    ) -> None:
        given = Settings(
            signal, background, flow_background, axis, range, peak, width, natural_width
        )
        self._settings = settings = Settings.read(Table("", asdict(given)))
        spectrum = spectrum_of(flow, axis)
        position = [each.name for each in flow.axes].index(axis)
        mass, axes = flow.axes[position], flow.axes[:position] + flow.axes[position + 1 :]
        fitted = settings.bins_of(mass)
        self._flow, self._edges = flow, np.array(mass.edges[fitted.start : fitted.stop + 1])
        shapes, shape = _shapes(settings, self._edges.tobytes()), tuple(each.size for each in axes)

        def along(array: Array, index: Any) -> Array:
            last = np.moveaxis(array, position - len(flow.axes), -1)
            return np.asarray(last[(..., *index, fitted)])

        inputs = spectrum, Binned(flow._value, flow._uncertainty.responses[JACKKNIFE])
        values = np.full((5, *shape), np.nan)
        deviations = np.full((len(inputs[1].deviations), 5, *shape), np.nan)
        quality, reasons = np.full((3, *shape), np.nan), bins.no_reason(shape)
        #: All that a drawing of each fit needs, as JSON can hold it.
        self._records = np.empty(shape, object)
        for index in np.ndindex(shape):
            counts, v = (Binned(*(along(part, index) for part in each)) for each in inputs)
            record: dict[str, Any] = {"spectrum": counts.value, "flow": v.value}
            try:
                with np.errstate(all="ignore"):
                    found = fit(shapes, counts, v)
            except NoFitError as error:
                given_reasons = along(flow._reason, index)
                reasons[index] = given_reasons[counts.value.argmax()] or str(error)
                record["flow_error"] = np.sqrt((v.deviations**2).sum(axis=0))
            else:
                values[(..., *index)], deviations[(..., *index)] = found.results
                quality[(..., *index)] = sum(found.chi2), sum(found.ndf), found.significance
                record |= {
                    k: x for k, x in vars(found).items() if k not in ("results", "significance")
                }
            self._records[index] = {key: _listed(numbers) for key, numbers in record.items()}

        self.chi2, self.ndf, self.significance = (part[()] for part in quality)
        self.p_value = chdtrc(self.ndf, self.chi2)
        notes, spread = list(flow.notes), flow._population and flow._population.spread
        if spread and self._is_alone and has_a_resolution(flow):
            notes.append(RESOLUTION_NOTE.format(spread))
            warn(notes[-1], DataWarning)
        if np.any(self.p_value < POOR):
            notes.append(_POOR_NOTE.format(poor=POOR, title=flow.title))
            warn(notes[-1], StatisticsWarning)
        self._has_unlike_events = has_unlike_events(flow, position, values[2], values[3])
        if self._has_unlike_events and flow._population and flow._population.several_sizes:
            notes.append(UNLIKE_NOTE)
            warn(notes[-1], DataWarning)

        *results, size = (
            Estimate(
                np.asarray(value),
                Uncertainty({JACKKNIFE: moved}, flow._uncertainty.events),
                reasons,
                axes,
            )
            for value, moved in zip(values, np.moveaxis(deviations, 1, 0), strict=True)
        )
        # A failed bin has a weight, so that a class which holds it is undefined and not biased.
        counted = np.moveaxis(spectrum.value, position, -1).sum(axis=-1)
        weight = Estimate(
            np.where(reasons == "", size._value, counted),
            size._uncertainty.map(np.nan_to_num),
            bins.no_reason(shape),
            axes,
        )
        results = [replace(e, _population=Population(weight, np.array(np.inf))) for e in results]
        self.signal, self.background = (
            e.named(
                f"{flow.name}_{kind}", f"{flow.title} of the {kind}", f"{flow.label}, {kind}", notes
            )
            for e, kind in zip(results, ("signal", "background"), strict=False)
        )
        self.peak, self.width = (
            e.named(kind, kind, kind)
            for e, kind in zip(results[2:], ("peak", "width"), strict=True)
        )

    def _metadata(self) -> dict[str, Any]:
        """Return what a result file keeps of the fits. Its arrays are over the signal's bins."""
        mass = next(axis for axis in self._flow.axes if axis.name == self._settings.axis)
        shared = {"settings": asdict(self._settings), "edges": self._edges.tolist()}
        shared |= {"label": self._flow.label, "axis_label": mass.label}
        quality = {"chi2": self.chi2, "ndf": self.ndf, "p_value": self.p_value}
        quality |= {
            "significance": self.significance,
            "peak": self.peak.value,
            "width": self.width.value,
        }
        arrays = {name: np.asarray(numbers) for name, numbers in quality.items()}
        return {"mass_fit": shared, "fits": self._records, **arrays}

    def plot(self, **where: int) -> Figure:
        """Draw the spectrum and v(mass) of each fit, and return the figure.

        Keywords pick one bin of an axis by its number, as in ``plot(centrality=0)``.
        """
        from anisoflow.massfit.figure import fits_figure

        result, names = self.signal.to_hist(), [axis.name for axis in self.signal.axes]
        for name, index in where.items():
            if name not in names or index not in range(result.axes[name].size):
                raise InputError(
                    f"The fits have no bin {name}={index!r}. Give a bin's number, from 0, on one "
                    f"of the axes {names}."
                )
        result.metadata = self._metadata() | {"reasons": self.signal.reason}
        chosen = [dict(zip(names, index, strict=True)) for index in np.ndindex(self._records.shape)]
        return fits_figure(result, [b for b in chosen if where.items() <= b.items()], pyplot=True)

    def __repr__(self) -> str:
        signal, quality = self.signal, bins.no_reason(self._records.shape)
        for index in np.ndindex(quality.shape):
            chi2, ndf = (np.asarray(numbers)[index] for numbers in (self.chi2, self.ndf))
            quality[index] = (
                np.asarray(signal.reason, object)[index] or f"chi2/ndf = {chi2:.1f}/{ndf:.0f}"
            )
        return display.as_text(
            signal.title, signal.axes, signal.value, signal.error, quality[()], signal.notes
        )


@lru_cache(maxsize=8)
def _shapes(settings: Settings, edges: bytes) -> Shapes:
    return Shapes(settings, np.frombuffer(edges))


def _listed(numbers: Any) -> list[float | None]:
    return [float(f"{x:.6g}") if np.isfinite(x) else None for x in numbers]
