"""The accumulators of an analysis: ``[flow]``, and each ``[methods.<label>]``."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anisoflow.analysis.cuts import Cuts, read_cuts, region_or_cut
from anisoflow.analysis.earlier_results import first_pass_results
from anisoflow.errors import InputError, suggestion
from anisoflow.methods import find_method, method_class, method_names
from anisoflow.methods.observables.catalogue import read_observables
from anisoflow.planes.definition import REACTION_PLANE, chosen
from anisoflow.toml_table import (
    BOOLEAN,
    INTEGER,
    INTEGERS,
    NUMBER,
    PATH,
    TEXT,
    TEXTS,
    Kind,
    Table,
    list_of,
)

if TYPE_CHECKING:
    from anisoflow.accumulate import Accumulator
    from anisoflow.read.expressions.parse import Canonical

#: The label of the accumulator that ``[flow]`` describes.
MAIN = "cumulants"

FLOW_KINDS = {
    "harmonics": INTEGERS,
    "max_order": INTEGER,
    "max_differential_order": INTEGER,
    "mixed": list_of(list_of(INTEGER, "", length=2), "a list of pairs, such as [[2, 1]]"),
    "estimator": TEXT,
    "eta_gap": NUMBER,
    "poi_in_gap": BOOLEAN,
    "fixed_multiplicity": INTEGER,
    "subsamples": INTEGER,
}
_SUBEVENTS = list_of(TEXT, 'two track cuts, such as ["eta < -1", "eta > 1"]', length=2)
# The constructors check what only they know of.
_ANYTHING = Kind("anything", lambda _: True)
_INHERITED = ("harmonics", "subsamples")
# A label starts the names of its results, and must not make one that another result has.
_RESERVED = re.compile(r"cumulants|(monitor|cutflow|mean|phi|weight|[vcd]\d+(wrt\d+)?)(_.*)?")


@dataclass(frozen=True)
class Method:
    """One accumulator to be filled: its class, by name, and its constructor's keywords."""

    label: str
    method: str
    keywords: Mapping[str, Any] = field(default_factory=dict)
    differential: bool = True
    #: Two track cuts, in place of an eta gap.
    subevents: tuple[str, ...] = ()
    #: The result file of a first pass.
    first_pass: Path | None = None
    #: The names of the track axes that it takes, if not all.
    axes: tuple[str, ...] | None = None
    #: ``first_pass = true`` or ``false``: whether the analysis is to make one. None leaves it open.
    own_first_pass: bool | None = None
    #: Its own ``reference`` and ``poi``, on top of the analysis's.
    cuts: Cuts = Cuts()  # noqa: RUF009 - the release's pickles lack it

    @property
    def section(self) -> str:
        return "flow" if self.label == MAIN else f"methods.{table_of(self.label)}"

    @property
    def fills_track_axes(self) -> bool:
        return self.differential and self.keywords.get("max_differential_order") != 0

    @property
    def declines_zeros(self) -> bool:
        """Whether Lee-Yang zeros are to go without the first pass that they would have."""
        return self.method == "lee_yang" and self.own_first_pass is False

    @cached_property
    def expressions(self) -> tuple[str, ...]:
        """The cuts and the values that it names."""
        return (*self.subevents, *self.cuts.expressions, *self.build((), ())._expressions())

    def build(self, track_axes: Sequence[Any], event_axes: Sequence[Any]) -> Accumulator:
        """Make the empty accumulator."""
        axes = [a for a in track_axes if self.axes is None or a.name in self.axes]
        constructor: Any = method_class(self.method)
        keywords = dict(self.keywords)
        first = next(iter(inspect.signature(constructor).parameters))
        leading = [keywords.pop(first)] if first in keywords else []
        try:
            return constructor(
                *leading, *axes * self.fills_track_axes, event_axes=event_axes, **keywords
            )
        except InputError as error:
            if self.label == MAIN:
                raise
            raise InputError(f"[{self.section}]: {error}") from None


def read_flow(table: Table, homes: Mapping[str, str], regions: Mapping[str, str]) -> Method:
    """Read ``[flow]``."""
    table.allow([*FLOW_KINDS, "subevents", "subsample_key"], homes)
    keywords = {key: table.get(key, kind) for key, kind in FLOW_KINDS.items() if key in table}
    return Method(MAIN, MAIN, keywords, subevents=_read_subevents(table, keywords, regions))


def read_methods(
    tables: Table,
    main: Method,
    directory: Path,
    regions: Mapping[str, Canonical],
    planes: Mapping[str, Any],
) -> tuple[Method, ...]:
    """Read ``[methods]``."""
    labels = sorted(tables.values)
    for label in labels:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", label) or _RESERVED.fullmatch(label):
            raise InputError(
                f"[methods.{label}]: choose another label. It starts the names of the method's "
                "results, so it takes letters, digits and underscores, and cannot be 'cumulants' "
                "(that is [flow]) or the start of another result's name."
            )
    methods = (
        _read_method(label, tables.table(label), main, directory, regions, planes)
        for label in labels
    )
    return tuple(part for method in methods for part in _by_axis(method))


def table_of(label: str) -> str:
    """The table that booked an accumulator: ``observables`` for ``observables.eta``."""
    return label.partition(".")[0]


