"""What the flow methods share beyond being accumulators: their choices, checks and names."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import hist
import numpy as np

from anisoflow.accumulate import Accumulator
from anisoflow.accumulate.accumulator import Terms
from anisoflow.cells import EVENT_TALLY, TRACK_TALLY, Cell, Field
from anisoflow.cells.cumulants import harmonic_index, require_differential
from anisoflow.engine.factors import WEIGHT, Event, flowing, modulus, reference
from anisoflow.errors import InputError
from anisoflow.estimate import diagnostics, flow
from anisoflow.estimate.acceptance import UncorrectableError, corrects
from anisoflow.estimate.diagnostics import UNEVEN
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.tracks.flat import Array

_OTHER_METHODS = (
    "Use phi weights; or where the detector has a hole, PairCorrelations, or a method that takes "
    "acceptance='correct'."
)


class FlowMethod(Accumulator):
    """An accumulator that also surveys the detector, so that it can say when it is misled.

    A method calls :meth:`_book_sums`, and supplies its terms and :meth:`_estimates`.
    """

    #: What acceptance="subtract" does in this method, to complete "The acceptance was ...".
    _subtraction = "subtracted: the cumulants have every term that an uneven detector adds"
    #: The |a_p| above which the detector biases this method by about 1%.
    _uneven = UNEVEN
    _is_correctable = False

    def _book_sums(
        self,
        track_axes: Sequence[Any],
        event_axes: Any,
        settings: dict[str, Any],
        event_fields: Sequence[Field],
        track_fields: Sequence[Field],
        *,
        harmonics: Sequence[int],
        fixed_multiplicity: int | None,
        subsamples: int,
        poi_in_gap: bool = False,
    ) -> None:
        """Lay the sums out. There is differential flow if there are ``track_fields``."""
        survey = (
            Field("azimuth", (2 * max(harmonics) + 1,), complex=True),
            Field("flow_vector", (len(harmonics),), complex=True),
            Field("square_weight", (len(harmonics),)),
            Field("pairs", (len(harmonics),)),
            Field("pair_weight"),
        )
        self._book(
            track_axes,
            event_axes,
            settings,
            Cell(*EVENT_TALLY, *survey, *event_fields),
            Cell(*TRACK_TALLY, *track_fields),
            harmonics=harmonics,
            differential=bool(track_fields),
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
            poi_in_gap=poi_in_gap,
        )

    @abstractmethod
    def _estimates(self, differential: bool, acceptance: str) -> Iterable[Estimate]:
        """Give every result that belongs in a result file."""

    def _event_terms(self, event: Event) -> Terms:
        """Return the survey of the detector. A method adds its own terms to these."""
        vectors = [event.tuples(flowing(n)) for n in self._harmonics]
        squares = [event.tuples(modulus(n, 2)) for n in self._harmonics]
        weight = reference(0)
        terms = {
            "azimuth": [event.tuples(reference(p)) for p in range(2 * max(self._harmonics) + 1)],
            "flow_vector": vectors,
            "square_weight": squares,
            "pairs": [q * q.conjugate() - s for q, s in zip(vectors, squares, strict=True)],
            "pair_weight": [event.tuples(weight) ** 2 - event.tuples(reference(0, times=[WEIGHT]))],
        }
        return {name: [x * event.weight for x in values] for name, values in terms.items()}

    def _results(
        self, differential: bool, acceptance: Any = "subtract", errors: str = "jackknife"
    ) -> dict[str, Estimate]:
        self._check_choices(acceptance, errors)
        if differential and not self._differential:
            return {}
        return {estimate.name: estimate for estimate in self._estimates(differential, acceptance)}

    def _check_choices(self, acceptance: Any, errors: str = "jackknife") -> None:
        method = type(self).__name__
        if errors != "jackknife":
            raise InputError(
                f"{method} does not support errors={errors!r}: the paper's formulas are for "
                "Cumulants. Use 'jackknife'."
            )
        if corrects(acceptance) and not self._is_correctable:
            shown = f"acceptance={acceptance!r}" if isinstance(acceptance, str) else "an Acceptance"
            raise UncorrectableError(
                f"{method} does not support {shown}, which undoes the detector's response. It "
                "takes 'subtract' or 'uniform'."
            )

    def _require_differential(self) -> None:
        require_differential(self._differential)

    def _position(self, n: Any) -> int:
        """Return where harmonic n lies in the sums."""
        return harmonic_index(n, self._harmonics)

    def _checked(self, n: Any, acceptance: Any) -> tuple[Sample, int]:
        """Return the sums and the position of harmonic n, after any warning about the detector."""
        self._check_choices(acceptance)
        sample, position = self._sample(), self._position(n)
        if not corrects(acceptance):
            self._check_detector(sample, self._harmonics[position], acceptance == "subtract")
        return sample, position

    def _unevenness(self, sample: Sample, n: int) -> diagnostics.Unevenness:
        h, azimuth = self._position(n), sample.event("azimuth")
        weight = azimuth[..., :1].real
        moments = np.ones((*azimuth.shape[:-1], 2, 2), dtype=complex)
        moments[..., 1, 0] = ratio(sample.event("flow_vector"), weight)[..., h]
        moments[..., 0, 1] = moments[..., 1, 0].conj()
        moments[..., 1, 1] = ratio(sample.event("pairs")[..., h], sample.event("pair_weight"))
        return diagnostics.unevenness(sample, n, ratio(azimuth, weight), moments)

    def _check_detector(self, sample: Sample, n: int, subtracted: bool) -> None:
        diagnostics.check_uncorrected(
            self._unevenness(sample, n),
            n,
            uniform=not subtracted,
            method=type(self).__name__,
            bound=np.inf if self._undoes_response(subtracted) else self._uneven,
            remedy=diagnostics.CORRECT if self._is_correctable else _OTHER_METHODS,
        )

    def _undoes_response(self, subtracted: bool) -> bool:
        """Whether the result is right however uneven the detector is."""
        return False

    def _notes(self, sample: Sample, acceptance: Any) -> list[str]:
        done = self._subtraction if acceptance == "subtract" else "taken to be uniform"
        done = "corrected for" if corrects(acceptance) else done
        return [f"The acceptance was {done}.", *diagnostics.flow_weight_notes(sample)]

    def _gap(self, sample: Sample) -> tuple[str, str]:
        return flow.gap_detail(sample, self._settings.get("eta_gap"))


def multiplicity_notes(sample: Sample) -> list[str]:
    """Say so if the multiplicity varies much, for a method that takes it to be constant."""
    if not (spread := sample.spread):
        return []
    return [
        f"The multiplicity varies by {spread:.0%} within a bin, which biases this method. Use "
        "narrower bins of multiplicity, or fixed_multiplicity."
    ]


def around_near_side(values: Array) -> tuple[Array, Any]:
    """Turn a last dimension of delta phi, from zero up, to start at -pi/2. Return its axis too."""
    bins = values.shape[-1]
    low = -(bins // 4 + 0.5) * 2 * np.pi / bins
    axis = hist.axis.Regular(
        bins, low, low + 2 * np.pi, name="delta_phi", label=r"$\Delta\phi$", flow=False
    )
    return np.roll(values, bins // 4, axis=-1), axis


def along(sample: Sample, axis: Any, *, differential: bool) -> Sample:
    """Return a sample whose estimates have one more axis, last, as a distribution needs."""
    if axis.name in (known.name for known in (*sample.event_axes, *sample.track_axes)):
        raise InputError(f"This result has an axis {axis.name!r} of its own. Rename yours.")

    def repeated(cells: Array) -> Array:
        return np.broadcast_to(cells[..., None, :], (*cells.shape[:-1], axis.size, cells.shape[-1]))

    if differential:
        axes = (*sample.track_axes, axis)
        return replace(sample, track_axes=axes, track_cells=repeated(sample.track_cells))
    axes = (*sample.event_axes, axis)
    return replace(sample, event_axes=axes, event_cells=repeated(sample.event_cells))
