"""Flow against the planes of other detectors: what ``EventPlane(planes=...)`` returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from anisoflow.accumulate.settings import one_of
from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.estimate import flow, jackknife
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.methods.base import multiplicity_notes
from anisoflow.methods.detector_sums import DetectorSums
from anisoflow.methods.resolution import chi_squared, resolution
from anisoflow.methods.with_planes import warn_if_not_flat
from anisoflow.toml_table import NUMBER, list_of
from anisoflow.tracks.flat import Array

_TOO_FEW = "no event has both the planes and tracks"
_HALVES = (
    "the two planes are not positively correlated, so there is no resolution: if they point "
    "opposite ways, as spectators do, give one of them sign = -1"
)
_THREE = "the three correlations have no positive product, so there is no resolution"
_TOO_FEW_BINS = "too few bins of rapidity have particles for this fit"
#: Halves whose vectors differ in length by this factor lose about 1% of the resolution.
_UNLIKE = 1.3


class DetectorPlanes(DetectorSums):
    """Flow against other detectors. Make one with ``EventPlane(planes=...)``.

    The parameters ``scalar_product`` and ``acceptance`` are those of :meth:`EventPlane.vn`. Since
    no track is in the plane, an uneven tracker does not bias the flow once the plane is flat.

    Examples
    --------
    >>> import hist
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> events = ToyModel(100, v1=0.05, odd_v1=True, detectors={}).sample(2000)
    >>> y = hist.axis.Regular(8, -1, 1, name="rapidity")
    >>> true = af.EventPlane(y, planes=["reaction_plane"], harmonics=[1])
    >>> _ = true.fill(events.tracks, reaction_plane=events.reaction_plane)
    >>> print(f"{true.dv1dy().value:.1f}")
    0.1
    """

    _subtraction = "subtracted: each correlation has the product of its two means taken off"

    def _check_choices(self, acceptance: Any, errors: str = "jackknife") -> None:
        super()._check_choices("uniform" if acceptance == "uniform" else "subtract", errors)
        if isinstance(acceptance, str):
            one_of("acceptance", acceptance, ("subtract", "uniform", "correct"))

    def _check_detector(self, sample: Sample, n: int, subtracted: bool) -> None:
        if self._exact:
            return
        events = sample.total("counted")
        shapes = np.moveaxis(ratio(sample.total("shape"), events[..., None, None]), -2, 0)
        for name, shape in zip(self._planes, shapes, strict=True):
            warn_if_not_flat(name, np.abs(shape[..., 1:]).max(axis=-1), events)
        if len(self._own) == 2 and not self._others:
            factor = np.exp(np.abs(np.log(ratio(*shapes[..., 0].real))) / 2)[events > 100]
            if (factor > _UNLIKE).any():
                warn(
                    f"The vectors of {' and '.join(self._own)} differ in length by a factor of "
                    f"{factor.max():.1f}, so they are not like halves, and the event plane's "
                    'resolution is too high. Calibrate them with "rescale"; or if the detectors '
                    "differ, take one as the plane and name two others in resolution.",
                    AcceptanceWarning,
                )

    def _correlation(self, sums: Array, acceptance: Any, component: str | None) -> Array:
        """Return the mean scalar product, or twice that of one component."""
        means = ratio(sums[..., :-1], sums[..., -1:])
        # A true plane need not be flat, and its mean is then the flow itself.
        subtract = acceptance != "uniform" and not self._exact
        parts = means[..., :2] - subtract * means[..., 2:4] * means[..., 4:6]
        if component is None:
            return np.asarray(parts.sum(axis=-1))
        return 2 * parts[..., "xy".index(one_of("component", component, ("x", "y")))]

    def _divisor(
        self, n: int, scalar_product: bool, acceptance: Any, component: str | None
    ) -> Estimate:
        """Return what the observed correlation is divided by."""
        sample, h = self._checked(n, acceptance)
        if self._exact and component is not None:
            raise InputError(
                "component needs a measured plane. A true one may be the same in every event, and "
                "then one component is twice the flow and the other is zero. Leave component out."
            )
        if self._exact:
            return sample.integrated(np.where(sample.event("counted"), 1, np.nan), _TOO_FEW)
        k, sums = n // self._harmonic, sample.event("between")[..., h, int(scalar_product), :, :]
        own = component if scalar_product and (self._others or k == 1) else None
        pairs = self._correlation(sums, acceptance, own)
        if self._others:
            square = ratio(pairs[..., 0] * pairs[..., 1], pairs[..., 2])
            return flow.root(sample.integrated(square, _TOO_FEW), 2, _THREE)
        between = pairs[..., 0]
        if scalar_product:
            return flow.root(sample.integrated(between, _TOO_FEW), 2, _HALVES) ** k
        if k > 1:
            _check_scatter(sample, pairs, n, k)
        # R_k grows as chi^k, so its 2/k-th power passes smoothly through zero.
        whole = 2 * chi_squared(between)
        power = np.sign(whole) * resolution(np.sqrt(np.abs(whole)), k) ** (2 / k)
        return flow.root(sample.integrated(power, _TOO_FEW), 2, _HALVES) ** k

    def _in_bins(self, n: int, scalar_product: bool, acceptance: Any, component: Any) -> Array:
        sums = self._sample().track("observed")[..., self._position(n), int(scalar_product), :]
        return self._correlation(sums, acceptance, component)

    def _all_notes(self, acceptance: Any) -> list[str]:
        sample = self._sample()
        if self._exact:
            return ["The plane was taken to be the true one.", *self._plane_notes(sample)]
        taken = "uniform" if acceptance == "uniform" else "subtract"
        return [*self._notes(sample, taken), *multiplicity_notes(sample)]

    def _named(
        self, estimate: Estimate, n: int, scalar_product: bool, acceptance: Any, component: Any
    ) -> Estimate:
        tag, part = "SP" if scalar_product else "EP", f", {component}" if component else ""
        planes = f", {' + '.join(self._own)}"
        return estimate.named(
            f"v{n}_{tag.lower()}{component or ''}",
            f"v{n}{{{tag}{planes}{part}}}",
            rf"$v_{{{n}}}\{{\mathrm{{{tag}}}{part}\}}$",
            self._all_notes(acceptance),
        )

    def vn(
        self,
        n: int,
        *,
        scalar_product: bool = False,
        acceptance: Any = "subtract",
        component: str | None = None,
    ) -> Estimate:
        """Return the flow of the reference tracks against the plane, with its sign.

        ``component`` is "x" or "y" for that part of the correlation alone. The two must agree,
        which checks both the plane and the tracks' acceptance. A true plane has no components.
        """
        divisor, sample = self._divisor(n, scalar_product, acceptance, component), self._sample()
        sums = sample.event("observed")[..., self._position(n), int(scalar_product), :]
        observed = sample.integrated(self._correlation(sums, acceptance, component), _TOO_FEW)
        return self._named(observed / divisor, n, scalar_product, acceptance, component)

    def vn_differential(
        self,
        n: int,
        *,
        scalar_product: bool = False,
        acceptance: Any = "subtract",
        component: str | None = None,
    ) -> Estimate:
        """Return the flow of the particles of interest. The parameters are those of :meth:`vn`."""
        choices = n, scalar_product, acceptance, component
        divisor = self._divisor(*choices)
        observed = self._sample().differential(self._in_bins(*choices), _TOO_FEW)
        return self._named(observed / divisor, *choices)

    def resolution(self, n: int, *, acceptance: Any = "subtract") -> Estimate:
        """Return R = <cos n(Psi - Psi_R)> of the plane, or of both halves together."""
        estimate = self._divisor(n, False, acceptance, None)
        notes = self._all_notes(acceptance)
        return estimate.named(f"resolution_{n}", f"R{n}", f"$R_{{{n}}}$", notes)

    def dv1dy(
        self,
        *,
        range: Sequence[float] | None = None,
        cubic: bool = False,
        rapidity_cm: float = 0.0,
        scalar_product: bool = False,
        acceptance: Any = "subtract",
    ) -> Estimate:
        """Return a in a fit of a y, or of a y + b y^3, to v1(y). It needs an axis "rapidity".

        Each bin counts by its particles and enters with their mean y and y^3, so wide bins do no
        harm. The error includes that of the resolution, which the bins share.

        Parameters
        ----------
        range : (float, float), optional
            The bins whose centres lie in it are fitted. By default it is ``rapidity_cm`` -+ 1.
        cubic : bool
            Include the term b y^3.
        rapidity_cm : float
            Midrapidity in the frame of the tracks, from which y is counted.
        """
        names = [axis.name for axis in self.track_axes]
        if "rapidity" not in names:
            raise InputError("dv1dy needs a track axis named 'rapidity'. Add one, and fill again.")
        if not NUMBER.accepts(rapidity_cm):
            raise InputError(f"dv1dy: rapidity_cm must be a number, not {rapidity_cm!r}.")
        ends = (rapidity_cm - 1, rapidity_cm + 1) if range is None else range
        if not list_of(NUMBER, "", length=2).accepts(ends) or ends[0] >= ends[1]:
            raise InputError(f"dv1dy: range must be two rising numbers, not {range!r}.")
        axis = self.track_axes[names.index("rapidity")]
        inside = (ends[0] <= axis.centers) & (axis.centers <= ends[1])
        choices = 1, scalar_product, acceptance, None
        divisor, at = self._divisor(*choices), 1 + len(self.event_axes) + names.index("rapidity")
        moments = np.moveaxis(self._sample().track("rapidity"), at, -2)
        observed = np.moveaxis(self._in_bins(*choices), at, -1)
        slope = _slope(observed, moments * inside[:, None], rapidity_cm, cubic)
        whole = self[{"rapidity": slice(0, len, sum)}]._sample()
        tag, form = "SP" if scalar_product else "EP", "a y + b y^3" if cubic else "a y"
        note = f"dv1/dy is a in the fit v1 = {form}, for y from {ends[0]:g} to {ends[1]:g}."
        return (whole.differential(slope, _TOO_FEW_BINS) / divisor).named(
            f"dv1dy_{tag.lower()}",
            f"dv1/dy{{{tag}}}",
            rf"$\mathrm{{d}}v_1/\mathrm{{d}}y\,\{{\mathrm{{{tag}}}\}}$",
            [*self._all_notes(acceptance), note],
        )

    def _estimates(self, differential: bool, acceptance: str) -> Iterator[Estimate]:
        make = self.vn_differential if differential else self.vn
        for n in self._harmonics:
            yield make(n, acceptance=acceptance)
            for component in (None,) if self._exact else (None, "x", "y"):
                yield make(n, scalar_product=True, acceptance=acceptance, component=component)
            if not differential:
                yield self.resolution(n, acceptance=acceptance)


def _check_scatter(sample: Sample, pairs: Array, n: int, k: int) -> None:
    """Test that the halves scatter as round Gaussians, on which the k-th resolution rests."""
    expected = resolution(np.sqrt(np.abs(chi_squared(pairs[..., 0]))), k) ** 2
    usable = np.isfinite(pairs).all(axis=(0, -1)) & (sample.total("counted") >= 100)
    events = sample.total("counted")[usable]
    measured, predicted = (x[:, usable] @ events for x in (pairs[..., 1], expected))
    excess = ratio(measured, predicted) - 1
    used = np.asarray(sample.used.reshape(len(sample.used), -1).any(axis=1))
    if abs(excess[0]) > max(0.02, 4 * jackknife.error(excess, used)):
        warn(
            f"The two halves are correlated {excess[0]:+.0%} from what a Gaussian scatter gives in "
            f"harmonic {n}, as when the detector sees v{n} itself or its flow fluctuates. That "
            f"biases v{n}{{EP}}. Use the scalar product, or a resolution from three detectors.",
            AcceptanceWarning,
        )


def _slope(observed: Array, moments: Array, centre: float, cubic: bool) -> Array:
    """Fit over the last axis of ``observed``. ``moments`` has one more: the sums of y^0 to y^3."""
    weight = moments[..., 0]
    y, y2, y3 = np.moveaxis(np.nan_to_num(ratio(moments[..., 1:], moments[..., :1])), -1, 0)
    first, third = y - centre, y3 - 3 * centre * y2 + 3 * centre**2 * y - centre**3

    def dot(a: Array, b: Array) -> Array:
        return np.sum(a * b * weight, axis=-1, where=weight != 0)

    spread = dot(y2 - 2 * centre * y + centre**2, np.ones(1))
    if cubic:  # Take out of y what y^3 can describe.
        first = first - ratio(dot(first, third), dot(third, third))[..., None] * third
    # One bin about midrapidity, or for the cubic two mirrored ones, leave only noise to fit.
    leverage = dot(first, first)
    return np.where(leverage > 0.01 * spread, ratio(dot(first, observed), leverage), np.nan)
