"""Correlators of any harmonics, and the symmetric cumulants that follow from them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import boost_histogram as bh

from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.settings import MAX_HARMONIC, one_of, whole_number
from anisoflow.cells import Field
from anisoflow.engine.factors import Event, reference
from anisoflow.errors import AcceptanceWarning, InputError, warn
from anisoflow.estimate.diagnostics import NOTICEABLE, UNEVEN
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.jackknife import replicas
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.methods.base import FlowMethod
from anisoflow.methods.partitions import Harmonics, ordered, parts, splits
from anisoflow.tracks.flat import Array

MAX_PARTICLES = 8
MAX_CORRELATORS = 100


class Correlators(FlowMethod):
    """The mean of exp i(n_1 phi_1 + ... + n_m phi_m) over tuples of distinct reference tracks.

    Booking a correlator also books each of its parts, so (2, 3, -2, -3) gives (2, -2), (3, -3) and
    the symmetric cumulant SC(2, 3). There are no track axes and no flow weights.

    Parameters
    ----------
    correlators : sequence of sequences of int
        Up to 100 lists of up to eight harmonics, such as ``[(2, 3, -2, -3), (4, -2, -2)]``.
    event_axes, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`.
    estimator : {"tuples", "events"}
        Events are averaged by their number of tuples, or all alike.

    Examples
    --------
    >>> import anisoflow as af
    >>> tracks = af.toy(2000, 300, v2=0.2, v4=0.05, flat=True)
    >>> print(f"{af.Correlators([(4, -2, -2)]).fill(tracks).correlator((4, -2, -2)).value:.3f}")
    0.002
    """

    _method = "correlators"
    _takes_flow_weight = False
    _subtraction = "subtracted: the cumulant has every term that an uneven detector adds"

    def __init__(
        self,
        correlators: Iterable[Sequence[int]],
        *,
        event_axes: Sequence[Any] = (),
        estimator: str = "tuples",
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        self._correlators = _checked_list(correlators)
        # The sum of the weights of m-tuples is the correlator of m zeros.
        longest = max(map(len, self._correlators))
        self._parts = parts((*self._correlators, (0,) * longest))
        settings = {
            "correlators": [list(harmonics) for harmonics in self._correlators],
            "estimator": one_of("estimator", estimator, ("tuples", "events")),
        }
        self._book_sums(
            (),
            event_axes,
            settings,
            [Field("correlators", (len(self._parts),), complex=True)],
            [],
            harmonics=sorted({abs(n) for part in self._parts for n in part if n} or {1}),
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
        )

    def _event_terms(self, event: Event) -> Terms:
        terms = []
        for part in self._parts:
            term = event.tuples(*map(reference, part)) * event.weight
            if self._settings["estimator"] == "events":
                term *= event.tuples(*[reference(0)] * len(part)).inverse()
            terms.append(term)
        return super()._event_terms(event) | {"correlators": terms}

    def _moment(self, sample: Sample, harmonics: Harmonics) -> Array:
        if harmonics not in self._parts:
            raise InputError(
                f"The correlator {harmonics} was not booked, nor one that contains it. Add it to "
                "`correlators` and fill again."
            )
        index = [self._parts.index(part) for part in (harmonics, (0,) * len(harmonics))]
        sums = replicas(self._event_cell.view(sample.event_cells, "correlators")[..., index])
        return ratio(sums[..., 0], sums[..., 1].real)

    def correlator(self, harmonics: Sequence[int], *, imaginary: bool = False) -> Estimate:
        """Return <cos(n_1 phi_1 + ... + n_m phi_m)>, or the sine if ``imaginary``.

        It is the plain mean, from which nothing is subtracted, so it needs a uniform detector or
        phi weights. The order of the harmonics does not matter.
        """
        return self._correlator(_checked_correlator(harmonics), imaginary, model=False)

    def _correlator(self, harmonics: Harmonics, imaginary: bool, *, model: bool) -> Estimate:
        sample = self._sample()
        moment = self._moment(sample, harmonics)
        for n in sorted({abs(n) for n in harmonics if n}):
            fourier, share, fixed_plane = self._unevenness(sample, n)
            uneven = (share > NOTICEABLE) | (fourier > UNEVEN).any(axis=-1)
            if (uneven & ~(model & fixed_plane)).any():
                warn(
                    "Correlators: the tracks are not spread evenly in phi, and a plain correlator "
                    f"counts that as flow in harmonic {n}. Unless the reaction plane is the same "
                    "in every event, use phi weights.",
                    AcceptanceWarning,
                )
        function = "sin" if imaginary else "cos"
        listed = ", ".join(map(str, harmonics))
        estimate = sample.integrated(moment.imag if imaginary else moment.real, _too_few(harmonics))
        return estimate.named(
            "_".join([function, *map(str, harmonics)]).replace("-", "m"),
            f"<{function}({listed})>",
            rf"$\langle\{function}({listed})\rangle$",
            ["This is the plain mean: nothing was subtracted for the acceptance."],
        )

    def symmetric_cumulant(
        self, m: int, n: int, *, normalised: bool = False, acceptance: str = "subtract"
    ) -> Estimate:
        """Return SC(m, n) = <v_m^2 v_n^2> - <v_m^2> <v_n^2>, from the correlator (m, n, -m, -n).

        Parameters
        ----------
        m, n : int
            Two different harmonics.
        normalised : bool
            Divide by <v_m^2> <v_n^2>. These are two-particle cumulants, with their nonflow.
        acceptance : {"subtract", "uniform"}
            "subtract" takes the whole four-particle cumulant, which removes what an uneven
            detector adds. "uniform" is the textbook formula, with two terms.
        """
        m, n = sorted(whole_number("Each harmonic", p, 1, MAX_HARMONIC) for p in (m, n))
        if m == n:
            raise InputError(f"SC(m, n) needs two harmonics. For {n} alone, use Cumulants.cn.")
        four = ordered((m, n, -m, -n))
        self._moment(self._sample(), four)
        sample, _ = self._checked(m, acceptance)
        self._check_detector(sample, n, acceptance == "subtract")

        @cache
        def moment(part: Harmonics) -> Any:
            if not part or (acceptance == "uniform" and sum(part) != 0):
                return float(not part)
            return self._moment(sample, part)

        @cache
        def cumulant(part: Harmonics) -> Any:
            lower = (times * cumulant(a) * moment(b) for a, b, times in splits(part) if b)
            return moment(part) - sum(lower)

        estimate = sample.integrated(cumulant(four).real, _too_few(four))
        for p in (m, n) if normalised else ():
            square = sample.integrated(cumulant((p, -p)).real, _too_few((p, -p)))
            estimate /= square.undefined_where(square.value <= 0, f"c{p}{{2}} is not positive")
        title = "NSC" if normalised else "SC"
        return estimate.named(
            f"{title.lower()}_{m}_{n}",
            f"{title}({m}, {n})",
            rf"$\mathrm{{{title}}}({m}, {n})$",
            self._notes(sample, acceptance),
        )

    def _estimates(self, differential: bool, acceptance: str) -> Iterator[Estimate]:
        for harmonics in self._correlators:
            yield self._correlator(harmonics, False, model=acceptance == "uniform")
            m, n = harmonics[0], -harmonics[-1]
            if 0 < m < n and harmonics == (m, n, -m, -n):
                for normalised in (False, True):
                    yield self.symmetric_cumulant(
                        m, n, normalised=normalised, acceptance=acceptance
                    )


def _too_few(harmonics: Harmonics) -> str:
    return f"too few tracks: no event has the {len(harmonics)} that this correlator needs"


def _checked_correlator(harmonics: Any) -> Harmonics:
    listed = list(harmonics) if isinstance(harmonics, Iterable) else []
    if not 1 <= len(listed) <= MAX_PARTICLES:
        raise InputError(
            f"A correlator is a list of 1 to {MAX_PARTICLES} harmonics, not {harmonics!r}. Book a "
            "list of them, such as [(2, 3, -2, -3), (4, -2, -2)]."
        )
    name = "Each harmonic of a correlator"
    return ordered(whole_number(name, n, -MAX_HARMONIC, MAX_HARMONIC) for n in listed)


def _checked_list(correlators: Any) -> tuple[Harmonics, ...]:
    if isinstance(correlators, bh.axis.Axis):
        raise InputError(
            "Correlators does not support track axes: it has no differential flow. Its first "
            "argument is the list of correlators."
        )
    listed = list(correlators) if isinstance(correlators, Iterable) else []
    if not 1 <= len(listed) <= MAX_CORRELATORS:
        raise InputError(
            f"correlators must hold 1 to {MAX_CORRELATORS} lists of harmonics, such as "
            f"[(2, 3, -2, -3)], but it has {len(listed)}."
        )
    return tuple(sorted(set(map(_checked_correlator, listed))))
