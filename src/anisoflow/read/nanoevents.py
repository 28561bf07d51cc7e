"""What a user has done to coffea's events, and their columns as a tree that can be read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from anisoflow.errors import InputError
from anisoflow.read.expressions.parse import Expression
from anisoflow.read.source import Source

_INDICES = ("offsets", "starts", "stops", "index", "mask", "tags")
_TREE = "events"


def column(events: ak.Array, branch: str) -> ak.Array | None:
    """Find a branch in the events, under the plain schema's name for it or under NanoAOD's."""
    if not isinstance(events, ak.Array):
        return None
    for field in events.fields:
        if field == branch or field.endswith(f"/{branch}"):
            return events[field]
    for field in events.fields:
        member = branch.removeprefix(f"{field}_")
        if member != branch and member in events[field].fields:
            return events[field][member]
        if branch == f"n{field}" and events[field].ndim > 1:
            return ak.num(events[field])
    return None


def formulas(source: Source) -> dict[str, str]:
    """The expressions by which a source makes its columns from branches."""
    grouping = {
        key: getattr(source, key) for key in ("keep", "counts", "event_index", "step", "ensemble")
    }
    numbering = {f"event_number {i}": text for i, text in enumerate(source.event_number)}
    given = {**source.track_columns, **source.event_columns, **source.stored}
    return given | numbering | {key: text for key, text in grouping.items() if text}


def names_in(expressions: Iterable[str]) -> set[str]:
    return {name for text in expressions for name in Expression(text).names}


def split_source(source: Source, added: set[str]) -> tuple[Source, Source]:
    """Return the part of a source that the file can resolve, and the part that needs ``added``."""
    if not added:
        return source, Source()
    named = {*source.track_columns, *source.event_columns}
    keys = {key for key, text in formulas(source).items() if names_in([text]) & (added | named)}
    table = source.to_dict()
    late = {key: table.pop(key) for key in table.keys() & {*keys, "track_columns", "event_columns"}}
    return Source.from_dict(table), Source.from_dict(late)


def changed_columns(
    events: ak.Array,
    entries: int,
    source: Source,
    expressions: Iterable[str],
    branches: frozenset[str],
) -> dict[str, ak.Array] | None:
    """Return the columns that an analysis needs, or None if they are as the file has them.

    ``entries`` is the length of the chunk, and ``branches`` are those of its tree.
    """
    if not isinstance(events, ak.Array):  # Only the chunk's metadata was given.
        return None
    original = _original(events)
    defining = names_in(formulas(source).values())
    own = {*source.available, *source.track_columns, *source.event_columns}
    wanted = defining | names_in(expressions)
    found = {name: column(events, name) for name in sorted(wanted | own)}
    before = {name: None if original is None else column(original, name) for name in wanted}
    for name in sorted(own - defining):
        # Such a field looks as if it counted, but the column of that name is made from others.
        if found[name] is not None and name not in branches:
            raise InputError(
                f"events has a new field {name!r}, but the column of that name is made from the "
                f'file\'s branches. To use the field, define {name} = "{name}" under [input]; '
                "otherwise give it another name."
            )
    columns = {name: found[name] for name in wanted if found[name] is not None}
    if original is None or len(events) != entries or columns.keys() - branches:
        return columns
    needed = wanted & branches
    if any(before[name] is None for name in needed):  # The schema has renamed them.
        return None if _untouched(events.layout, original.layout) else columns
    return None if all(_equal(found[name], before[name]) for name in needed) else columns


def require_stored_rows(events: ak.Array, source: Source) -> None:
    """Refuse events whose tracks were dropped or sorted, since daughters are rows of those."""
    original = _original(events)
    for name in names_in(source.stored[name] for name in source.direction if name in source.stored):
        now, before = (None if e is None else column(e, name) for e in (events, original))
        if now is not None and before is not None and now.ndim == 2:
            now = now[~ak.is_none(now)]
            if np.isin(_checksums(now), _checksums(before)).all():
                return
    raise InputError(
        "The tracks of these events are not those of the file, so the candidates' daughters may "
        "point at other rows. Leave the tracks as they are, and put their cuts under [cuts]."
    )


def _checksums(lists: ak.Array) -> Any:
    """A number for each list, which changes with the list's length, values and order."""
    values = ak.nan_to_num(ak.values_astype(ak.fill_none(lists, 7), float), posinf=0, neginf=0)
    return ak.to_numpy(ak.sum((values + 100) * (ak.local_index(values) + 1), axis=1))


