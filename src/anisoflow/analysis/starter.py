"""The configuration that ``anisoflow inspect`` prints for a file of tracks."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from anisoflow.analysis.binning import default_axes
from anisoflow.analysis.known_planes import known_planes
from anisoflow.read import Description, Input, Resolution
from anisoflow.toml_table import spell, spell_key


def starting_configuration(description: Description, item: Input) -> str:
    """TOML that ``run`` accepts as it stands. What the file holds, and advice, are comments."""
    resolution = description.resolution
    parts = [_commented(description.lines)]
    if resolution is None:
        parts += [_undecided(description.problem)]
    else:
        source = resolution.source
        # A generator's file needs no settings, and without them the analysis suits every format.
        shown = source.origin.given if source.layout == "model" and source.origin else source
        parts += [_table("input", shown.to_dict()), _cuts(resolution)]
        available = resolution.source.available
        if "rapidity" not in available:
            parts[1] = [
                parts[1][0],
                "# mass = 0.13957  # pions; with a mass, [axes.rapidity] can replace [axes.eta]",
                *parts[1][1:],
            ]
        for axis in default_axes(available):
            settings = {key: value for key, value in axis.settings.items() if key != "value"}
            parts += [_table(f"axes.{axis.name}", settings)]
        parts += [_commented(part) for part in _further_axes(resolution)]
        parts += [_commented(_table(*table)) for table in known_planes(item, source)]
    parts += [_table("flow", {"harmonics": [2], "max_order": 6, "max_differential_order": 4})]
    if resolution is not None:
        acceptance = resolution.acceptance or "subtract"
        parts += [_commented(_table("results", {"acceptance": acceptance, "average": "cumulant"}))]
    return "\n\n".join("\n".join(part) for part in parts)


def _table(name: str, values: Mapping[str, Any]) -> list[str]:
    return [f"[{name}]", *(f"{spell_key(key)} = {spell(value)}" for key, value in values.items())]


def _commented(lines: Iterable[str]) -> list[str]:
    """Comments that stay comments, whatever characters a branch's name has."""
    printable = ("".join(c if c.isprintable() else "?" for c in line) for line in lines)
    return [f"# {line}".rstrip() for line in printable]


def _undecided(problem: str) -> list[str]:
    advice = textwrap.wrap(f"The tracks were not found. {problem}", 96)
    keys = (f'{key} = "..."' for key in ("tree", "pt", "phi", "eta"))
    return [*_commented(advice), "[input]", *_commented(keys)]


def _cuts(resolution: Resolution) -> list[str]:
    suggested = {"events": resolution.event_cut, "tracks": resolution.cut}
    if "pt" in resolution.source.available:
        suggested["reference"] = "0.2 < pt < 3"
    lines = _table("cuts", {key: cut for key, cut in suggested.items() if cut})
    advice = "Nothing is cut unless you say so. These are usual; remove a # to apply one."
    return [lines[0], *_commented([advice, *lines[1:]] if lines[1:] else [])]


def _further_axes(resolution: Resolution) -> Iterator[list[str]]:
    source = resolution.source
    if "pdg" in source.available:
        yield _table("axes.species", {"value": "abs(pdg)", "categories": [211, 321, 2212]})
    centrality: dict[str, Any]
    if "centrality" in source.event_columns:
        centrality = {"edges": [0, 5, 10, 20, 30, 40, 50, 60, 80]}
    elif "impact_parameter" in source.event_columns:
        centrality = {"percentiles_of": "impact_parameter", "bins": 100, "range": [0, 20]}
    else:
        centrality = {"percentiles_of": "multiplicity", "bins": 200, "range": [0, 4000]}
    yield _table("event_axes.centrality", centrality)
