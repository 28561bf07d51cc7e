"""Results as one CSV table, with a line for each bin."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping
from typing import Any

import hist

from anisoflow.export.rows import defined, rows
from anisoflow.labels import details, real_axes
from anisoflow.outputs import CSV, PathLike, replacing

_NUMBERS = ("value", "error", "low", "high", "upper_limit")
# Words that a spreadsheet turns into a truth value or a date.
_CONVERTED = re.compile(
    r"(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d[\d\s,./-]*$",
    re.IGNORECASE,
)


def write_csv(
    path: PathLike, results: Mapping[str, hist.Hist[Any]], *, overwrite: bool = False
) -> None:
    """Write the results. A cell is empty where an axis does not apply or a number is undefined."""
    columns = dict.fromkeys(
        column for h in results.values() for axis in real_axes(h) for column in _columns(axis)
    )
    sources = {
        f"systematic_{source}": source
        for h in results.values()
        for source in details(h).get("systematic_sources") or ()
    }
    varied = bool(sources) or any("systematic" in details(h) for h in results.values())
    header = ["result", "title", *columns, *_NUMBERS, "reason", *["systematic"] * varied, *sources]
    text = io.StringIO()
    writer = csv.DictWriter(text, header)
    writer.writerow({column: _cell(column) for column in header})
    for name, result in results.items():
        about = details(result)
        title = about.get("title", "") + " (weighted)" * bool(about.get("weighted"))
        given = ["value", "error", *(key for key in (*_NUMBERS[2:], "systematic") if key in about)]
        for row in rows(result):
            line = {"result": name, "title": title, "reason": row.reason}
            line |= {column: defined(getattr(row.numbers, column)) for column in given}
            line |= {f"systematic_{k}": defined(x) for k, x in row.numbers.sources.items()}
            for axis, place in zip(real_axes(result), row.place, strict=True):
                line |= zip(
                    _columns(axis), place if isinstance(place, tuple) else [place], strict=True
                )
            writer.writerow({column: _cell(content) for column, content in line.items()})
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    with replacing(path, CSV, overwrite=overwrite) as temporary:
        temporary.write_bytes(text.getvalue().encode(encoding))


def _columns(axis: Any) -> list[str]:
    if axis.traits.continuous:
        return [f"{axis.name}_low", f"{axis.name}_high"]
    taken = axis.name in ("result", "title", "reason", "systematic", *_NUMBERS)
    return [f"{axis.name}_bin" if taken else axis.name]


def _cell(content: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula, or convert."""
    if not isinstance(content, str) or not content:
        return content
    return content if content[0].isalpha() and not _CONVERTED.match(content) else f"'{content}"