def _original(events: ak.Array) -> ak.Array | None:
    """Build the events again. Those that coffea remembers change with ``events[name] = ...``."""
    try:
        factory = events.attrs["@events_factory"]
        form, key = events.attrs["@form"], events.attrs["@buffer_key"]
        return ak.from_buffers(form, len(factory), factory._mapping, buffer_key=key)
    except (AttributeError, KeyError):
        return None


def _equal(array: ak.Array | None, original: ak.Array) -> bool:
    return array is not None and (
        _untouched(array.layout, original.layout)
        or ak.array_equal(
            array, original, equal_nan=True, same_content_types=False, check_parameters=False
        )
    )


def _untouched(layout: Any, original: Any) -> bool:
    """Whether a layout holds all that another does. What has not been read yet is not read now."""
    if type(layout) is not type(original):
        return False
    if original.is_record:
        mine = dict(zip(layout.fields, layout.contents, strict=True))
        pairs = zip(original.fields, original.contents, strict=True)
        return all(name in mine and _untouched(mine[name], content) for name, content in pairs)
    names = ["data"] if original.is_numpy else [n for n in _INDICES if hasattr(original, n)]
    for name in names:
        ours, theirs = (getattr(each, name) for each in (layout, original))
        ours, theirs = (ours, theirs) if original.is_numpy else (ours.data, theirs.data)
        recipe = _recipe(ours)
        if (recipe is None or recipe != _recipe(theirs)) and not np.array_equal(
            np.asarray(ours), np.asarray(theirs), equal_nan=True
        ):
            return False
    if original.is_union:
        return all(map(_untouched, layout.contents, original.contents))
    return not hasattr(original, "content") or _untouched(layout.content, original.content)


def _recipe(buffer: Any) -> tuple[str, Any] | None:
    """How a buffer that is still unread would be read. A slice of one keeps its key."""
    code = getattr(getattr(buffer, "_generator", None), "__code__", None)
    return None if code is None or buffer.is_materialized else (buffer.buffer_key, code)


def write_tree(path: Path, columns: Mapping[str, ak.Array], source: Source) -> Source:
    """Write columns as a tree, and return the source that reads it as ``source`` does the file."""
    if source.event_number or source.event_index or source.counts:
        raise InputError("an entry of this tree is not simply one event")
    if not columns:
        raise InputError("the schema has renamed the branches. Use schema=BaseSchema")
    columns = _without_missing(columns)
    counters = {name: f"length of {name}" for name in columns}
    try:
        with uproot.recreate(path, compression=None) as file:
            types = {name: values.type.content for name, values in columns.items()}
            tree = file.mktree(_TREE, types, counter_name=counters.__getitem__)
            if len(next(iter(columns.values()))):
                tree.extend(columns)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"a field is neither numbers nor one list of numbers ({error})") from error
    return replace(source, tree=_TREE, friends=(), event_trees=())


def _without_missing(columns: Mapping[str, ak.Array]) -> dict[str, ak.Array]:
    """Leave out the events and the tracks that ``ak.mask`` has hidden."""
    columns = {name: ak.without_parameters(ak.to_packed(c)) for name, c in columns.items()}
    lists = [name for name, values in columns.items() if values.ndim > 1]
    if lists:
        hidden = np.any([ak.to_numpy(ak.is_none(columns[name])) for name in lists], axis=0)
        columns = {name: values[~hidden] for name, values in columns.items()}
    columns |= {name: ak.drop_none(columns[name], axis=0) for name in lists}
    for name in lists:
        if ak.any(hidden := ak.is_none(columns[name], axis=1)):
            alike = (n for n in lists if ak.all(ak.num(columns[n]) == ak.num(hidden)))
            columns |= {other: columns[other][~hidden] for other in alike}
    # A missing number of an event is NaN, which passes no cut.
    return {
        name: ak.to_packed(ak.fill_none(c, np.nan) if ak.any(ak.is_none(c)) else ak.drop_none(c))
        for name, c in columns.items()
    }
