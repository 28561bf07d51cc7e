"""The axes of an analysis: what is binned, and how."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import hist

from anisoflow.analysis.cuts import canonical
from anisoflow.errors import InputError
from anisoflow.labels import AXIS_LABELS
from anisoflow.read.standard import STANDARD
from anisoflow.toml_table import INTEGER, NUMBER, NUMBERS, TABLE, TEXT, Table, list_of

if TYPE_CHECKING:
    from anisoflow.analysis.shapes import ShapeEstimator

#: As the value of an event axis: the number of reference tracks.
MULTIPLICITY = "multiplicity"

MAX_BINS = 100_000

_RANGE = list_of(NUMBER, "two numbers, such as [0, 4]", length=2)
_CATEGORIES = list_of(INTEGER, "a list of whole numbers, such as [211, 321, 2212]")


@dataclass(frozen=True)
class Binning:
    """One axis. Exactly one of ``regular``, ``edges``, ``categories`` and ``select`` is set."""

    name: str
    value: str | None = None
    regular: tuple[int, float, float] | None = None
    edges: tuple[float, ...] = ()
    categories: tuple[int, ...] = ()
    #: Named categories and the cut that defines each. The first that passes counts.
    select: tuple[tuple[str, str], ...] = ()
    #: "highest" or "lowest", on an axis whose bins become percentiles at the end.
    most_central: str | None = None
    #: In place of a value, on an axis of the percentiles of a flow vector's length.
    shape: ShapeEstimator | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """The axis under the keys of its table in a configuration."""
        table: dict[str, Any] = self.shape.settings if self.shape else {}
        if self.most_central:
            table |= {"percentiles_of": self.value, "most_central": self.most_central}
        elif self.value:
            table["value"] = self.value
        if self.regular:
            return table | {"bins": self.regular[0], "range": list(self.regular[1:])}
        if self.select:  # A list, because its order counts and a table's is not compared.
            return {"select": [list(category) for category in self.select]}
        key = "edges" if self.edges else "categories"
        return table | {key: list(self.edges or self.categories)}

    def axis(self) -> Any:
        """Make the ``hist`` axis."""
        label = str(self.value) if self.most_central else _label(self.name)
        if self.shape:
            label = f"$q_{{{self.shape.harmonic}}}$ percentile [%]"
        if self.regular:
            return hist.axis.Regular(*self.regular, name=self.name, label=label)
        if self.edges:
            return hist.axis.Variable(self.edges, name=self.name, label=label)
        if self.categories:
            return hist.axis.IntCategory(self.categories, name=self.name, label=label)
        return hist.axis.StrCategory([name for name, _ in self.select], name=self.name, label=label)


def _label(name: str) -> str:
    # Only the user knows the unit of a centrality, so that one keeps its bare name.
    return AXIS_LABELS[name] if name in STANDARD and name in AXIS_LABELS else name


def default_axes(available: Collection[str]) -> tuple[Binning, ...]:
    """pT, and rapidity or else eta. The bins never depend on the data, so that jobs merge."""
    along_the_beam = "rapidity" if "rapidity" in available else "eta"
    bins = {"pt": (20, 0.0, 4.0), along_the_beam: (10, -2.5, 2.5)}
    return tuple(Binning(name, name, regular=bins[name]) for name in bins if name in available)


def default_axes_in_words(axes: Sequence[Binning]) -> str:
    """Tell the user which axes were chosen for them."""
    parts = ["{} in {} bins from {:g} to {:g}".format(a.name, *a.regular or ()) for a in axes]
    no_mass = any(axis.name == "eta" for axis in axes)
    why = " No mass is known, so eta stands in place of rapidity; --mass gives one." * no_mass
    return f"Default axes: {', '.join(parts)}.{why}"


def population_name(axis: str) -> str:
    """The name of the histogram of events from which an axis's percentiles are taken."""
    return f"monitor_{axis}_estimator"


def read_binnings(tables: Table, *, per_event: bool) -> tuple[Binning, ...]:
    """Read ``[axes]`` or ``[event_axes]``.

    The order is fixed, not the file's, so that a result is always ``v2_4_pt_rapidity`` and two
    files that differ only in the order of their tables give jobs that merge.
    """
    first = ["centrality"] if per_event else ["pt", "rapidity", "eta"]
    names = [name for name in first if name in tables]
    names += sorted(name for name in tables.values if name not in first)
    return tuple(_read_binning(name, tables.table(name), per_event) for name in names)


