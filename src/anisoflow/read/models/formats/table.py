"""A plain table with a row for each track, as a script or a spreadsheet saves it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError
from anisoflow.read.models.cursor import Cursor, Rows, shown
from anisoflow.read.models.dialect import COMMENT, cells_of, dialect_of, is_missing, number_in
from anisoflow.read.models.format import Format, FoundEvent, ParsedTracks

_LINES = 2048
_SCALES = {
    "kev": 1e6,
    "mev": 1e3,
    "gev": 1,
    "tev": 1e-3,
    "deg": 180 / math.pi,
    "mrad": 1e3,
    "rad": 1,
}
_MOMENTUM = re.compile(r"(.*_)?(p_?[txyz0]|e|energy|m|mass)", re.IGNORECASE)


class PlainTable(Format):
    title = "Plain table"
    has_row_entries = True

    @staticmethod
    def recognises(head: bytes) -> bool:
        return dialect_of(head) is not None

    def __init__(self, cursor: Cursor) -> None:
        super().__init__(cursor)
        dialect = dialect_of(cursor.stream.head)
        assert dialect is not None
        self._dialect = dialect
        if len(set(dialect.names)) < len(dialect.names):
            twice = max(dialect.names, key=dialect.names.count)
            raise InputError(f"two columns are named {twice!r}. Rename one")
        cursor.some_rows(dialect.lines_before)
        # Lines that are empty, comments, or the header again, as in files that were joined.
        header = (
            b"|(?:\xef\xbb\xbf)?" + re.escape(dialect.header) + rb"\s" if dialect.header else b""
        )
        self._not_a_row = re.compile(rb'\n(?=[ \t\r,;|"]*+\n|%b%b)' % (COMMENT.encode(), header))
        units = {name: unit for name, unit in dialect.units.items() if name in dialect.numeric}
        self._scales = {name: _SCALES[unit] for name, unit in units.items() if _SCALES[unit] != 1}
        # In "px, py, pz (MeV)", the unit may or may not be that of all three.
        other = next((name for name in self._scales if units[name].endswith("ev")), None)
        self._doubts = {
            name: f"the header gives a unit for {other}, but none for {name}. Give each its unit"
            for name in dialect.numeric
            if other and name not in units and _MOMENTUM.fullmatch(name)
        }
        self.settings = dict(
            ("momentum_unit", "GeV") if unit.endswith("ev") else ("angle_unit", "rad")
            for unit in units.values()
        )
        self.assumptions = (
            *["It has no header, so its columns are numbered."] * (not dialect.header),
            *["The decimal mark is a comma."] * dialect.decimal_comma,
            *[f"By the header's units, {', '.join(self._scales)} become GeV or radians."]
            * bool(self._scales),
        )

    def events(self) -> Iterator[FoundEvent]:
        cursor = self.cursor
        while (rows := cursor.some_rows(_LINES)).size:
            start = rows.text.rfind(b"\n", 0, -1) + 1
            short = cursor.unended and self._is_short(rows.text[start:])
            text = rows.text[:start] if short else rows.text
            others = len(self._not_a_row.findall(b"\n" + text))
            yield FoundEvent({}, Rows(text, rows.size - short - others, rows.line))
            if short:
                raise cursor.cut_off()

    def _is_short(self, line: bytes) -> bool:
        cells, dialect = (
            cells_of(line.decode(errors="replace"), self._dialect.delimiter),
            self._dialect,
        )
        cells = cells[:-1] if cells[-1:] == [""] and len(cells) < len(dialect.names) else cells
        return len(cells) < dialect.needed and not self._not_a_row.match(b"\n" + line)

    def tracks(self, events: Sequence[FoundEvent]) -> ParsedTracks:
        dialect, lines, numbers = self._dialect, [], [np.zeros(0, np.int64)]
        for _, rows, _ in events:
            found, kept = rows.text.split(b"\n")[:-1], np.arange(rows.text.count(b"\n"))
            if len(found) > rows.size:
                kept = kept[[not self._not_a_row.match(b"\n%b\n" % line) for line in found]]
                found = [found[k] for k in kept]
            lines += found
            numbers.append(rows.line + kept)
        places = np.concatenate(numbers)
        faults = dict(self._doubts)
        columns = self._quickly(lines) or self._carefully(lines, places, faults)
        for name, values in columns.items():
            if name in self._scales:
                columns[name] = values / self._scales[name]
            elif name in dialect.whole and np.all((abs(values) < 2**53) & (values % 1 == 0)):
                columns[name] = values.astype(np.int64)
            elif name in dialect.whole and np.any(abs(values) >= 2**53):
                # Event numbers that are so long must not be rounded.
                at, texts = dialect.names.index(name), (x.decode(errors="replace") for x in lines)
                with suppress(ValueError, OverflowError):
                    exact = [int(cells_of(text, dialect.delimiter)[at]) for text in texts]
                    columns[name] = np.array(exact, np.int64)
        return ParsedTracks(columns | {"line": places}, None, faults)

    def _quickly(self, lines: list[bytes]) -> dict[str, NDArray[Any]]:
        """NumPy's parser, which takes nothing but whole rows of plain numbers."""
        dialect = self._dialect
        if dialect.decimal_comma:
            if dialect.delimiter == "," or any(b"." in line for line in lines):
                return {}
            lines = [line.replace(b",", b".") for line in lines]
        record = [(name, "f8" if name in dialect.numeric else "S1") for name in dialect.names]
        with suppress(ValueError):
            if lines and all(map(bytes.strip, lines[:1])) and lines[0].isascii():
                table = np.loadtxt(
                    lines,
                    record,
                    None,
                    dialect.delimiter,
                    quotechar='"',
                    encoding="latin-1",
                    ndmin=1,
                )
                if len(table) == len(lines):
                    return {name: table[name].copy() for name in dialect.numeric}
        return {}

    def _carefully(
        self, lines: list[bytes], places: NDArray[Any], faults: dict[str, str]
    ) -> dict[str, NDArray[Any]]:
        dialect = self._dialect
        positions = {name: dialect.names.index(name) for name in dialect.numeric}
        table: dict[str, list[float]] = {name: [] for name in positions}
        for place, line in zip(places.tolist(), lines, strict=True):
            cells = cells_of(line.decode(errors="replace"), dialect.delimiter)
            if len(cells) < dialect.needed or any(cells[len(dialect.names) :]):
                raise InputError(
                    f"line {place} has {len(cells)} values, where the table has "
                    f"{len(dialect.names)} columns: {shown(line)}. Mend or remove that line"
                )
            for name, position in positions.items():
                number = number_in(cells[position], dialect.decimal_comma)
                table[name].append(math.nan if number is None else number)
                if number is None and name not in faults and not is_missing(cells[position]):
                    faults[name] = (
                        f"at line {place}, {name} is {shown(cells[position].encode())}, which is "
                        f"not a number such as 1234{',' if dialect.decimal_comma else '.'}5. Mend "
                        "or remove that line"
                    )
        return {name: np.array(values) for name, values in table.items()}
