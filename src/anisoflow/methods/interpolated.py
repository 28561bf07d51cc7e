"""Cumulants by interpolating the generating function on circles (the paper's Appendix B)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.settings import checked_harmonics, checked_mixed, whole_number
from anisoflow.cells import Field
from anisoflow.cells.cumulants import order_index
from anisoflow.engine.factors import Event, Formula, Share, of_interest, reference
from anisoflow.errors import FlowWarning, InputError, warn
from anisoflow.estimate import flow, jackknife
from anisoflow.estimate.estimate import Estimate
from anisoflow.estimate.sample import Sample, ratio
from anisoflow.methods.base import FlowMethod
from anisoflow.methods.interpolation_points import Circles
from anisoflow.tracks.flat import Array

if TYPE_CHECKING:
    from anisoflow.engine.block import Block

_UNDEFINED = "too few tracks, or the generating function is not positive on the circles: lower r0"
_STABLE = 0.01  # as a share of v


class InterpolatedCumulants(FlowMethod):
    """The paper's cumulants as its authors computed them, for comparison with published analyses.

    G(z) = prod_j (1 + (conj(z) u_j + z conj(u_j)) / M) is summed at the points
    z = r0 sqrt(p) exp(2 pi i q / q_max), and the cumulants solve a linear system. As r0 goes to 0
    they become those of ``Cumulants(estimator="paper")``. Everything is also done at a second
    radius, and a warning is given where the two disagree.

    Parameters
    ----------
    *track_axes, event_axes, harmonics, mixed, fixed_multiplicity, subsamples
        As in :class:`~anisoflow.Cumulants`.
    r0 : float
        The radius of the innermost circle.
    check_r0 : float, optional
        The second radius. By default it is half of ``r0``.
    k_max : int
        The number of circles, up to 8. The integrated orders are 2, 4, ..., 2 k_max.
    q_max : int
        The number of points on each circle: more than 2 k_max, and up to 64.
    max_differential_order : int
        Twice the paper's k_d, and at most 2 k_max; 0 turns differential flow off.

    Examples
    --------
    >>> import anisoflow as af
    >>> flow = af.InterpolatedCumulants(r0=1.5).fill(af.toy(3000, 400, v2=0.1))
    >>> print(f"{flow.vn(2, order=4).value:.2f} {flow.vn(2, order=4, check=True).value:.2f}")
    0.10 0.10
    """

    _method = "interpolated"

    def __init__(
        self,
        *track_axes: Any,
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        r0: float = 1.5,
        check_r0: float | None = None,
        k_max: int = 3,
        q_max: int = 8,
        max_differential_order: int = 4,
        mixed: Iterable[Sequence[int]] = (),
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
    ) -> None:
        pairs = checked_mixed(mixed)
        booked = checked_harmonics([*checked_harmonics(harmonics), *(n for _, n in pairs)])
        self._circles = circles = Circles.checked(r0, check_r0, k_max, q_max)
        order = whole_number(
            "max_differential_order", max_differential_order, 0, 2 * circles.k_max, even=True
        )
        self._k_d = order // 2
        if pairs and not order:
            raise InputError("mixed is differential flow, so max_differential_order cannot be 0.")
        self._pairs = [*zip(booked, booked, strict=True), *pairs] if order else []
        circles.refuse_too_few_points(max((self._k_d + p // n - 1 for p, n in pairs), default=0))
        settings = {
            "harmonics": list(booked),
            "r0": circles.radii[0],
            "check_r0": circles.radii[1],
            "k_max": circles.k_max,
            "q_max": circles.q_max,
            "max_differential_order": order,
            "mixed": [list(pair) for pair in pairs],
        }
        # By circle, radius and point. The sums are of G - 1, which keeps its digits at small r0.
        generating = Field("generating", (len(booked), circles.k_max, 2, circles.q_max))
        products = Field("products", (len(self._pairs), 2, self._k_d, 2, circles.q_max))
        self._book_sums(
            track_axes,
            event_axes,
            settings,
            [Field("weight"), generating],
            [Field("weight"), products] if order else [],
            harmonics=booked,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
        )

    def _event_terms(self, event: Event) -> Terms:
        counted = event.tuples(reference(0)).nonzero() * event.weight
        return super()._event_terms(event) | {"weight": counted}

    def _bin_terms(self, event: Event) -> Terms:
        counted = event.tuples(reference(0)).nonzero() * event.weight
        return {"weight": event.tuples(of_interest(0)) * counted}

    def _formulas(self) -> dict[str, Formula]:
        names = ("norm", "tracks' norm")
        return dict.fromkeys(names, lambda event: [event.tuples(reference(0)).inverse()])

    def _loops(self, block: Block, share: Share) -> None:
        from anisoflow.kernels.interpolated import Points, accumulate

        norm, z = share.evaluate("norm")[:, 0], self._circles.points().ravel()
        particles = block.particles(self._differential, norm != 0)
        inner = self._k_d * 2 * self._circles.q_max
        points = Points(2 * z.real, 2 * z.imag, np.empty(len(z)), np.empty(inner))
        for h, n in enumerate(self._harmonics):
            column = self._event_cell.starts["generating"] + h * len(z)
            harmonic = block.harmonic(n, column, self._track_cell.starts.get("products", 0))
            multiples = [(p // n, 2 * inner * i) for i, (p, m) in enumerate(self._pairs) if m == n]
            plan = np.array(multiples, dtype=np.int64).reshape(-1, 2)
            events, tracks = share.cells["events"], share.cells["tracks"]
            if share.candidates:
                own_norm = share.evaluate("tracks' norm")[:, 0]
                for copies in share.candidates.among_others(particles, harmonic, own_norm):
                    accumulate(*copies, points, plan, np.zeros_like(events[:1]), tracks)
            harmonic.amplitude[:] *= block.spread(norm)
            rest = particles.unbinned() if share.candidates else particles
            accumulate(rest, harmonic, points, plan, events, tracks)

    def _excess(self, sample: Sample, n: int, check: bool, acceptance: str) -> Array:
        """Return the replicas of <G> - 1 at one radius, as [..., circle, point]."""
        sums = sample.event("generating")[..., self._position(n), :, int(check), :]
        excess = ratio(sums, sample.event("weight")[..., None, None])
        if acceptance == "uniform":
            excess = excess.mean(axis=-1, keepdims=True)
        return np.where(excess > -1, excess, np.nan)

    def _named(
        self, estimate: Estimate, letter: str, p: int, order: int, n: int, check: bool, how: str
    ) -> Estimate:
        radius, notes = self._circles.radii[check], self._notes(self._sample(), how)
        detail = (f", r0 = {radius:g}", f", r_0 = {radius:g}")
        named = flow.named(estimate, letter, p, order, wrt=n, detail=detail, notes=notes)
        return named.named(named.name + "_check" * check, named.title, named.label)

    def _compare(self, both: Sequence[Estimate], title: str, power: int) -> None:
        """Warn if the radii differ by more than the error, and by more than 1% of the flow."""
        first, second = both
        allowed = np.maximum(
            np.fmin(first.error, second.error), power * _STABLE * abs(second.value)
        )
        if (np.abs(first.value - second.value) > allowed).any():
            warn(
                f"InterpolatedCumulants: {title} differs between the radii {self._circles.radii}. "
                "Lower r0 or raise k_max; or if r0 is so small that rounding shows, raise it.",
                FlowWarning,
            )

    def cn(
        self, n: int, order: int = 2, *, check: bool = False, acceptance: str = "subtract"
    ) -> Estimate:
        """Return the cumulant c_n{order} (Eq. ``syst-Cp``), at ``check_r0`` if ``check``.

        ``acceptance`` is "subtract", as in the paper, or "uniform", which averages G round each
        circle before the logarithm.
        """
        sample, _ = self._checked(n, acceptance)
        k = order_index(order, range(2, 2 * self._circles.k_max + 1, 2), "k_max")
        tracks = ratio(sample.event("weighted_tracks"), sample.event("event_weight"))[
            ..., None, None
        ]
        both = []
        for second in (False, True):
            logarithm = np.log1p(self._excess(sample, n, second, acceptance))
            generating = tracks * np.expm1(ratio(logarithm, tracks))  # Eq. defc0
            cumulant = self._circles.coefficient(generating, second, k + 1, 0)
            both.append(sample.integrated(cumulant, _UNDEFINED))
        self._compare(both, f"c{n}{{{order}}}", order)
        return self._named(both[check], "c", n, order, n, check, acceptance)

    def vn(
        self, n: int, order: int = 2, *, check: bool = False, acceptance: str = "subtract"
    ) -> Estimate:
        """Return the integrated flow v_n{order}. The parameters are those of :meth:`cn`."""
        estimate = flow.flow_from(self.cn(n, order, check=check, acceptance=acceptance), order)
        return self._named(estimate, "v", n, order, n, check, acceptance)

    def _orders(self, p: int, n: int) -> range:
        return range(p // n + 1, p // n + 1 + 2 * self._k_d, 2)

    def dn(
        self,
        p: int,
        order: int = 2,
        wrt: int | None = None,
        *,
        check: bool = False,
        acceptance: str = "subtract",
    ) -> Estimate:
        """Return the differential cumulant d_p/wrt{order}, as in :meth:`anisoflow.Cumulants.dn`."""
        self._require_differential()
        n = p if wrt is None else wrt
        sample, _ = self._checked(n, acceptance)
        if (p, n) not in self._pairs:
            raise InputError(
                f"Differential v{p} with respect to v{n} was not booked. "
                f"Add ({p!r}, {n!r}) to `mixed` and fill again."
            )
        k = order_index(order, self._orders(p, n), "max_differential_order")
        cells = sample.track_cell.view(sample.track_cells, "products")
        parts = cells[..., self._pairs.index((p, n)), :, :, :, :]
        sums = jackknife.replicas(parts[..., 0, :, :, :] + 1j * parts[..., 1, :, :, :])
        weight = sample.track("weight")[..., None, None]
        both = []
        for second in (False, True):
            excess = self._excess(sample, n, second, acceptance)[..., : self._k_d, :]
            generating = ratio(sums[..., int(second), :], weight * (1 + sample.over_tracks(excess)))
            cumulant = self._circles.coefficient(generating, second, k, p // n)
            both.append(sample.differential(cumulant, _UNDEFINED))
        self._compare(both, f"d{p}/{n}{{{order}}}", order)
        return self._named(both[check], "d", p, order, n, check, acceptance)

    def vn_differential(
        self,
        p: int,
        order: int = 2,
        wrt: int | None = None,
        *,
        check: bool = False,
        acceptance: str = "subtract",
    ) -> Estimate:
        """Return the differential flow v'_p/wrt{order}. The parameters are those of :meth:`dn`."""
        cumulant = self.dn(p, order, wrt, check=check, acceptance=acceptance)
        n = p if wrt is None else wrt
        k = self._orders(p, n).index(order)
        reference = self.cn(n, 2 * k + 2, check=check, acceptance=acceptance)
        estimate = flow.differential_flow_from(
            cumulant, reference, k=k, m=p // n, reference_order=2 * k + 2
        )
        return self._named(estimate, "v", p, order, n, check, acceptance)

    def _estimates(self, differential: bool, acceptance: str) -> Iterator[Estimate]:
        wanted: list[tuple[int, ...]]
        if differential:
            wanted = [(p, order, n) for p, n in self._pairs for order in self._orders(p, n)]
        else:
            orders = range(2, 2 * self._circles.k_max + 1, 2)
            wanted = [(n, order) for n in self._harmonics for order in orders]
        vn, cn = (self.vn_differential, self.dn) if differential else (self.vn, self.cn)
        for which in wanted:
            yield vn(*which, acceptance=acceptance)
            yield cn(*which, acceptance=acceptance)
            yield vn(*which, check=True, acceptance=acceptance)