def _by_axis(method: Method) -> Iterator[Method]:
    """Fill observables only in the axis that each needs: a matrix in pT and eta would be huge."""
    if method.method != "observables" or method.axes is not None or not method.differential:
        yield method
        return
    observables = read_observables(method.keywords["names"])
    first, *others = dict.fromkeys(x.row.axis for x in observables if x.row.axis)
    for axis in (first, *others):
        names = [str(x) for x in observables if (x.row.axis or first) == axis]
        label = method.label if axis == first else f"{method.label}.{axis}"
        yield replace(
            method, label=label, keywords={**method.keywords, "names": names}, axes=(axis,)
        )


def _read_method(
    label: str,
    table: Table,
    main: Method,
    directory: Path,
    regions: Mapping[str, Canonical],
    planes: Mapping[str, Any],
) -> Method:
    method = table.get("method", TEXT, label)
    if not find_method(method):
        known = method_names()
        table.choice("method", known, label)
        raise InputError(
            f"[{table.name}]: there is no method {label!r}.{suggestion(label, known)} Use one as "
            f'the label, or give it as method = "...": {", ".join(known)}.'
        )
    parameters = inspect.signature(method_class(method)).parameters.values()
    has_track_axes = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    named = {
        p.name: p for p in parameters if p.kind is not p.VAR_POSITIONAL and p.name != "event_axes"
    }
    more = {"subevents": "eta_gap" in named, "differential": has_track_axes, "axes": has_track_axes}
    more |= {"reference": True, "poi": has_track_axes}
    table.allow(["method", *named, *(key for key, applies in more.items() if applies)])

    keywords = {k: main.keywords[k] for k in _INHERITED if k in named and k in main.keywords}
    for key, parameter in named.items():
        if key in table:
            keywords[key] = table.get(key, FLOW_KINDS.get(key, _ANYTHING))
        elif key not in keywords and parameter.default is parameter.empty:
            raise InputError(f"[{table.name}] needs the key {key!r}.")
    if "regions" in named:
        keywords["regions"] = _read_regions(table, regions, all_by_default=method == "correlators")
    if "planes" in named:
        keywords |= _read_planes(table, planes, regions, method)
    first_pass, own = None, None
    if isinstance(table.get("first_pass", PATH | BOOLEAN), bool):
        own = keywords.pop("first_pass")
        if own and "planes" in keywords:
            raise table.mistake("first_pass", "is not for planes. Set calibrate in their tables.")
    elif "first_pass" in table:
        first_pass = directory / Path(table.get("first_pass", PATH)).expanduser()
        keywords["first_pass"] = first_pass_results(first_pass, label)
    differential = has_track_axes and table.get("differential", BOOLEAN, True)
    if not differential and "max_differential_order" in named:
        keywords.setdefault("max_differential_order", 0)
    subevents = _read_subevents(table, keywords, regions)
    read = Method(label, method, keywords, differential, subevents, first_pass, own_first_pass=own)
    axes = tuple(table.get("axes", TEXTS)) if "axes" in table else None
    if "regions" in named:  # Correlators without primes have no use for track axes.
        differential = differential and read.build((), ())._differential
    if "poi" in table and not replace(read, differential=differential).fills_track_axes:
        raise table.mistake("poi", "has no effect, since the method has no differential results.")
    own_cuts = {key: table.values[key] for key in ("reference", "poi") if key in table}
    cuts = read_cuts(Table(table.name, own_cuts), {}, regions)
    return replace(read, axes=axes, differential=differential, cuts=cuts)


def _read_regions(
    table: Table, regions: Mapping[str, str], *, all_by_default: bool
) -> dict[str, str] | None:
    """The cuts of the regions that a method lists, in its order."""
    if "regions" not in table:
        return dict(regions) if all_by_default else None
    names = table.get("regions", list_of(TEXT, 'names from [regions], such as ["A", "C"]'))
    for name in names:
        if name not in regions or names.count(name) > 1:
            problem = "twice" if name in regions else "but [regions] does not define it"
            hint = "" if name in regions else suggestion(name, regions)
            raise table.mistake("regions", f"names {name!r} {problem}.{hint}")
    return {name: regions[name] for name in names}


def _read_planes(
    table: Table, planes: Mapping[str, Any], regions: Mapping[str, str], method: str
) -> dict[str, Any]:
    """The keywords that give a method the planes, and the regions, that it names."""
    listed = table.get("planes", TEXTS | TEXT, [])
    names = [listed] if isinstance(listed, str) else list(listed)
    others: Any = table.values.get("resolution")
    others = list(others) if TEXTS.accepts(others) else []
    if len({*names, *others}) < len(names) + len(set(others)):
        raise table.mistake("planes", "and resolution must name each plane once.")
    if method == "correlators":
        written = re.findall(r"(\w+)\s*{", str(table.values.get("correlators")))
        names += [name for name in written if name in {*planes, REACTION_PLANE} - regions.keys()]
    if not names:
        return {}
    try:
        used = chosen([*names, *(n for n in others if n in planes or n not in regions)], planes)
    except InputError as error:
        raise InputError(f"[{table.name}]: {error}") from None
    own = {name: regions[name] for name in others if name in regions}
    return {"planes": used} | ({"regions": own} if own else {})


def _read_subevents(
    table: Table, keywords: dict[str, Any], regions: Mapping[str, str]
) -> tuple[str, ...]:
    if "subevents" not in table:
        return ()
    if keywords.setdefault("eta_gap", 0):  # A gap of 0 books two sides.
        raise table.mistake("subevents", "takes the place of eta_gap. Keep one of them.")
    cuts = table.get("subevents", _SUBEVENTS, ())
    return tuple(region_or_cut(table, "subevents", cut, regions) for cut in cuts)
