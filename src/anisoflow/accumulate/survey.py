"""The sums from which the acceptance of each sub-event, and with each flow weight, is found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from anisoflow.accumulate.sides import SIDES
from anisoflow.cells import Cell, Field
from anisoflow.engine.factors import Event, flow_weight, flowing, reference


def size_of_flow_weight(harmonic: int) -> str:
    """Return the name of the column that holds |f|."""
    return f"size of {flow_weight(harmonic)}"


def surveyed_regions(sides: int) -> list[list[str]]:
    return [[side] for side in SIDES] if sides == 2 else [[]]


def survey_cell(sides: int, harmonics: Sequence[int], highest: int, *more: Field) -> Cell:
    """A track is of several kinds: first unweighted, and then with each harmonic's flow weight."""
    by_kind = (sides, 1 + len(harmonics), len(harmonics))
    return Cell(
        Field("events"),
        Field("azimuth", (sides, highest + 1), complex=True),  # w exp(i p phi)
        *more,
        # The rest is filled only with flow weights.
        Field("weighted_azimuth", (sides, len(harmonics), highest + 1), complex=True),  # times |f|
        Field("means", by_kind, complex=True),  # w f exp(i q phi)
        Field("pairs", by_kind),  # that, with the other side's flow vector of q
        Field("pair_weight"),
    )


def survey_terms(
    event: Event, cell: Cell, harmonics: Sequence[int], flow_weighted: bool
) -> dict[str, Any]:
    """Return what an event adds to that cell."""
    count, fourier = cell.fields["azimuth"].shape
    sides = surveyed_regions(count)

    def total(*factors: Any) -> Any:
        return event.tuples(*factors) * event.weight

    def azimuth(side: list[str], *times: str) -> list[Any]:
        return [total(reference(p, *side, times=times)) for p in range(fourier)]

    terms: dict[str, Any] = {"events": 1, "azimuth": list(map(azimuth, sides))}
    if not flow_weighted:
        return terms
    kinds = [[], *([flow_weight(n)] for n in harmonics)]
    each = [
        (reference(q, *side, times=kind), flowing(-q, *other))
        for side, other in zip(sides, sides[::-1], strict=True)
        for kind in kinds
        for q in harmonics
    ]
    return terms | {
        "weighted_azimuth": [azimuth(s, size_of_flow_weight(n)) for s in sides for n in harmonics],
        "means": [total(track) for track, _ in each],
        "pairs": [total(*pair) for pair in each],
        "pair_weight": [total(reference(0, *sides[0]), reference(0, *sides[-1]))],
    }
