"""Toy events as Awkward records, and as a TTree."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import awkward as ak
import numpy as np
import vector.backends.awkward

from anisoflow.outputs import TOY, TOY_TITLE, replacing
from anisoflow.simulate.emission import Particles, rows


def event_records(
    parts: list[Particles], candidates: Particles | None, columns: dict[str, Any]
) -> ak.Array:
    """One record for each event. The candidates' daughters are rows of the joined ``parts``."""
    size, behavior = len(columns["reaction_plane"]), vector.backends.awkward.behavior
    tracks = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    order = np.argsort(tracks["event"], kind="stable")
    tracks = rows(tracks, order)
    counts = np.bincount(tracks.pop("event"), minlength=size)
    records = ak.zip(tracks, with_name="Momentum4D", behavior=behavior)
    columns = {"tracks": ak.unflatten(records, counts), **columns}
    if candidates is not None:
        event, place = candidates.pop("event"), np.argsort(order)
        for name in ("d1", "d2"):
            candidates[name] = place[candidates[name]] - (np.cumsum(counts) - counts)[event]
        columns["candidates"] = ak.unflatten(ak.zip(candidates), np.bincount(event, minlength=size))
    return ak.Array(columns, behavior=behavior)


def write_events(path: str | os.PathLike[str], chunks: Iterable[ak.Array], overwrite: bool) -> int:
    """Write the chunks, and return the number of tracks."""
    import uproot

    tracks = 0
    with (
        replacing(path, TOY, overwrite=overwrite) as temporary,
        temporary.open("w+b") as stream,
        uproot.recreate(stream) as file,
    ):
        tree = None
        for chunk in chunks:
            columns = {
                "cand" if name == "candidates" else name: _single_precision(chunk[name])
                for name in sorted(chunk.fields, key=lambda name: name == "tracks")
            }
            if tree is None:
                tree = file.mktree(
                    "events",
                    {name: values.type.content for name, values in columns.items()},
                    title=TOY_TITLE,
                    field_name=lambda outer, inner: f"{outer}_{inner}".removeprefix("tracks_"),
                )
            if len(chunk):
                tree.extend(columns)
            tracks += int(ak.sum(ak.num(chunk.tracks)))
    return tracks


def _single_precision(values: ak.Array) -> ak.Array:
    if values.fields:
        return ak.zip({name: _single_precision(values[name]) for name in values.fields})
    kind = ak.to_numpy(ak.ravel(values[:0])).dtype.kind
    return ak.values_astype(values, {"f": "f4", "i": "i4", "b": "?"}[kind])
