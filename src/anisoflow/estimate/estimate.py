"""A result: values in bins, with errors that stay correlated through arithmetic."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import hist
import numpy as np
from numpy.typing import ArrayLike

from anisoflow.errors import InputError
from anisoflow.estimate import bins, display, intervals
from anisoflow.estimate.arithmetic import OPERATIONS, propagate
from anisoflow.estimate.series import Array
from anisoflow.estimate.uncertainty import JACKKNIFE, Uncertainty

if TYPE_CHECKING:
    from anisoflow.estimate.advice import Advice

_NO_ERROR = "no error: the value does not survive leaving out one subsample of the events"
_NOT_FINITE = "the arithmetic has no finite result"


class Population(NamedTuple):
    """How much each bin counts in an average over bins, and how many events lie behind it."""

    weight: Estimate
    events: Array
    #: The replicas of the result's denominator, where a particle counts by its tuples in that.
    tuples: Array | None = None
    #: Whether the result mixes tuples of several sizes, of which those are only one.
    several_sizes: bool = False
    #: That of the multiplicity in the bins where the result was made, if it is wide.
    spread: float = 0


class Recipe(NamedTuple):
    """Flow as a ``function`` of ``cumulants``; ``root`` is n if it is the n-th root of one."""

    function: Callable[..., Estimate]
    cumulants: tuple[Estimate, ...]
    root: int = 0


def _operator(ufunc: Any, reflected: bool = False) -> Callable[..., Estimate]:
    def method(self: Estimate, *others: Any) -> Estimate:
        return _apply(ufunc, (*others, self) if reflected else (self, *others))

    return method


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Values with statistical errors, over the event axes and then the track axes.

    Accumulators make these. Compute with them, and not with their values, wherever the answer
    needs an error. They take ``+ - * / **``, ``abs`` and NumPy's elementary functions, with numbers
    or each other; axes are matched by name. Each subsample's deviation is carried through to first
    order, so a ratio of two results has the right, correlated error. They may come from different
    accumulators, and there is a warning if those were not filled with the same events.

    Attributes
    ----------
    axes : tuple of hist axes
    name : str
        As in a result file, such as ``v2_4``.
    title, label : str
        Such as ``v2{4}``, in plain text and in LaTeX.
    notes : tuple of str
        What a reader of the numbers must know, such as an assumption of the acceptance correction.
    advice : Advice or None
        For v_n{k}: the resolution, the expected nonflow and the optimal order.

    Examples
    --------
    v{4} and v{2} come from the same events, so their ratio is known better than either:

    >>> import anisoflow as af
    >>> flow = af.Cumulants().fill(af.toy(3000, 400, v2=0.15))
    >>> four = flow.vn(2, order=4)
    >>> ratio = four / flow.vn(2, order=2)
    >>> print(f"{ratio.title} = {ratio.value:.1f}", ratio.error < four.error / four.value)
    v2{4} / v2{2} = 1.0 True
    """

    _value: Array
    _uncertainty: Uncertainty
    _reason: Array
    axes: tuple[Any, ...] = ()
    name: str = ""
    title: str = ""
    label: str = ""
    notes: tuple[str, ...] = ()
    advice: Advice | None = field(default=None, kw_only=True)
    _population: Population | None = field(default=None, kw_only=True)
    _recipe: Recipe | None = field(default=None, kw_only=True)
    #: For the mean of a root over a class: the root of the mean, which is no smaller.
    _ceiling: Estimate | None = field(default=None, kw_only=True)
    #: For flow that was divided by a root: what stands under that, and its exponent.
    _divisor: tuple[Estimate, float] | None = field(default=None, kw_only=True)

    @property
    def value(self) -> Any:
        """The value in each bin, without flow bins. It is NaN where there is a :attr:`reason`."""
        return np.array(self._value)[()]

    @property
    def error(self) -> Any:
        """The standard error in each bin."""
        error = np.sqrt(self._uncertainty.variance())
        return np.where(np.isfinite(self._value) & np.isfinite(error), error, np.nan)[()]

    @property
    def reason(self) -> Any:
        """Why the value or the error of each bin is NaN, and "" where neither is."""
        return bins.first_reason(self._reason, np.isnan(self.error), _NO_ERROR)[()]

    def interval(self, sigmas: float = 1) -> tuple[Any, Any]:
        """Return the lower and upper ends of an interval of so many standard deviations.

        For v_n{2k} it is the 2k-th root of the interval of v^(2k), which is the quantity that
        fluctuates as a Gaussian (Appendix D), and so is asymmetric. Where that is compatible with
        zero, it runs from 0 to an upper limit, even if the value is NaN; a negative v^(2k) is then
        taken as zero, so that it does not tighten the limit. Any other root is treated alike. The
        mean of a root over a class takes its upper limit from the class's mean cumulant.

        Differential flow is divided by a root of the reference cumulant. Where that is poorly
        known its interval is asymmetric too, and where it may be zero an end is infinite.
        """
        if not sigmas > 0:
            raise InputError(f"sigmas must be a positive number, not {sigmas!r}.")
        if self._recipe and self._recipe.root:
            return intervals.of_root(self._recipe.cumulants[0], self._recipe.root, sigmas)
        if self._ceiling is not None:
            return intervals.of_mean_root(self, self._ceiling, sigmas)
        if self._divisor is not None:
            return intervals.of_quotient(self, *self._divisor, sigmas)
        return intervals.symmetric(self, sigmas)

    def covariance(self, other: Estimate | None = None) -> Any:
        """Return the covariance of each bin with each bin of ``other``, by default of itself.

        Its shape is that of ``value`` followed by that of ``other.value``.
        """
        other = self if other is None else other
        names = ([axis.name for axis in estimate.axes] for estimate in (self, other))
        covariance = self._uncertainty.covariance(other._uncertainty, *names)
        defined = np.isfinite(np.multiply.outer(self.error, other.error))
        return np.where(defined, covariance, np.nan)[()]

    def to_hist(self) -> hist.Hist[Any]:
        """Return the values and variances in ``Weight`` storage; in one bin if there is no axis."""
        axes = self.axes or (hist.axis.Regular(1, 0, 1, name="all", flow=False),)
        histogram = hist.Hist(*map(copy.copy, axes), storage=hist.storage.Weight())
        histogram.name, histogram.label = self.name, self.label
        histogram.view().value = self.value
        histogram.view().variance = self.error**2
        return histogram

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw on the matplotlib axes ``ax``, and return the artists. Undefined bins are marked."""
        from anisoflow.draw import plot_estimate

        return plot_estimate(self, ax, **options)

    def combine(self, *, average: str = "flow", **classes: Sequence[float]) -> Estimate:
        """Average fine bins into wide classes, now that the cumulants have been taken.

        Adding the sums of a wide class makes the variation of flow across it look like a
        fluctuation, which lowers v{4}. This does not. Bins are weighted by their events, or for
        differential flow by their particles of interest.

        A result from N events is biased at order 1/N, and a plain mean would keep that however
        many bins it had. So each bin's bias is estimated by the jackknife, and removed.

        Parameters
        ----------
        average : {"flow", "cumulant"}
            "flow" gives the mean of v, and needs it to be defined in every fine bin. "cumulant"
            averages the cumulants, of either sign, and gives <v^4>^(1/4) for v{4}.
        **classes
            The edges of the classes, by axis name. Each must be an edge of the fine bins.
        """
        from anisoflow.estimate.averaging import combined

        return combined(self, average, classes)

    def named(self, name: str, title: str, label: str, notes: Sequence[str] = ()) -> Estimate:
        """Return the same numbers under another name, with any further notes."""
        notes = tuple(dict.fromkeys((*self.notes, *notes)))
        return replace(self, name=name, title=title, label=label, notes=notes)

    def undefined_where(self, where: ArrayLike, reason: str) -> Estimate:
        """Return the same, but NaN for this reason in these bins. An earlier reason stands."""
        return replace(
            self,
            _value=np.where(where, np.nan, self._value),
            _reason=bins.first_reason(self._reason, where, reason),
        )

    def _of_any_events(self) -> Estimate:
        """Mix with other events without a warning: the caller knows that their subsamples agree."""
        errors = self._uncertainty
        if JACKKNIFE not in errors.responses:
            return self
        return replace(self, _uncertainty=Uncertainty(errors.responses, None, errors.unbiased))

    def _on(self, axes: Sequence[Any]) -> Estimate:
        """Broadcast to more axes."""
        return replace(
            self,
            _value=bins.broadcast(self._value, self.axes, axes),
            _uncertainty=self._uncertainty.map(lambda r: bins.broadcast(r, self.axes, axes)),
            _reason=bins.broadcast(self._reason, self.axes, axes),
            axes=tuple(axes),
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in OPERATIONS:
            return NotImplemented
        return _apply(ufunc, operands)

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __neg__, __pos__, __abs__ = map(_operator, (np.negative, np.positive, np.absolute))

    def __repr__(self) -> str:
        return display.as_text(
            self.title, self.axes, self.value, self.error, self.reason, self.notes
        )

    def _repr_html_(self) -> str:
        return display.as_html(
            self.title, self.axes, self.value, self.error, self.reason, self.notes
        )


def _apply(ufunc: Any, operands: Sequence[Any]) -> Estimate:
    estimates = [operand for operand in operands if isinstance(operand, Estimate)]
    widest = max(estimates, key=lambda estimate: len(estimate.axes))
    estimates[0]._uncertainty.check_mixture(estimates[-1]._uncertainty)
    values: list[Array] = []
    uncertainties: list[Uncertainty | None] = []
    reason = bins.no_reason(widest._value.shape)
    for operand in operands:
        if isinstance(operand, Estimate):
            aligned = operand._on(widest.axes)
            values.append(aligned._value)
            uncertainties.append(aligned._uncertainty)
            reason = bins.first_reason(reason, True, aligned._reason)
        else:
            values.append(np.broadcast_to(np.asarray(operand, float), widest._value.shape))
            uncertainties.append(None)
    value, uncertainty = propagate(ufunc, values, uncertainties)
    title, label = (
        display.spelled(OPERATIONS[ufunc].spelling, [getattr(x, kind, x) for x in operands])
        for kind in ("title", "label")
    )
    notes = tuple(dict.fromkeys(note for estimate in estimates for note in estimate.notes))
    result = Estimate(value, uncertainty, reason, widest.axes, "", title, label, notes)
    result = result.undefined_where((reason != "") | ~np.isfinite(value), _NOT_FINITE)
    return replace(
        result, _population=_common_population(widest, estimates), _recipe=_root(ufunc, operands)
    )


def _common_population(widest: Estimate, estimates: Sequence[Estimate]) -> Population | None:
    """A bin counts in an average only if it has the tracks for every one of the estimates."""
    if (population := widest._population) is None:
        return None
    weight = population.weight
    for other in (x._population.weight for x in estimates if x._population):
        if not other._value.all() and other is not population.weight:
            weight = weight * bins.broadcast(other._value != 0, other.axes, weight.axes)
    return population._replace(weight=weight)


def _root(ufunc: Any, operands: Sequence[Any]) -> Recipe | None:
    """Say so if this is the n-th root of an estimate, whose interval is then lopsided."""
    base, exponent = (operands[0], 0.5) if ufunc is np.sqrt else (operands[0], operands[-1])
    if ufunc not in (np.sqrt, np.power) or not isinstance(exponent, float) or not 0 < exponent < 1:
        return None
    order = round(1 / exponent)
    if not np.isclose(order * exponent, 1):
        return None
    root: Any = partial(pow, exp=exponent)
    return Recipe(root, (base,), order)
