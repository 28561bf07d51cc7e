"""Any correlator over any regions, its joint cumulant, and the symmetric cumulants."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import boost_histogram as bh

from anisoflow.accumulate.settings import MAX_HARMONIC, whole_number
from anisoflow.errors import AcceptanceWarning, DataWarning, InputError, warn
from anisoflow.estimate.acceptance import Acceptance, corrects
from anisoflow.estimate.diagnostics import NOTICEABLE, UNEVEN
from anisoflow.estimate.estimate import Estimate
from anisoflow.methods.corrected_moments import moments_of
from anisoflow.methods.correlator_sums import CorrelatorSums, checked_regions
from anisoflow.methods.moments import CorrelatorMoments
from anisoflow.methods.notation import Correlator, is_plain, primes, read_correlator, spelled
from anisoflow.methods.with_planes import warn_if_not_flat
from anisoflow.planes.definition import REACTION_PLANE, read_planes
from anisoflow.read.expressions.parse import parsed

MAX_CORRELATORS = 100
Written = str | Sequence[int]


class Correlators(CorrelatorSums):
    """The mean of a product of factors, one for each track of a tuple of distinct tracks.

    Use it for any observable that the other methods lack: sub-event cumulants, plane correlations,
    correlations with pT or charge. ``A{2}`` is w exp(2i phi) of a reference track in the region
    ``A``, and ``{2}`` of any. ``A{2'}`` is a particle of interest in a bin of the track axes, and
    ``C{-2''}`` one in a second bin. ``B{pt}`` is w pT, ``B{pt*2}`` is w pT exp(2i phi), and
    ``B{0}`` is w. Regions may overlap in any way. Booking a correlator books each of its parts too.

    Parameters
    ----------
    correlators : list, or dict by name
        Up to 100, each in that notation, or as a list of harmonics such as ``(2, 3, -2, -3)``.
    *track_axes, event_axes, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`.
    regions : dict of str
        A cut on the tracks' columns for each region, such as ``{"A": "eta < -0.4"}``.
    planes : dict, optional
        Other detectors, as for :class:`~anisoflow.EventPlane`. ``east{-2}`` is then exp(-2i Psi) of
        the plane ``east``, and ``east{q*-2}`` the same times the length of its vector.
    estimator : {"tuples", "events"}
        Events are averaged by their number of tuples, or all alike.

    Examples
    --------
    v2{4} from three sub-events:

    >>> import anisoflow as af
    >>> four = "A{2 2} B{-2} C{-2}"
    >>> regions = {"A": "eta < -0.3", "B": "abs(eta) < 0.3", "C": "eta > 0.3"}
    >>> sums = af.Correlators([four], regions=regions).fill(af.toy(2000, 300, v2=0.2, flat=True))
    >>> print(f"{((-sums.cumulant(four)) ** 0.25).value:.2f}")
    0.20
    """

    _method = "correlators"

    def __init__(
        self,
        correlators: Iterable[Written] | Mapping[str, Written],
        *track_axes: Any,
        regions: Mapping[str, str] | None = None,
        planes: Any = None,
        event_axes: Sequence[Any] = (),
        estimator: str = "tuples",
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        regions = checked_regions({} if regions is None else regions)
        planes = read_planes({} if planes is None else planes, event_axes)
        for name in sorted(planes.keys() & regions.keys()):
            raise InputError(f"{name!r} is both a plane and a region. Rename one of them.")
        self._named, listed = _checked(correlators, [*regions, *planes])
        names = {p.region for correlator in listed for p in correlator}
        planes = {name: plane for name, plane in planes.items() if name in names}
        self._correlators = sorted(listed)
        written: Any = [
            [p.harmonic for p in c] if is_plain(c) else spelled(c) for c in sorted(listed)
        ]
        settings = {"correlators": {k: spelled(c) for k, c in self._named.items()} or written}
        if used := sorted(names & regions.keys()):
            settings["regions"] = {name: parsed(regions[name]).canonical for name in used}
        self._book_correlators(
            listed,
            regions,
            track_axes,
            event_axes,
            settings | ({"planes": planes} if planes else {}),
            estimator=estimator,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
            planes=planes,
        )

    def _read(self, written: Written) -> Correlator:
        if isinstance(written, str) and written in self._named:
            return self._named[written]
        return read_correlator(written, [*self._regions, *self._planes])

    def correlator(
        self,
        harmonics: Written,
        *,
        imaginary: bool = False,
        acceptance: str | Acceptance = "subtract",
    ) -> Estimate:
        """Return the real part of the mean of a correlator, or else its ``imaginary`` part.

        It is the plain mean, from which nothing is subtracted, so it needs a uniform detector,
        phi weights or a correction.

        Parameters
        ----------
        harmonics : str, or sequence of int
            A booked correlator or any part of one, with its factors in any order; or its name.
        acceptance : {"subtract", "uniform", "correct"} or Acceptance
            "correct" gives the real part that a perfect detector would, if the harmonics add up to
            zero. Otherwise the choice decides only what is warned of.
        """
        return self._correlator(self._read(harmonics), imaginary, acceptance)

    def _correlator(self, correlator: Correlator, imaginary: bool, acceptance: Any) -> Estimate:
        isotropic = sum(p.harmonic for p in correlator) == 0
        corrected = corrects(acceptance) and isotropic and not imaginary
        moments, model = (
            moments_of(self, acceptance if corrected else "subtract"),
            acceptance == "uniform",
        )
        mean = moments.mean(correlator)
        for n in () if corrected else self._of_tracks(correlator):
            fourier, share, fixed_plane = self._unevenness(moments.sample, n)
            uneven = (share > NOTICEABLE) | (fourier > UNEVEN).any(axis=-1)
            if (uneven & ~(model & fixed_plane)).any():
                warn(
                    "Correlators: the tracks are not spread evenly in phi, and a plain correlator "
                    f"counts that as flow in harmonic {n}. Unless the reaction plane is the same "
                    "in every event, use phi weights or acceptance='correct'.",
                    AcceptanceWarning,
                )
        self._check_planes(CorrelatorMoments(self), correlator)
        plain = "This is the plain mean: nothing was subtracted for the acceptance."
        notes = [plain, *self._plane_notes(moments.sample)]
        function = "sin" if imaginary else "cos"
        title = label = f"{'Im ' * imaginary}<{spelled(correlator)}>"
        if is_plain(correlator):
            listed = ", ".join(str(p.harmonic) for p in correlator)
            title, label = f"<{function}({listed})>", rf"$\langle\{function}({listed})\rangle$"
        part = mean.imag if imaginary else mean.real
        return moments.estimate(part, [correlator], plain=True).named(
            f"{function}_{_as_name(correlator)}",
            title,
            label,
            self._notes(moments.sample, acceptance) if corrected else notes,
        )

    def _check_planes(self, moments: CorrelatorMoments, correlator: Correlator) -> None:
        events = moments.sample.total("events")
        for p in correlator:
            if p.region in self._planes.keys() - {REACTION_PLANE} and p.harmonic and not p.column:
                warn_if_not_flat(p.region, abs(moments.mean((p,))[0]).reshape(events.shape), events)

    def _of_tracks(self, correlator: Correlator) -> list[int]:
        """Return the harmonics of the factors that are tracks."""
        return sorted({abs(p.harmonic) for p in correlator if p.region not in self._planes} - {0})

    def cumulant(
        self, correlator: Written, *, acceptance: str | Acceptance = "subtract"
    ) -> Estimate:
        """Return the real part of the joint cumulant of a correlator's factors.

        That is the sum, over the partitions of the factors into b blocks, of (-1)^(b-1) (b-1)!
        times the product of the blocks' complex correlators.

        Parameters
        ----------
        correlator : str, or sequence of int
            As for :meth:`correlator`.
        acceptance : {"subtract", "uniform", "correct"} or Acceptance
            "subtract" keeps every block, which removes what an uneven detector adds. "uniform"
            drops the blocks whose harmonics do not add up to zero, as the textbook formulas do.
            "correct" also undoes the detector's response, with each region's own acceptance.
        """
        read = self._read(correlator)
        estimate = self._cumulant(moments_of(self, acceptance), read, acceptance)
        notes = []
        if (
            len(read) > 1
            and any(p.column and p.region not in self._planes for p in read)
            and not self._by_event
        ):
            notes.append(
                "With estimator='tuples' each block of a cumulant weights the events in its own "
                "way, so a value whose mean changes with the multiplicity biases it. Use "
                "estimator='events', or an observable by name, which centres the value."
            )
            warn(f"Correlators: {notes[0]}", DataWarning)
        title = f"K[{spelled(read)}]"
        return estimate.named(f"cos_{_as_name(read)}_cumulant", title, title, notes)

    def _cumulant(
        self, moments: CorrelatorMoments, correlator: Correlator, acceptance: Any
    ) -> Estimate:
        self._check_choices(acceptance)
        cumulant = moments.cumulant(correlator, uniform=acceptance == "uniform")
        if acceptance != "uniform":
            moments.check_reaction_plane(correlator)
        for n in () if corrects(acceptance) else self._of_tracks(correlator):
            self._check_detector(moments.sample, n, acceptance == "subtract")
        notes = self._notes(moments.sample, acceptance)
        return moments.estimate(cumulant.real, [correlator]).named("", "", "", notes)

    def symmetric_cumulant(
        self, m: int, n: int, *, normalised: bool = False, acceptance: str | Acceptance = "subtract"
    ) -> Estimate:
        """Return SC(m, n) = <v_m^2 v_n^2> - <v_m^2> <v_n^2>, from the correlator (m, n, -m, -n).

        Parameters
        ----------
        m, n : int
            Two different harmonics.
        normalised : bool
            Divide by <v_m^2> <v_n^2>. These are two-particle cumulants, with their nonflow.
        acceptance : {"subtract", "uniform", "correct"} or Acceptance
            "subtract" takes the whole four-particle cumulant, which removes what an uneven
            detector adds. "uniform" is the textbook formula, with two terms. "correct" also
            undoes the detector's response.
        """
        m, n = sorted(whole_number("Each harmonic", p, 1, MAX_HARMONIC) for p in (m, n))
        if m == n:
            raise InputError(f"SC(m, n) needs two harmonics. For {n} alone, use Cumulants.cn.")
        moments = moments_of(self, acceptance)
        estimate = self._cumulant(moments, self._read((m, n, -m, -n)), acceptance)
        for p in (m, n) if normalised else ():
            two = self._read((p, -p))
            square = moments.estimate(
                moments.cumulant(two, uniform=acceptance == "uniform").real, [two]
            )
            estimate /= square.undefined_where(square.value <= 0, f"c{p}{{2}} is not positive")
        title = "NSC" if normalised else "SC"
        label = rf"$\mathrm{{{title}}}({m}, {n})$"
        return estimate.named(f"{title.lower()}_{m}_{n}", f"{title}({m}, {n})", label)

    def _estimates(self, differential: bool, acceptance: Any) -> Iterator[Estimate]:
        for name, correlator in self._named.items() or [("", c) for c in self._correlators]:
            if bool(primes(correlator)) != differential:
                continue
            mean = self._correlator(correlator, False, acceptance)
            yield mean.named(name or mean.name, mean.title, mean.label)
            if len(correlator) > 1 and (name or not is_plain(correlator)):
                joint = self.cumulant(spelled(correlator), acceptance=acceptance)
                yield joint.named(f"{name or mean.name}_cumulant", joint.title, joint.label)
            m, n = correlator[0].harmonic, -correlator[-1].harmonic
            if 0 < m < n and correlator == self._read((m, n, -m, -n)):
                for normalised in (False, True):
                    yield self.symmetric_cumulant(
                        m, n, normalised=normalised, acceptance=acceptance
                    )


def _as_name(correlator: Correlator) -> str:
    """``A{2'} C{-2}`` is A2p_Cm2."""
    return spelled(correlator).translate(str.maketrans("-' *.", "mp_x_", "{}"))


def _checked(given: Any, regions: Sequence[str]) -> tuple[dict[str, Correlator], set[Correlator]]:
    """Return the correlators by name, if they have names, and all of them."""
    if isinstance(given, bh.axis.Axis):
        raise InputError("Correlators takes the list of correlators first, and then track axes.")
    named = {}
    for name, written in given.items() if isinstance(given, Mapping) else ():
        if not re.fullmatch(r"(?!n?sc_\d+_\d+$)\w+(?<!_cumulant)", str(name), re.ASCII):
            raise InputError(
                f"A correlator cannot be named {name!r}. Use letters, digits and underscores, "
                "and not the name of a cumulant."
            )
        try:
            named[str(name)] = read_correlator(written, regions)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    listed = (
        [given] if isinstance(given, str) else list(given) if isinstance(given, Iterable) else []
    )
    if not 1 <= len(listed) <= MAX_CORRELATORS:
        raise InputError(
            f"correlators must hold 1 to {MAX_CORRELATORS} lists of harmonics or texts, such as "
            f"[(2, 3, -2, -3), 'A{{2}} C{{-2}}'], but it has {len(listed)}."
        )
    found = {*named.values()} or {read_correlator(written, regions) for written in listed}
    if any(primes(correlator) == {2} for correlator in found):
        raise InputError("A second bin needs a first: book it with one prime, as in A{2'} C{-2''}.")
    return dict(sorted(named.items())), found
