"""How a plain table is written, by its first lines: delimiter, decimal mark, header and units."""

from __future__ import annotations

import csv
import functools
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from anisoflow.errors import InputError
from anisoflow.read.models.stream import HEAD_BYTES

_DELIMITERS = (",", ";", "\t", "|", None)  # None is any run of blanks
# A spreadsheet's error in the first cell is no comment.
COMMENT = r'[ \t]*+(?:"?#(?!N/A|DIV/0!|(?:REF|NUM|VALUE)!|NAME\?)|%|```)'
_SAMPLE = 300
_MAX_COLUMNS = 1000
_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|inf(?:inity)?)", re.ASCII)
# Thousands are told from decimals by a blank, or by the decimal point that follows them.
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:(?: \d{3})+(?:\.\d+)?|(?:,\d{3})+\.\d+)")
_LIKE_A_NUMBER = re.compile(r"[\W_]*+\d[\W\deE]*+")
_JOINED = re.compile(r"[-+]?[\d.][-+\d.eE]*+[,;|].")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_UNIT = re.compile(
    r"(?:^|[\s_/]*[\[(]\s*|[\s_/]+(?:in[ _])?)(?:([kmgt]ev)(?:[/_]?c(?:\^?2)?)?"
    r"|(deg)(?:rees?)?|(m?rad)(?:ians?)?|\u00b0)\s*[\])]?$",
    re.IGNORECASE,
)
_TELLING = re.compile(r"(.*_)?(p_?[txyz]|phi|eta)|ev(en)?t.*", re.IGNORECASE)
_GREEK = str.maketrans({"\u03c6": "phi", "\u03b7": "eta"})


class Dialect(NamedTuple):
    """``numeric`` names the columns of numbers, and ``whole`` those that began with whole ones."""

    delimiter: str | None
    decimal_comma: bool
    lines_before: int
    header: bytes
    names: list[str]
    numeric: list[str]
    whole: list[str]
    units: dict[str, str]

    @property
    def needed(self) -> int:
        """The number of cells up to the last that holds numbers."""
        return self.names.index(self.numeric[-1]) + 1


