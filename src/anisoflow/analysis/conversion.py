"""Writing the selected events of any input as one tree, which is quick to read again."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from anisoflow import read
from anisoflow.analysis.api import Files
from anisoflow.analysis.cuts import read_cuts, read_regions
from anisoflow.analysis.running.pieces import InputShare, ReadingList, survey
from anisoflow.analysis.sections import Configuration
from anisoflow.errors import DataWarning, InputError, require, warn
from anisoflow.outputs import INSIST, PathLike, check_output, file_kind, replacing, root_file_kind
from anisoflow.read.converted import JOINED, TITLE
from anisoflow.read.events import reference, selected
from anisoflow.read.inputs import paths_of
from anisoflow.read.models.opening import open_file
from anisoflow.read.models.parquet import ORIGIN_KEY, TITLE_KEY, TREE_KEY
from anisoflow.read.resolution import resolve_first
from anisoflow.read.root.layouts import model
from anisoflow.rootfiles import BEGINNING, ORIGINS, converted_uuid, origins
from anisoflow.store.coverage import beginning_alike

_COUNT = "ntracks"
_NO_EVENT = "There is no event to write. Check the input and the event cuts."
_WHOLE = ("pdg", "spectator", "empty_event", "event", "ensemble", model.HYDRO_EVENT)


@root_file_kind("a converted file")
def _ROOT(directory: Any, keys: set[str]) -> bool:
    trees = keys - {ORIGINS}
    return len(trees) == 1 and directory[min(trees)].title in (TITLE, JOINED)


@file_kind("a converted Parquet file")
def _PARQUET(path: Path) -> bool:
    import pyarrow.parquet

    return TREE_KEY in pyarrow.parquet.read_schema(path).metadata


class Conversion:
    """The inputs and the output, checked as far as they can be before any track is read."""

    def __init__(
        self,
        files: Files,
        configuration: Configuration,
        output: PathLike,
        *,
        columns: Sequence[str] = (),
        overwrite: bool = False,
        skip_bad: bool = False,
        drop_duplicates: bool = False,
        allow_overlap: bool = False,
    ) -> None:
        self._output, self._overwrite, self._skip_bad = output, overwrite, skip_bad
        if (suffix := Path(output).suffix.lower()) not in (".root", ".parquet"):
            raise InputError(f"The output's name must end in .root or .parquet, unlike {output}.")
        self._kind = _ROOT if suffix == ".root" else _PARQUET
        if self._kind is _PARQUET:
            require("pyarrow.parquet", "parquet", "Parquet")
        inputs, regions = read.expand(files), read_regions(configuration.section("regions"))
        cuts = read_cuts(configuration.section("cuts"), {}, regions)
        self._used: list[PathLike] = [*paths_of(inputs), *configuration.files]
        check_output(output, self._kind, self._used, overwrite=overwrite)
        self._cuts = [read.Expression(cut) for cut in (*cuts.tracks, *cuts.events)]
        self._of_tracks = len(cuts.tracks)
        self._more = {_plain_name(name): read.Expression(name) for name in columns}

        resolution = resolve_first(inputs, configuration.source(), skip_bad)
        others = read.choices_of_other_kinds(inputs, inputs[0], configuration.source())
        self._source, self.chosen = resolution.source, (*resolution.choices, *others)
        is_model = resolution.acceptance == "uniform" or self._source.oversampling
        self._tree = model.TREE if is_model else "events"
        self._listed = ReadingList(drop_duplicates, allow_overlap)
        needed = [expression.text for expression in (*self._cuts, *self._more.values())]
        for item in read.oversampling.gathered(inputs, self._source):
            if not isinstance(
                found := survey(InputShare(item), self._source, needed, skip_bad), str
            ):
                self._listed.add(found)
            elif not skip_bad:
                raise InputError(found)
            else:
                warn(f"Left out: {found}", DataWarning)
        for note in (*self._listed.notes, *beginning_alike(self._listed.ledger)):
            warn(note, DataWarning)
        self._origins = {x for p in self._listed.pieces if p.entries for x in origins(p.span.uuid)}
        if not self._origins:
            raise InputError(_NO_EVENT)
        if not overwrite and all(map(self._kind.matches, (output, *paths_of(inputs)))):
            with open_file(str(output)) as earlier:
                if not self._origins.issuperset(origins(earlier.uuid)):
                    raise InputError(
                        f"{output} has other events than the converted files to be joined, and "
                        f"would be lost. Was the output's name forgotten after -o? {INSIST}"
                    )

    def write(self, *, single: bool, progress: Callable[[int, int], None] | None) -> list[int]:
        """Write the file, and return its numbers of events and of tracks."""
        counts = [0, 0]

        def batches() -> Iterator[dict[str, ak.Array]]:
            kinds: dict[str, Any] = {}
            for events in self._events(progress):
                counts[0] += len(events)
                counts[1] += int(ak.sum(ak.num(events["tracks"])))
                columns = {name: events["tracks"][name] for name in events["tracks"].fields}
                columns |= {name: events[name] for name in events.fields if name != "tracks"}
                yield {name: _typed(name, x, kinds, single) for name, x in columns.items()}
            if not counts[0]:
                raise InputError(_NO_EVENT)

        title = JOINED if read.oversampling.joins(self._source) else TITLE
        write = _write_parquet if self._kind is _PARQUET else _write_root
        with replacing(self._output, self._kind, self._used, overwrite=self._overwrite) as path:
            write(path, self._tree, title, BEGINNING.join(sorted(self._origins)), batches())
        return counts

    def _events(self, progress: Callable[[int, int], None] | None) -> Iterator[ak.Array]:
        extents = [piece.extent for piece in self._listed.pieces if piece.entries]
        sources = [extent.source or self._source for extent in extents]
        done, total = 0, sum(extent.entries for extent in extents)
        tracks, of_events = _common_columns(sources or [self._source])
        for extent, source in zip(extents, sources, strict=True):
            fields = [{name: reference(name, source) for name in x} for x in (tracks, of_events)]
            needed = [*fields[0].values(), *fields[1].values(), *self._more.values(), *self._cuts]
            for chunk in read.chunks(extent, source, expressions=needed):
                for name, expression in self._more.items():
                    if name not in (*tracks, *of_events):
                        fields[isinstance(chunk.evaluate(expression), np.ndarray)][name] = (
                            expression
                        )
                cuts = self._cuts[: self._of_tracks], self._cuts[self._of_tracks :]
                if len(events := selected(chunk, fields[0], fields[1], *cuts)):
                    yield events
                done += chunk.stop - chunk.start
                if progress:
                    progress(done, total)


def _plain_name(name: str) -> str:
    if not name.isidentifier() or name in ("tracks", _COUNT):
        raise InputError(
            f"A converted file cannot have a column named {name!r}. Give it a plain name in "
            "track_columns or event_columns under [input]."
        )
    return name


def _common_columns(sources: Sequence[read.Source]) -> tuple[list[str], list[str]]:
    """The first input's columns, in the form that it stores them, if all inputs have them."""
    first = sources[0]
    # With a mass, the energy follows from the momentum.
    redundant = ["energy"] if first.mass and first.pz else []
    standard = [name for name in first.stored if name not in redundant]
    wanted = [*standard, *first.track_columns], list(first.event_columns)
    had = [{*x.available, *x.track_columns, *x.event_columns} for x in sources]
    common = set.intersection(*had)
    of_others = (name for x in sources for name in (*x.track_columns, *x.event_columns))
    if lacking := [name for name in dict.fromkeys([*wanted[0], *of_others]) if name not in common]:
        warn(f"Not every input has {', '.join(lacking)}, so the output has not.", DataWarning)
    tracks, of_events = ([_plain_name(name) for name in x if name in common] for x in wanted)
    return tracks, of_events