def increasing_edges(table: Table, key: str) -> tuple[float, ...]:
    """Read a list of bin edges."""
    edges = tuple(float(edge) for edge in table.get(key, NUMBERS))
    if not 2 <= len(edges) <= MAX_BINS + 1 or any(a >= b for a, b in pairwise(edges)):
        raise table.mistake(key, f"must be 2 to {MAX_BINS + 1} edges, each above the last.")
    return edges


def _read_binning(name: str, table: Table, per_event: bool) -> Binning:
    if not (name.isascii() and name.isidentifier()) or name.startswith("_"):
        raise InputError(
            f"[{table.name}]: an axis's name becomes part of its results' names, so it takes "
            "letters, digits and underscores, and starts with a letter."
        )
    ways = ("bins", "edges", "categories", "select")
    percentile_keys = ("percentiles_of", "most_central")
    table.allow(
        ["value", *ways, "range", *((*percentile_keys, "shape_of") if per_event else ())],
        homes=dict.fromkeys(percentile_keys, "event_axes.centrality")
        | {"classes": "results", "shape_of": "event_axes.q2"},
    )
    if sum(way in table for way in ways) != 1 or ("bins" in table) != ("range" in table):
        raise InputError(
            f"[{table.name}] needs its bins given in exactly one way: bins = 20 with "
            "range = [0, 4]; or edges = [0, 1, 4]; or categories = [-1, 1]; or select."
        )
    select = _read_selections(table) if "select" in table else ()
    value, most_central = (None, None) if select else _read_value(name, table)
    if name in STANDARD and value != name:
        # Gaps, weights and the mean pT would take the axis's values for the real thing.
        raise InputError(
            f"[{table.name}]: an axis named {name!r} holds that column. Give the axis another "
            f"name, or define {name} under [input]."
        )
    if select:
        return Binning(name, select=select)
    if "edges" in table:
        edges = increasing_edges(table, "edges")
        return Binning(name, value, edges=edges, most_central=most_central)
    if "bins" in table:
        bins, (low, high) = table.get("bins", INTEGER), table.get("range", _RANGE)
        if not 1 <= bins <= MAX_BINS:
            raise table.mistake("bins", f"must be from 1 to {MAX_BINS}, not {bins}.")
        if low >= high:
            raise table.mistake("range", "must go from low to high.")
        regular = (int(bins), float(low), float(high))
        return Binning(name, value, regular=regular, most_central=most_central)
    categories = tuple(int(category) for category in table.get("categories", _CATEGORIES))
    if most_central:
        raise table.mistake("percentiles_of", "needs bins or edges, not categories.")
    if not 0 < len(set(categories)) == len(categories) or max(map(abs, categories)) >= 2**31:
        raise table.mistake("categories", "must list each category once, as a 32-bit number.")
    return Binning(name, value, categories=categories)


def _read_value(name: str, table: Table) -> tuple[str, str | None]:
    if "percentiles_of" not in table:
        if "most_central" in table:
            raise table.mistake("most_central", "has a meaning only beside percentiles_of.")
        return canonical(table, "value", table.get("value", TEXT, name)), None
    if "value" in table:
        raise table.mistake("value", "cannot stand beside percentiles_of. Keep one of them.")
    value = canonical(table, "percentiles_of", table.get("percentiles_of", TEXT))
    usual = {MULTIPLICITY: "highest", "impact_parameter": "lowest"}.get(value)
    most_central = table.choice("most_central", ("highest", "lowest"), usual)
    if most_central is None:
        raise InputError(
            f"[{table.name}] must say which end of {value!r} is 0%: most_central = "
            '"highest" for a multiplicity or an energy, or "lowest" for an impact parameter.'
        )
    return value, most_central


def _read_selections(table: Table) -> tuple[tuple[str, str], ...]:
    for key in ("value", "percentiles_of", "most_central"):
        if key in table:
            raise table.mistake(key, "has no meaning beside select. Remove it.")
    if not table.get("select", TABLE):
        raise table.mistake("select", 'must name its categories: { pion = "abs(pdg) == 211" }.')
    cuts = table.table("select")
    return tuple((name, canonical(cuts, name, cuts.get(name, TEXT))) for name in cuts.values)
