"""``[variations.<name>]``: the configuration with some keys replaced, in the same reading."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from anisoflow.accumulate.settings import refuse_oversize
from anisoflow.analysis.binning import MULTIPLICITY
from anisoflow.errors import InputError, suggestion
from anisoflow.store import Job
from anisoflow.store.settings import VARIATIONS
from anisoflow.store.variations import unshared
from anisoflow.toml_table import TABLE, TEXT, TEXTS, Table, spell, spell_key

if TYPE_CHECKING:
    from anisoflow.analysis.config import Analysis

GROUP, WITHOUT = "group", "without"
_PAIRED = "An event must be in the same subsample in every variation."
_SHARED = {
    "input": (
        "One reading has one [input]. Define both columns there, under track_columns or "
        "event_columns, and vary the cut, axis or weight that uses them; or make a separate run "
        "with the same subsample_key."
    ),
    "flow.subsamples": _PAIRED,
    "flow.subsample_key": _PAIRED,
    **dict.fromkeys(
        ("results.classes", "results.sum_over", "results.projections"),
        "Results are compared bin by bin.",
    ),
    "results.errors": "It changes no value.",
    "results.systematics": "It applies to all the variations together.",
    "variations": "Give each variation a table of its own.",
}


@dataclass(frozen=True)
class Variation:
    """One source of systematic error."""

    name: str
    group: str
    #: Its table as it was given, without the group, as JSON.
    changes: Mapping[str, Any]
    analysis: Analysis

    def settings(self, nominal: Mapping[str, Any]) -> dict[str, Any]:
        """Its entry in the settings of a job, given those of the nominal analysis."""
        return _entry(self.group, self.changes) | unshared(self.analysis.settings(), nominal)


def _entry(group: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    at_the_end = within(changes, "results") or None
    return {GROUP: group, "changes": changes, "results": at_the_end, "accumulators": {}}


def needs_filling(changes: Mapping[str, Any]) -> bool:
    keys = [*(key for key in changes if key != WITHOUT), *changes.get(WITHOUT, ())]
    return any(key.partition(".")[0] != "results" for key in keys)


def with_late_variations(job: Job, given: Iterable[tuple[str, str, Mapping[str, Any]]]) -> Job:
    """Give a job what needs no filling: new groups, and variations of nothing but ``[results]``."""
    known = dict(job.settings.get(VARIATIONS, {}))
    for name, group, changes in given:
        if needs_filling(changes):
            known |= {name: known[name] | {GROUP: group}} if name in known else {}
        elif name in known and needs_filling(known[name]["changes"]):
            raise InputError(
                f"[variations.{name}]: the jobs were filled with another variation of that name: "
                f"{in_words(known[name]['changes'])}. Choose a new name."
            )
        else:
            known[name] = _entry(group, changes)
    return replace(job, settings=job.settings | {VARIATIONS: known}) if known else job


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


@contextmanager
def naming(name: str | None) -> Iterator[None]:
    """Say in which variation an error arose."""
    try:
        yield
    except InputError as error:
        if name is None:
            raise
        raise InputError(f"[variations.{name}]: {error}") from None


def read_changes(
    tables: Table, sections: Iterable[str], homes: Mapping[str, str]
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield the name, the group and the changes of each variation."""
    for name in tables.values:
        if not re.fullmatch(r"[\w+-]+", str(name)):
            raise InputError(
                f"[variations.{spell_key(str(name))}]: choose another name, of letters, digits, "
                "_, + and -."
            )
        table = tables.table(name)
        with naming(name):
            for key in (key for key, value in _flat(table.values) if value is None):
                raise InputError(f"{key} is None. To remove a key, list it in {WITHOUT}.")
            for key in table.values.keys() & homes.keys() - {*sections, GROUP, WITHOUT}:
                raise InputError(f"Name a key with its table, as in {homes[key]}.{key}.")
        table.allow([GROUP, WITHOUT, *sections])
        changes = {key: table.table(key).values for key in sections if key in table}
        if without := table.get(WITHOUT, TEXT | TEXTS):
            changes[WITHOUT] = [without] if isinstance(without, str) else list(without)  # type: ignore[assignment]
        for key in (*dict(_flat(changes)), *changes.get(WITHOUT, ())):
            for shared, reason in _SHARED.items():
                if f"{key}.".startswith(f"{shared}."):
                    raise table.mistake(shared, f"cannot be varied. {reason}")
        yield (
            name,
            table.get(GROUP, TEXT) or name,
            json.loads(json.dumps(changes, default=_as_json)),
        )