def _typed(name: str, values: ak.Array, kinds: dict[str, Any], single: bool) -> ak.Array:
    """A column in the type that the first events gave it, which must hold the later ones too."""
    flat = ak.to_numpy(ak.flatten(values, axis=None))
    if name not in kinds:
        # A charge may yet be a fraction or NaN. What a small table holds may yet be a real number.
        is_real = flat.dtype.kind == "f" or (name == "charge" and flat.dtype.itemsize == 8)
        is_short = name == "charge" or (single and name not in _WHOLE)
        kinds[name] = np.dtype("f4") if is_real and is_short else flat.dtype
        kinds[name] = np.dtype("i4") if name == "pdg" and not is_real else kinds[name]
    with np.errstate(all="ignore"):
        is_exact = np.array_equal(flat.astype(kinds[name]), flat)
        if kinds[name].kind != "f" and not is_exact:
            raise InputError(
                f"The column {name} began as {kinds[name]}, which cannot hold its later values. "
                f"Define it under [input] as a real number, such as '1.0 * {name}'."
            )
        return ak.values_astype(values, kinds[name])


def _write_root(
    path: Path, name: str, title: str, came_from: str, batches: Iterator[dict[str, ak.Array]]
) -> None:
    import uproot

    options = {"compression": uproot.ZSTD(3), "uuid_function": converted_uuid}
    with path.open("w+b") as stream, uproot.recreate(stream, **options) as file:
        file[ORIGINS], tree = came_from, None
        for batch in batches:
            columns = {key: values for key, values in batch.items() if values.ndim == 1}
            columns["tracks"] = ak.zip({k: x for k, x in batch.items() if x.ndim == 2})
            if tree is None:
                kinds = {key: values.type.content for key, values in columns.items()}
                tree = file.mktree(name, kinds, title=title, field_name=lambda _, inner: inner)
            tree.extend(columns)


def _write_parquet(
    path: Path, name: str, title: str, came_from: str, batches: Iterator[dict[str, ak.Array]]
) -> None:
    import pyarrow.parquet

    tables = (ak.to_arrow_table(ak.Array(batch), extensionarray=False) for batch in batches)
    first = next(tables)
    schema = first.schema.with_metadata({TREE_KEY: name, TITLE_KEY: title, ORIGIN_KEY: came_from})
    with pyarrow.parquet.ParquetWriter(
        path, schema, compression="zstd", use_dictionary=False, write_page_checksum=True
    ) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table.select(schema.names))
