"""Hybrid models sample each hydrodynamic event many times, into one file or one directory."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from anisoflow.errors import DataWarning, InputError, warn
from anisoflow.read.chunk import Chunk
from anisoflow.read.columns import Branch
from anisoflow.read.inputs import Input, is_url
from anisoflow.read.root.layouts.model import HYDRO_EVENT
from anisoflow.read.root.shapes.event_range import EventRange
from anisoflow.read.source import Source
from anisoflow.read.values import Values

MAX_JOINED_TRACKS = 20_000_000
_SHARED = ("impact_parameter", "reaction_plane", "event_weight")


def joins(source: Source) -> bool:
    return str(source.oversampling).startswith("join")


def groups(source: Source) -> bool:
    return str(source.oversampling).startswith("group")


def _directory(path: str) -> str:
    if is_url(path):
        return path.partition("?")[0].rpartition("/")[0]
    return os.path.realpath(Path(path).parent)


def with_hydro_event(source: Source, path: str, uuid: str) -> Source:
    """Give a file's events the number of their hydrodynamic event, which is alike in every job."""
    name = uuid if source.oversampling == "group_by_file" else _directory(path)
    number = int(hashlib.sha256(os.fsencode(name)).hexdigest()[:12], 16)
    return source.updated(Source(event_columns={HYDRO_EVENT: str(number)}))


def subsample_key(source: Source, given: str | None) -> str | None:
    """The key that keeps events in one group. A converted file remembers how it was grouped."""
    if groups(source) and given not in (None, HYDRO_EVENT):
        raise InputError("oversampling and subsample_key each group the events. Keep one.")
    was_grouped = source.layout == "model" and HYDRO_EVENT in source.event_columns
    return given or (HYDRO_EVENT if groups(source) or was_grouped else None)


def gathered(inputs: Sequence[Input], source: Source) -> list[Input]:
    """One input for each directory, where the files of a directory are to be one event."""
    if source.oversampling != "join_by_directory":
        return list(inputs)
    directories: dict[str, list[Input]] = {}
    for item in inputs:
        directories.setdefault(_directory(item.path), []).append(item)
    return [
        dataclasses.replace(first, siblings=tuple(item.absolute() for item in others))
        for first, *others in directories.values()
    ]


def needed_to_join(source: Source) -> list[str]:
    """The expressions that `joined` needs to have been read."""
    return [*filter(None, [source.keep]), *(n for n in _SHARED if n in source.event_columns)]


def joined(chunks: Iterable[Chunk], *, empty: bool = False) -> Chunk:
    """The one entry of a joined file: an event with all the tracks of these chunks, or no event."""
    parts: dict[tuple[str, tuple[int, ...]], list[Values]] = {}
    first, tracks = None, 0
    for chunk in chunks:
        first = chunk if first is None else first
        stored = {(b.field.name, b.indices): values for b, values in chunk.branch_values().items()}
        if parts and (stored.keys() != parts.keys() or _units(chunk) != _units(first)):
            raise InputError(
                f"{chunk.place} cannot be joined with {first.place}, which has other columns or "
                "units. Name only the files of one kind in each directory."
            )
        for key, values in stored.items():
            parts.setdefault(key, []).append(Values(np.array(values.data), values.offsets))
        if empty:
            break
        if (tracks := tracks + int(chunk.offsets[-1])) > MAX_JOINED_TRACKS:
            raise InputError(
                f"{chunk.place}: the joined event has over {MAX_JOINED_TRACKS} tracks, the limit. "
                "Group the samples, and do not join them."
            )
    assert first is not None

    def load(branch: Branch) -> Values:
        name, pieces = branch.field.name, parts[branch.field.name, branch.indices]
        data = np.concatenate([piece.data for piece in pieces])
        if pieces[0].offsets is not None:
            return Values(data[: 0 if empty else None], np.array([0, len(data)][: 2 - empty]), name)
        if not empty and len(np.unique(data)) > 1:
            warn(
                f"The events that are joined differ in {name}, and the first one's is taken. Check "
                "that they are samples of one hydrodynamic event.",
                DataWarning,
            )
        return Values(data[: 1 - empty])

    return first.with_events(EventRange(0, 1, np.array([0, tracks][: 2 - empty]), load))


def _units(chunk: Chunk) -> object:
    source = chunk.source
    return source.stored, source.momentum_unit or "GeV", source.angle_unit or "rad"
