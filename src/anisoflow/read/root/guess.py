"""Finding the tracks of a tree by the usual names of their branches."""

from __future__ import annotations

import re
from collections.abc import Collection

from anisoflow.errors import InputError
from anisoflow.read.expressions.parse import Expression, quote
from anisoflow.read.root.branches import VARIABLE
from anisoflow.read.root.files import listing
from anisoflow.read.root.trees import LeafReader, TreeReader
from anisoflow.read.source import Source

# "y" is as often a position as a rapidity, and "pid" is often not a PDG code: neither is taken.
_USUAL = {
    "phi": ("phi",),
    "pt": ("pt", "p_t"),
    "eta": ("eta",),
    "rapidity": ("rapidity", "rap"),
    "px": ("px", "p_x", "momentum.x", "momentumx", "momentum_x", "fp.fx"),
    "py": ("py", "p_y", "momentum.y", "momentumy", "momentum_y", "fp.fy"),
    "pz": ("pz", "p_z", "momentum.z", "momentumz", "momentum_z", "fp.fz"),
    "energy": ("energy", "e", "p0", "fe"),
    "mass": ("mass", "m"),
    "charge": ("charge", "q"),
    "pdg": ("pdg", "pdgid", "pdgcode", "pdg_id", "pdg_code"),
}
_REQUIRED = ("phi", "pt", "eta", "px", "py", "pz")
_EVENT_NUMBER = r"[fm]?i?(event|evt|ev)_?(id|n|no|nr|num|number|idx|index)?"
_RUN_NUMBER = r"[fm]?run_?(id|no|nr|num|number)?"
_COUNT = r"[fm]?((n|num)_?(trks?|tracks?|part|particles?|ch|{})?|mult|multiplicity)"
_CENTRALITY = r"[fm]?cent(rality)?"
_OF_AN_EVENT = (
    r"[fm]?(vz|z_?v(er)?te?x|v(er)?te?x_?z|b|bimp|impact(_?b|_?par.*)?|cent(rality)?|psi(_?rp)?"
    r"|i?(file|job|ensemble|ens|(time_?)?step|tcounter)_?(id|no|nr|number|index)?)"
)

# The text before and after the name of a column, as in ("track_", "").
Affixes = tuple[str, str]


def azimuth_names(source: Source) -> frozenset[str]:
    text = source.phi or source.px
    return Expression(text).names if text else frozenset()


def affixes_of(branch: str) -> Affixes | None:
    """Around the azimuth's name, if the branch is one."""
    names = "|".join(map(re.escape, (*_USUAL["phi"], *_USUAL["px"])))
    match = re.fullmatch(rf"(.*?)(?:{names})((?:_\w+|;\d+)?)", branch.lower())
    return (match[1], match[2]) if match else None


def members(
    table: TreeReader, affixes: Affixes, depth: int | None = None
) -> dict[str, list[LeafReader]]:
    """The branches of one collection that have the usual name of each standard column.

    All have as many dimensions as its azimuth, or as ``depth`` if it has none by a usual name.
    """
    prefix, suffix = affixes
    named: dict[str, list[LeafReader]] = {}
    for field in table.fields:
        named.setdefault(field.name.lower(), []).append(field)
    found = {
        column: [field for name in names for field in named.get(prefix + name + suffix, [])]
        for column, names in _USUAL.items()
    }
    azimuths = [field for field in found["phi"] + found["px"] if _depth(field) in (0, 1)]
    depth = max(map(_depth, azimuths), default=depth)
    found = {column: [f for f in fields if _depth(f) == depth] for column, fields in found.items()}
    return {column: fields for column, fields in found.items() if fields}


def _depth(field: LeafReader) -> int:
    return -1 if field.shape is None else len(field.shape)


def collections(table: TreeReader) -> dict[Affixes, LeafReader]:
    """The candidates for the tracks, each with its azimuth's branch.

    Where there are arrays, single values such as the missing momentum are not candidates. Nor is
    what only adds to a collection: trk_dphi or trk_phi_err beside trk_phi and trk_pt.
    """
    found, complete = {}, set()
    for affixes in dict.fromkeys(filter(None, (affixes_of(field.name) for field in table.fields))):
        columns = members(table, affixes)
        cartesian = "px" in columns and "py" in columns
        if cartesian or "phi" in columns:
            found[affixes] = columns["phi" if "phi" in columns else "px"][0]
            if (cartesian or "pt" in columns) and not re.match("_(err|sig|res)", affixes[1]):
                complete.add(affixes)
    depth = max(map(_depth, found.values()), default=0)
    found = {affixes: field for affixes, field in found.items() if _depth(field) == depth}
    prefixes = tuple(prefix for prefix, _ in complete & found.keys())
    return {
        affixes: field
        for affixes, field in found.items()
        if affixes in complete or not affixes[0].startswith(prefixes)
    }


