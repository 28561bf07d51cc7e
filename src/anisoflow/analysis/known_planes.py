"""The planes that a known layout stores, as tables for ``anisoflow inspect`` to suggest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from anisoflow import read
from anisoflow.errors import InputError, collecting
from anisoflow.planes.definition import REACTION_PLANE

Tables = Iterator[tuple[str, dict[str, Any]]]

# HiEvtPlaneList.h of CMSSW, by its number of planes: where the second-order planes of HF-, HF+
# and the central tracker are.
_HIFOREST = {38: (23, 22, 0), 29: (6, 7, 9), 12: (0, 1, 3)}


def known_planes(item: read.Input, source: read.Source) -> Tables:
    """Give the name and the keys of each table."""
    if (count := _first(item, source, "count(hiEvtPlanes)")) in _HIFOREST:
        names = ("hf_minus", "hf_plus", "tracker")
        steps = {"calibrate": ["flatten"], "calibrate_by": ["run"]}
        for name, index in zip(names, _HIFOREST[count], strict=True):
            yield f"planes.{name}", {"harmonic": 2, "angle": f"hiEvtPlanes[{index}]", **steps}
        yield "methods.hf", _method(names[:1], list(names[1:]))
    elif _first(item, source, "fVZEROMult[63]") is not None:
        # ALICE's V0 has four rings of eight sectors on each side, the C side first.
        angles = [round((channel % 8 + 0.5) * math.pi / 4, 4) for channel in range(32)]
        for name, start in (("v0c", 0), ("v0a", 32)):
            signals = [f"fVZEROMult[{start + channel}]" for channel in range(32)]
            table = {"harmonic": 2, "phi": angles, "weight": signals}
            yield f"planes.{name}", table | {"calibrate": ["equalise", "recentre"]}
        yield "regions", {"tpc": "abs(eta) < 0.8"}
        yield "methods.vzero", _method(("v0a",), ["v0c", "tpc"])
    elif _first(item, source, REACTION_PLANE) is not None:
        yield "methods.true_plane", _method((REACTION_PLANE,), 1)


def _method(planes: tuple[str, ...], resolution: Any) -> dict[str, Any]:
    table = {"method": "event_plane", "planes": list(planes), "resolution": resolution}
    return table | {"harmonics": [1, 2] if resolution == 1 else [2]}


def _first(item: read.Input, source: read.Source, expression: str) -> Any:
    """Return the first event's value, or None if the file has no finite one."""
    asked = replace(source, event_columns={**source.event_columns, "_asked": expression})
    with suppress(InputError, StopIteration, IndexError), collecting([]):
        events = next(read.iterate(item, chunk_size=1000, **asked.to_dict()))
        return value if math.isfinite(value := events["_asked"][0]) else None
    return None
