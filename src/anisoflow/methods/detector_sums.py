"""The sums of the event-plane method, where the plane is another detector's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from anisoflow.accumulate.accumulator import Terms
from anisoflow.accumulate.settings import checked_harmonics
from anisoflow.cells import Field
from anisoflow.engine.factors import Event, Request, flowing, of_interest, reference
from anisoflow.errors import InputError, suggestion
from anisoflow.methods.correlator_sums import checked_regions
from anisoflow.methods.with_planes import WithPlanes, supply
from anisoflow.planes.definition import REACTION_PLANE, read_planes
from anisoflow.planes.stages import direction
from anisoflow.read.expressions.parse import parsed
from anisoflow.toml_table import NUMBER, TEXTS
from anisoflow.tracks.flat import Array, Tracks

KINDS = ("event plane", "scalar product")
#: The doubles of `_product`.
PRODUCT = 7


def _product(a: Any, weight: Any, b: Any) -> list[Any]:
    """Correlate a sum ``a``, of so much weight, with a vector: xx, yy, both means, the weight."""
    mean = b * weight
    return [a.real * b.real, a.imag * b.imag, a.real, a.imag, mean.real, mean.imag, weight]


class DetectorSums(WithPlanes):
    """The particles are correlated with one plane, or with the sum of two halves.

    The resolution comes from the halves; from that plane and two ``others``; or it is 1.
    """

    _method = "event_plane"

    def __init__(
        self,
        *track_axes: Any,
        planes: Any,
        resolution: Any = None,
        regions: Mapping[str, str] | None = None,
        event_axes: Sequence[Any] = (),
        harmonics: Iterable[int] = (2,),
        fixed_multiplicity: int | None = None,
        subsamples: int = 32,
        **of_tracks: Any,
    ) -> None:
        for name in (name for name, value in of_tracks.items() if value):
            raise InputError(f"{name} has no meaning beside planes. Remove it.")
        tables, booked = read_planes(planes, event_axes), checked_harmonics(harmonics)
        regions = checked_regions(regions or {})
        if resolution is None and list(tables) == [REACTION_PLANE]:
            resolution = 1
        self._others = _others(resolution, tables, regions)
        self._own = [name for name in tables if name not in self._others]
        self._regions = {name: regions[name] for name in self._others if name in regions}
        self._exact = NUMBER.accepts(resolution)
        lost = self._take_planes(tables)
        self._check_planes(booked)

        pairs = 0 if self._exact else 3 if self._others else 2
        observed = Field("observed", (len(booked), len(KINDS), PRODUCT))
        between = Field("between", (len(booked), len(KINDS), pairs, PRODUCT))
        # Of each plane: |Q|^2, and the first two powers of its direction.
        shape = Field("shape", (len(tables), 3), complex=True), Field("counted")
        settings = {
            "harmonics": list(booked),
            "planes": tables,
            "resolution": 1 if self._exact else self._others or None,
            "regions": {name: parsed(cut).canonical for name, cut in self._regions.items()} or None,
        }
        self._book_sums(
            track_axes,
            event_axes,
            settings,
            [*lost, observed, between, *shape],
            [observed, Field("rapidity", (4,))],  # the weight, times y^0 to y^3
            harmonics=booked,
            fixed_multiplicity=fixed_multiplicity,
            subsamples=subsamples,
        )

    def _check_planes(self, harmonics: Sequence[int]) -> None:
        if len(self._own) not in (1, 2):
            raise InputError(
                f"planes takes one plane, or two like halves, and not {self._own}. Two more, for "
                "the resolution, are named in resolution."
            )
        if len(self._own) == 1 and not (self._others or self._exact):
            raise InputError(
                f"The plane {self._own[0]!r} alone does not give its resolution. Add its other "
                'half to planes; or name two more planes or regions, as resolution = ["a", "b"]; '
                "or for a model's true plane, set resolution = 1."
            )
        if len(self._own) == 2 and self._exact:
            raise InputError("resolution = 1 is for one true plane, but planes has two.")
        if len({self._planes[name].harmonic for name in self._own}) > 1:
            raise InputError(f"The halves {self._own} are added, so they need the same harmonic.")
        for name, plane in self._planes.items():
            for n in (n for n in harmonics if n % plane.harmonic):
                raise InputError(
                    f"v{n} cannot be measured with the plane {name!r} of harmonic {plane.harmonic}"
                    ": it must be a multiple of that. Set harmonics for this method."
                )

    @property
    def _harmonic(self) -> int:
        return self._planes[self._own[0]].harmonic

    def _expressions(self) -> list[str]:
        return list(self._regions.values())

    def _request(self, tracks: Tracks, subevents: Sequence[Array] | None) -> Request:
        request = super()._request(tracks, subevents)
        reference = tracks.for_roles({False})
        masks = {n: reference.passing(cut, f"the region {n}") for n, cut in self._regions.items()}
        if (
            len(masks) == 2
            and tracks.usable(tracks.reference)[np.logical_and(*masks.values())].any()
        ):
            raise InputError(
                f"The regions {' and '.join(masks)} share tracks, which would pass for a "
                "resolution. Make their cuts exclude each other."
            )
        if masks:
            request.regions = lambda block: {
                f"region {name}": mask[block.tracks] for name, mask in masks.items()
            }
        if "rapidity" in self.axes.name[len(self.event_axes) :]:
            y = tracks.per_particle("rapidity", "the axis of that name").numbers("rapidity")
            request.values = {**request.values, "rapidity": np.where(np.isfinite(y), y, 0)}
            request.identity = (request.identity, "rapidity")
        vectors, inputs = self._vectors(tracks)
        inputs["counted"] = np.all([inputs[f"has {name}"] for name in vectors], axis=0)
        for name, vector in vectors.items():
            inputs |= {f"vector {name}": vector, f"direction {name}": direction(vector)}
        inputs["direction of the sum"] = direction(np.sum([vectors[n] for n in self._own], 0))
        return supply(request, inputs)

    def _of_plane(self, event: Event, name: str, kind: str, n: int) -> Any:
        """Return a plane's direction or vector, raised to harmonic n."""
        form = "direction" if kind == KINDS[0] else "vector"
        return event.given(f"{form} {name}", real=False) ** (n // self._planes[name].harmonic)

    def _against(self, event: Event, kind: str, n: int) -> Any:
        """Return what the particles are correlated with."""
        k = n // self._harmonic
        if kind == KINDS[0] or self._exact:
            return event.given("direction of the sum", real=False) ** k
        vectors = [event.given(f"vector {name}", real=False) for name in self._own]
        if self._others:
            return sum(vectors) ** k
        # Half of the factors from each side, which is far less noisy than a power of one.
        (a, b), few = vectors, k // 2
        return (a * b) ** few * ((a + b) * 0.5 if k % 2 else 1)

    def _pairs(self, event: Event, kind: str, n: int) -> Iterable[Any]:
        """Return the pairs of vectors that give the resolution, each with 1 if the event has it.

        Halves are correlated in their own harmonic, and as a check in harmonic n.
        """
        if not self._others:
            powers = () if self._exact else (self._harmonic, n)
            return [[(self._of_plane(event, h, kind, p), 1) for h in self._own] for p in powers]
        members = [(self._against(event, kind, n), 1)]
        for name in self._others:
            if name in self._planes:
                members.append((self._of_plane(event, name, kind, n), 1))
                continue
            region = f"region {name}"
            vector, weight = event.tuples(flowing(n, region)), event.tuples(reference(0, region))
            norm = (vector * vector.conjugate()).root() if kind == KINDS[0] else weight
            members.append((vector * norm.inverse(), weight.nonzero()))
        return combinations(members, 2)

    def _observed(self, event: Event, *, binned: bool) -> list[Any]:
        weight = event.given("counted") * event.weight
        total = event.tuples(of_interest(0) if binned else reference(0)) * weight
        return [
            _product(u * weight, total, self._against(event, kind, n).settled())
            for n in self._harmonics
            for u in [event.tuples(of_interest(n) if binned else flowing(n))]
            for kind in KINDS
        ]

    def _event_terms(self, event: Event) -> Terms:
        counted = event.given("counted")
        # An event counts by its tracks, as it does in the flow that this resolution corrects.
        weight = counted * event.weight * event.tuples(reference(0))
        between = [
            _product(a * (both := weight * has_a * has_b), both, b.settled())
            for n in self._harmonics
            for kind in KINDS
            for (a, has_a), (b, has_b) in self._pairs(event, kind, n)
        ]
        shape = []
        for name in self._planes:
            q, unit = (
                event.given(f"{form} {name}", real=False) for form in ("vector", "direction")
            )
            shape.append([x * counted for x in (q * q.conjugate(), unit, unit * unit)])
        terms = {"between": between, "shape": shape, "counted": counted}
        return (
            super()._event_terms(event) | terms | {"observed": self._observed(event, binned=False)}
        )

    def _bin_terms(self, event: Event) -> Terms:
        terms = {"observed": self._observed(event, binned=True)}
        if "rapidity" in self.axes.name[len(self.event_axes) :]:
            weight = event.given("counted") * event.weight
            powers = (of_interest(0, times=["rapidity"] * power) for power in range(4))
            terms["rapidity"] = [event.tuples(factor) * weight for factor in powers]
        return terms


def _others(resolution: Any, planes: Mapping[str, Any], regions: Mapping[str, str]) -> list[str]:
    """Return the two planes or regions that ``resolution`` names, if it names any."""
    if resolution is None or (NUMBER.accepts(resolution) and resolution == 1):
        return []
    if not (TEXTS.accepts(resolution) and len(set(resolution)) == len(resolution) == 2):
        raise InputError(
            'resolution names two other planes or regions, as in ["west", "A"], or is 1 for a '
            f"model's true plane. It is not {resolution!r}."
        )
    for name in resolution:
        if (name in planes) == (name in regions):
            problem = "both a plane and a region" if name in planes else "no plane or region"
            hint = "" if name in planes else suggestion(name, [*planes, *regions])
            raise InputError(f"resolution names {name!r}, which is {problem}.{hint}")
    return sorted(resolution)