def _only_collection(table: TreeReader) -> Affixes:
    found = collections(table)
    if not found:
        raise InputError(
            f"the tree {table.path!r} has no branch named like phi, or px and py. Name them with "
            f"--phi, or --px and --py. Its branches are {listing(f.name for f in table.fields)}"
        )
    if found.keys() == {("", ""), ("cand_", "")}:  # tracks, and the decays that are made of them
        return ("", "")
    if len(found) > 1:
        raise InputError(
            f"the tree {table.path!r} has several candidates for the tracks: "
            f"{listing((field.name for field in found.values()), 30)}. Choose one with --phi, or "
            "with --px and --py"
        )
    return next(iter(found))


def collections_of(table: TreeReader, names: Collection[str]) -> set[Affixes]:
    """The collections to which the azimuths among some branches belong."""
    fields = filter(None, map(table.find, names))
    return set(filter(None, (affixes_of(field.name) for field in fields)))


def _nearest_collection(table: TreeReader, azimuth: LeafReader) -> set[Affixes]:
    """For an azimuth of an unusual name: the momenta that share its prefix, or the only ones."""
    momenta = (re.fullmatch(r"(.*)p_?[tx]", field.name.lower()) for field in table.fields)
    candidates = {"", *(match[1] for match in momenta if match)}
    depth = _depth(azimuth)
    found = {prefix: members(table, (prefix, ""), depth).values() for prefix in candidates}
    prefixes = [key for key, groups in found.items() if any(_depth(g[0]) == depth for g in groups)]
    shared = [prefix for prefix in prefixes if azimuth.name.lower().startswith(prefix)]
    return {(prefix, "") for prefix in ([max(shared, key=len)] if shared else prefixes)}


def kinematics(table: TreeReader, given: Source) -> tuple[Source, list[str]]:
    """The standard columns beside the user's azimuth or the only one, and what was left open."""
    names = azimuth_names(given)
    chosen = collections_of(table, names) if names else {_only_collection(table)}
    azimuth = max(filter(None, map(table.find, sorted(names))), key=_depth, default=None)
    if azimuth and not chosen:
        chosen = _nearest_collection(table, azimuth)
    if len(chosen) != 1:
        return Source(), []
    found, remarks = {}, []
    depth = _depth(azimuth) if azimuth else None
    for column, fields in members(table, chosen.pop(), depth).items():
        if len(fields) == 1:
            found[column] = quote(fields[0].name)
        elif column not in given.stored:
            doubt = f"{column} could be any of {listing(f.name for f in fields)}. Set {column}"
            if column in _REQUIRED:
                raise InputError(doubt)
            remarks.append(f"{doubt} to use it.")
    return Source.from_dict(found), remarks


def _scalar_fields(table: TreeReader, pattern: str) -> list[LeafReader]:
    names = (f for f in table.fields if re.fullmatch(pattern, f.name.rpartition(".")[2].lower()))
    return [field for field in names if field.shape == ()]


def _scalars(table: TreeReader, pattern: str) -> list[str]:
    return [quote(field.name) for field in _scalar_fields(table, pattern)]


def event_number_field(table: TreeReader) -> LeafReader | None:
    """The branch that is named like an event number, if there is just one."""
    found = _scalar_fields(table, _EVENT_NUMBER)
    return found[0] if len(found) == 1 else None


def event_number(table: TreeReader) -> tuple[str, ...]:
    """That branch, after any run number."""
    field = event_number_field(table)
    return (*_scalars(table, _RUN_NUMBER), quote(field.name)) if field else ()


def event_quantities(table: TreeReader) -> list[LeafReader]:
    """The branches that are named like something of which an event has one value."""
    return _scalar_fields(table, _OF_AN_EVENT)


def count_fields(table: TreeReader) -> list[LeafReader]:
    """The branches that are named like a number of tracks."""
    return _scalar_fields(table, _COUNT.format(""))


def grouping(table: TreeReader, azimuth: LeafReader, shape: tuple[int, ...]) -> Source:
    """The event number of a table of tracks, or the count of arrays of a fixed size."""
    if shape == (VARIABLE,):
        return Source()
    stem = re.escape((affixes_of(azimuth.name) or ("", ""))[0].strip("_."))
    key = "counts" if shape else "event_number"
    found = _scalars(table, _COUNT.format(f"{stem}s?|{stem}_?n") if shape else _EVENT_NUMBER)
    if len(found) > 1:
        raise InputError(f"{key} could be any of {listing(found)}. Set {key} under [input]")
    if not shape:
        return Source(event_number=event_number(table))
    if not found and (others := _scalars(table, r"[fm]?n.*|.*(mult|count|size|_n).*")):
        raise InputError(
            f"the arrays {azimuth.name!r} always have {shape[0]} values, and may be padded. Set "
            f"counts under [input] to the branch that counts the tracks ({listing(others)}?), or "
            f"to {shape[0]} if all are tracks"
        )
    return Source(counts=found[0] if found else None)


def event_columns(table: TreeReader) -> Source:
    found = _scalars(table, _CENTRALITY)
    return Source(event_columns={"centrality": found[0]} if len(found) == 1 else {})