def changed(
    configuration: Mapping[str, Any], changes: Mapping[str, Any], *, strict: bool = True
) -> dict[str, Any]:
    """Return the tables with the keys of ``without`` removed, and then the others replaced."""
    for key in changes.get(WITHOUT, ()):
        with nullcontext() if strict else suppress(InputError):
            configuration = _without(configuration, key.split("."), key)
    return _replaced(configuration, {k: v for k, v in changes.items() if k != WITHOUT})


def _without(table: Any, path: list[str], key: str) -> dict[str, Any]:
    first, *rest = path
    if not TABLE.accepts(table) or table.get(first) is None:
        hint = suggestion(first, table) if TABLE.accepts(table) else ""
        raise InputError(f"without names {key!r}, which the configuration does not set.{hint}")
    if rest:
        return {**table, first: _without(table[first], rest, key)}
    return {name: value for name, value in table.items() if name != first}


def _replaced(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(table)
    for key, value in changes.items():
        nested = TABLE.accepts(value) and TABLE.accepts(table.get(key))
        result[key] = _replaced(table[key], value) if nested else value
    return result


def within(changes: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Return the changes to one section, with its keys counted from there."""
    prefix = f"{section}."
    removed = [k.removeprefix(prefix) for k in changes.get(WITHOUT, ()) if k.startswith(prefix)]
    return {**changes.get(section, {}), **({WITHOUT: removed} if removed else {})}


def in_words(changes: Mapping[str, Any]) -> str:
    """Return the changes as they would be typed."""
    return "; ".join(f"{key} = {spell(value)}" for key, value in _flat(changes))


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if TABLE.accepts(value):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def require_comparable(varied: Analysis, nominal: Analysis) -> None:
    """Refuse a variation whose results could not be set against the nominal ones, bin by bin."""
    if _bins(varied) != _bins(nominal):
        raise InputError(
            "Its axes must have the names and the bins of the nominal analysis, since results are "
            "compared bin by bin. Vary only what they are filled with: value, percentiles_of or "
            "the cuts of select."
        )
    mine, theirs = (
        {label: sums.settings["subsamples"] for label, sums in analysis.accumulators().items()}
        for analysis in (varied, nominal)
    )
    for label in sorted(mine.keys() ^ theirs.keys()):
        raise InputError(
            f"[methods.{label}] must be in both the variation and the nominal analysis, or its "
            "results have nothing to be compared with."
        )
    if mine != theirs:
        raise InputError(f"subsamples cannot be varied. {_PAIRED}")


def _bins(analysis: Analysis) -> list[Any]:
    """Percentiles are compared class by class, whatever the bins of their estimator."""
    bins = [(axis.name, bool(axis.most_central) or list(axis.axis())) for axis in analysis.axes]
    return [analysis.track_axes is None, len(analysis.event_axes), *bins]


def weighs_alike(varied: Analysis, nominal: Analysis) -> bool:
    """Whether the two select the same events, and give a track in both the same weights."""
    weights = varied.weights
    values = {axis.name: axis.value for axis in varied.axes}
    return (
        bool(weights.expressions)
        and weights.settings == nominal.weights.settings
        and set(varied.cuts.events) == set(nominal.cuts.events)
        and varied.axes == nominal.axes
        and not any(values.get(text, text) == MULTIPLICITY for text in weights.expressions)
        # A first pass has to count the azimuths of each variation's own tracks.
        and (weights.phi is None or weights.phi.weights is not None)
    )


def require_memory(analysis: Analysis) -> None:
    """Refuse sums that fit in the memory limit one by one, but not all together."""
    own = analysis.settings()[VARIATIONS]
    booked = list(analysis.accumulators().values())
    for variation in analysis.variations:
        accumulators = variation.analysis.accumulators()
        booked += [accumulators[label] for label in own[variation.name]["accumulators"]]
    doubles = sum(
        (shape.cells or 1) * math.prod(axis.extent for axis in shape.axes)
        for sums in booked
        for shape in sums._layouts.values()
    )
    extents = {"variations": len(own) + 1} | {axis.name: axis.extent for axis in booked[0].axes}
    refuse_oversize(extents, booked[0].settings["subsamples"], doubles)