def cells_of(line: str, delimiter: str | None) -> list[str]:
    line = line.replace("\r", "").replace("\ufeff", "").rstrip("\n")
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line.partition(" #")[0])]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def number_in(cell: str, decimal_comma: bool) -> float | None:
    """The number in a cell. One with the other decimal mark may count thousands, so is none."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    text = text.lower().strip("'")
    if text in _TRUTHS:
        return _TRUTHS[text]
    text = text.translate({44: ".", 46: ","} if decimal_comma else {}).replace("d", "e")
    if _NUMBER.fullmatch(text):
        return float(text)
    return float(re.sub("[ ,]", "", text)) if _THOUSANDS.fullmatch(text) else None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _numbers(cells: list[str]) -> int:
    return sum(number_in(cell, cell.rfind(",") > cell.rfind(".")) is not None for cell in cells)


def _holds_numbers(column: list[str]) -> bool:
    """Those in a form that is not understood count too, so that the user is told of them."""
    like = sum(bool(_LIKE_A_NUMBER.fullmatch(cell) or _numbers([cell])) for cell in column)
    return 2 * like >= len(column) > 0


@functools.lru_cache(maxsize=1)
def dialect_of(head: bytes) -> Dialect | None:
    """The dialect of a file that starts with these bytes; None if it is no table of numbers."""
    if b"\0" in head.rstrip(b"\0"):
        return None
    raw = head.rstrip(b"\0\x1a").split(b"\n")[: -1 if len(head) >= HEAD_BYTES - 3 else None]
    lines = {k: line.decode(errors="replace") for k, line in enumerate(raw)}
    lines = {k: line for k, line in lines.items() if line.strip(' \t\r,;|"')}
    plain = [k for k, line in lines.items() if not re.match(COMMENT, line)][:_SAMPLE]
    sample = [lines[k] for k in plain[-20:]]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(sample, delimiter))
    split = {k: cells_of(lines[k], delimiter) for k in plain}
    counts = {k: _numbers(cells) for k, cells in split.items()}
    rows = _usual_rows(split, counts)
    columns = [
        [c for c in column if not is_missing(c)] for column in zip(*rows.values(), strict=True)
    ]
    numeric = [k for k, column in enumerate(columns) if _holds_numbers(column)]
    if len(numeric) < 2 or len(columns) > _MAX_COLUMNS:
        return None

    first = min(rows)
    above = {
        k: _titles(line, delimiter, len(columns), numeric[-1])
        for k, line in lines.items()
        if k < first and counts.get(k, 0) < 2
    }
    # The header is the line above the rows that names most of what tracks have.
    at = max(above, key=lambda k: (sum(map(_is_telling, above[k])), k), default=-1)
    titles = above.get(at) or [""] * len(columns)
    for k in reversed(above) if not any(map(_is_telling, titles)) else ():
        if sum(map(_is_telling, re.findall(r"\w+", lines[k]))) > 2:
            raise InputError(
                f"the header in line {k + 1} does not name the {len(columns)} columns of line "
                f"{first + 1}, one by one. Give each column one name, with no blank in it"
            )
    names = [_name(title) or f"column{k + 1}" for k, title in enumerate(titles)]
    # A line of numbers is a row even if it is damaged, and must not pass for a title.
    least = {k: 1 if any(titles) else len(split[k]) for k in plain if at < k < first}
    cells = [cell for k in numeric for cell in columns[k]]
    decimal_comma = sum("," in cell for cell in cells) > sum("." in cell for cell in cells)
    for k, column in enumerate(columns) if delimiter in (None, "\t") else ():
        # Two columns in one would pass for text, or for a number under another name.
        is_lost = k not in numeric or (re.search(r"^\w+[,;|]\w", titles[k]) and not decimal_comma)
        if is_lost and 2 * sum(bool(_JOINED.match(cell)) for cell in column) > len(column):
            raise InputError(
                f"blanks or tabs part its columns, but column {k + 1} holds {column[0][:40]!r}, "
                "which looks like two. Use one delimiter throughout"
            )
    return Dialect(
        delimiter,
        decimal_comma=decimal_comma,
        lines_before=min((k for k in least if counts[k] >= least[k]), default=first),
        header=raw[at].strip() if any(titles) else b"",
        names=names,
        numeric=[names[k] for k in numeric],
        whole=[names[k] for k in numeric if all(c.lstrip("+-").isdigit() for c in columns[k])],
        units=_units(names, titles) | _units(names, above.get(at + 1, [])),
    )


def _merit(lines: list[str], delimiter: str | None) -> tuple[int, int]:
    """The right delimiter gives most numbers, and lines of one length."""
    split = [cells_of(line, delimiter) for line in lines]
    return sum(map(_numbers, split)), -len({len(cells) for cells in split})


def _usual_rows(split: dict[int, list[str]], counts: dict[int, int]) -> dict[int, list[str]]:
    """The lines of the commonest length, among those with several numbers."""
    shapes = Counter((len(split[k]), count) for k, count in counts.items() if count > 1)
    width, usual = max(shapes, key=lambda shape: (shapes[shape], shape), default=(0, 0))
    return {k: row for k, row in split.items() if len(row) == width and 2 * counts[k] > usual}


def _is_telling(title: str) -> bool:
    return bool(_TELLING.fullmatch(_name(title)))


def _units(names: list[str], titles: list[str]) -> dict[str, str]:
    found = zip(names, (_UNIT.search(title[:100]) for title in titles), strict=False)
    return {name: (m[1] or m[2] or m[3] or "deg").lower() for name, m in found if m}


def _titles(line: str, delimiter: str | None, width: int, last: int) -> list[str]:
    """A line's cells, if it has one for each column up to the last of numbers."""
    line = re.sub(r"^\s*[#%]+\s*(columns?\s*:)?", "", line, flags=re.IGNORECASE)
    line = unicodedata.normalize("NFKC", line)
    line = re.sub(r"[\[(][\w/ ]{1,20}[\])]", lambda unit: unit[0].replace(" ", ""), line)
    joined = re.sub(r"(?<!\s)\s++(?=[\[(])", "", line)  # a unit stays with its name
    for cells in (
        cells_of(line if delimiter else joined, delimiter),
        re.findall(r"[^\s,;]+", joined),
        re.sub(r"/[A-Za-z]\b", "", line).strip().split(":"),  # as for TTree::ReadFile
    ):
        if last < len(cells) and not any(cells[width:]):
            return [*cells, *[""] * width][:width]
        if len(cells) == width - 1 and line.startswith('"'):  # R does not name its row names
            return ["", *cells]
    return []


def _name(title: str) -> str:
    bare = re.sub(r"[\[(][^\[(]*[\])]$", "", _UNIT.sub("", title.strip("'")[:100]))
    name = re.sub(r"\W+", "_", bare.translate(_GREEK)).strip("_")
    return "line_" if name == "line" else name
