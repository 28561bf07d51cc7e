"""Completing a source from a file: by its layout if that is known, else by the usual names."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from anisoflow.errors import DataWarning, InputError, collecting, warn
from anisoflow.read.chunk import needed_branches
from anisoflow.read.columns import Columns
from anisoflow.read.expressions.syntax import Name
from anisoflow.read.inputs import Argument, Input, single
from anisoflow.read.models.formats.table import PlainTable
from anisoflow.read.models.opening import format_of, open_file
from anisoflow.read.models.trees import ParsedFile
from anisoflow.read.root import guess, shapes
from anisoflow.read.root.branches import VARIABLE
from anisoflow.read.root.files import RootFile, listing, naming
from anisoflow.read.root.layouts import PLAIN, Layout, Match, layouts
from anisoflow.read.root.trees import TreeReader
from anisoflow.read.source import Origin, Source
from anisoflow.read.standard import STANDARD

_MOST_KINDS = 12
_MOST_LOOKS = 30


@dataclass(frozen=True)
class Resolution:
    """A complete source, what was chosen in words, and what its layout advises.

    ``cut`` and ``event_cut`` are the usual ones for the layout, or "". They are never applied.
    """

    source: Source
    choices: tuple[str, ...]
    acceptance: str | None = None
    cut: str = ""
    event_cut: str = ""


def resolve(input: Argument, source: Source | None = None) -> Resolution:
    """Fill in what a source leaves open. Where there are several candidates, list them and ask."""
    item, source = single(input), source or Source()
    with naming(item.path), open_file(item.path) as file:
        return resolve_in(file, dataclasses.replace(source, tree=item.tree or source.tree))


def resolve_first(inputs: Sequence[Input], given: Source, skip_bad: bool) -> Resolution:
    """Resolve the first input; or with ``skip_bad``, the first that can be."""
    errors = []
    for item in inputs if skip_bad else inputs[:1]:
        try:
            return resolve(item, given)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def choices_of_other_kinds(inputs: Sequence[Input], first: Input, given: Source) -> list[str]:
    """What is assumed of the other formats in a mixed list, from one file of each.

    A long list's files are taken to be alike if their names differ only in numbers.
    """
    if len(inputs) > _MOST_LOOKS:
        inputs = list({re.sub(r"\d+", "", item.path): item for item in reversed(inputs)}.values())

    kinds: dict[str, dict[object, Input]] = {}
    for number, item in enumerate([first, *inputs]):
        found = re.search(r"\.([a-z]\w*)(\.(gz|xz|bz2|zst|\d+))?(\?.*)?$", item.path.lower())
        alike = kinds.setdefault(found[1] if found else "", {})
        if number <= _MOST_LOOKS or not alike:
            alike.setdefault(format_of(item.path), item)
    sentences = []
    for item in [item for alike in kinds.values() for item in alike.values()][1:_MOST_KINDS]:
        with suppress(InputError), collecting([]):  # Reading it will say what is wrong.
            sentences.append(f"{item}: {' '.join(resolve(item, given).choices)}")
    return sentences


def source_for(file: RootFile, item: Input, first: Source) -> Source:
    """ROOT files are read as the first one is. Any other mixture is resolved file by file."""
    given, first_is_root = first.origin or (first, True)
    if first_is_root and not isinstance(file, ParsedFile):
        return first
    return resolve_in(file, dataclasses.replace(given, tree=item.tree or given.tree)).source


def resolve_in(file: RootFile, given: Source) -> Resolution:
    given = dataclasses.replace(given, origin=None)
    try:
        found = _resolve_tree(file, file.suited(given) if isinstance(file, ParsedFile) else given)
    except InputError as error:
        if isinstance(file, ParsedFile) and not given.stored and file.title == PlainTable.title:
            raise InputError(
                f"it is in no generator's format, so is read as a table: {error}"
            ) from None
        raise
    choices = found.choices
    if isinstance(file, ParsedFile):
        is_as_usual = found.source.layout == "model" and not given.stored
        columns = [] if is_as_usual else [f"Columns: {choices[0].partition(': ')[2]}"]
        choices = (*file.in_words(), *columns, *choices[1:])
    source = dataclasses.replace(
        found.source, origin=Origin(given, not isinstance(file, ParsedFile))
    )
    return dataclasses.replace(found, source=source, choices=choices)


def _resolve_tree(file: RootFile, given: Source) -> Resolution:
    if not file.trees:
        raise InputError("it holds no TTree or RNTuple. Give a file of tracks")
    if given.tree and len(found := file.matching(given.tree)) == 1 and "*" not in given.tree:
        given = dataclasses.replace(given, tree=found[0])
    layout, match = _recognise(file, given)
    tree = given.tree or match.source.tree or _only_tree(file, given)
    table = file.table(tree)
    base, remarks = _kinematics(table, match.source, given)
    source = base.updated(given).updated(Source(layout=layout.name if layout else PLAIN, tree=tree))
    for has, lacks in (("px", "py"), ("py", "px")):
        if has in given.stored and lacks not in source.stored:
            raise InputError(f"{has} is given, but no {lacks} was found beside it. Set {lacks} too")
    if layout is None:
        source = guess.event_columns(table).updated(source)
    if not (source.event_number or source.event_index or source.counts):
        leader = Columns(file, tree, source).leader
        shape = () if source.gather and leader.shape == (VARIABLE,) else leader.shape
        source = source.updated(guess.grouping(table, leader.field, shape))

    columns = Columns(file, tree, source)
    shapes.count_entries(columns)
    for other in (*given.friends, *given.event_trees):
        # The layout's own are checked only if they are used, since the user cannot remove them.
        if other not in (*match.source.friends, *match.source.event_trees):
            columns.check_alignment(other)
    needed_branches(columns, [])
    columns.check(map(Name, (*given.stored, *given.track_columns, *given.event_columns)))
    if match.caveat:
        warn(match.caveat, DataWarning)
    choices = (*_in_words(source, layout), *remarks)
    if layout is None:
        return Resolution(source, choices)
    cut = match.cut if base.stored == match.source.stored else ""
    return Resolution(source, choices, layout.acceptance, cut, match.event_cut)


def _recognise(file: RootFile, given: Source) -> tuple[Layout | None, Match]:
    candidates = [] if given.layout == PLAIN else layouts(given.layout)
    # AO2D's directories are alike, and are read as one.
    trees = list(dict.fromkeys(re.sub(r"^DF_\d+/", "DF_*/", tree) for tree in file.trees))
    found: list[tuple[Layout, Match]] = []
    for layout in candidates:
        for pattern in layout.trees:
            if given.tree:
                named = given.layout or re.fullmatch(pattern, given.tree.partition(";")[0])
                chosen = [given.tree] if named else []
            else:
                chosen = [tree for tree in trees if re.fullmatch(pattern, tree)]
            matches = [(tree, layout.match(file, tree)) for tree in chosen]
            found += [(layout, _at(tree, match)) for tree, match in matches if match]
            if any(match for _, match in matches):
                break
    if len(found) > 1:
        choices = listing(f"{match.source.tree} ({layout.name})" for layout, match in found)
        raise InputError(f"it has several trees of tracks: {choices}. Choose --tree or --layout")
    if not found and given.layout not in (None, PLAIN):
        raise InputError(
            f"it does not have the layout {given.layout!r} ({candidates[0].title}). Its trees are "
            f"{listing(trees)}. Name the tree with --tree, or leave --layout out"
        )
    return found[0] if found else (None, Match(Source()))


def _at(tree: str, match: Match) -> Match:
    return dataclasses.replace(match, source=match.source.updated(Source(tree=tree)))


def _only_tree(file: RootFile, given: Source) -> str:
    if len(file.trees) == 1:
        return file.trees[0]
    if names := guess.azimuth_names(given):
        found = [tree for tree in file.trees if names & file.branches(tree)]
    else:
        found = [tree for tree in file.trees if guess.collections(file.table(tree))]
    found = [tree for tree in found if tree not in (*given.friends, *given.event_trees)]
    if len(found) == 1:
        return found[0]
    if not found:
        wanted = listing(sorted(names)) or "phi, or px and py"
        raise InputError(
            f"none of its trees has a branch named like {wanted}: {listing(file.trees)}. Choose "
            "one with --tree, and name the branches with --phi, or --px and --py"
        )
    endings = {tree.rpartition("/")[2] for tree in found}
    together = f", or all with --tree '*/{endings.pop()}'" if len(endings) == 1 else ""
    raise InputError(
        f"several trees could hold the tracks: {listing(found, 30)}. "
        f"Choose one with --tree{together}"
    )


def _kinematics(table: TreeReader, layout: Source, given: Source) -> tuple[Source, list[str]]:
    """The layout's columns; or those beside the azimuth that the user named, or that is found."""
    chosen, usual = (guess.collections_of(table, guess.azimuth_names(x)) for x in (given, layout))
    if layout.stored and chosen <= usual:
        return layout, []
    # The layout's columns, and its rule for what is a track, are for another collection.
    rest = {key: value for key, value in layout.to_dict().items() if key not in (*STANDARD, "keep")}
    found, remarks = guess.kinematics(table, given)
    return Source.from_dict(rest).updated(found), remarks


def _in_words(source: Source, layout: Layout | None) -> list[str]:
    title = f"{layout.title} layout, tree" if layout else "Tree"
    words = [f"{title} {source.tree}: " + ", ".join(f"{k} = {v}" for k, v in source.stored.items())]
    if source.step:
        words.append(f"An event is the last {source.step} of one {', '.join(source.event_number)}")
    elif source.gather:
        words.append(f"An event is all the entries with one {', '.join(source.event_number)}")
    elif source.event_number:
        words.append(f"A new event starts where {' or '.join(source.event_number)} changes")
    elif source.event_index:
        words.append(f"{source.event_index} is the event's row in {source.event_trees[0]}")
    elif source.counts:
        words.append(f"An event has {source.counts} tracks")
    if source.oversampling:
        action, _, place = source.oversampling.split("_")
        result = "one group in the errors" if action == "group" else "joined into one event"
        words.append(f"The events of each {place} are {result}")
    if source.keep:
        words.append(f"A track is a row with {source.keep}")
    if "pdg" in source.stored and "mass" in source.available and not (source.mass or source.energy):
        words.append("The mass comes from the PDG code")
    return [f"{sentence}." for sentence in words]
