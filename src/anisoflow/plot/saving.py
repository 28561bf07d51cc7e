"""Choosing figures by name, and writing them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from matplotlib.figure import Figure

from anisoflow.errors import InputError, suggestion
from anisoflow.outputs import (
    FIGURE,
    FIGURE_CREATOR,
    PathLike,
    check_output,
    make_directory,
    replacing,
)
from anisoflow.plot.style import house_style

Drawing = Callable[[], Figure]
FORMATS = ("png", "pdf")


def chosen(
    patterns: str | Sequence[str], usual: Collection[str], on_demand: Collection[str], source: str
) -> list[str]:
    """Return the usual names, or those that match. A pattern that matches none tries the others."""
    names = [] if patterns else list(usual)
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        usual_ones, others = (
            [name for name in group if fnmatchcase(re.sub(r"_page\d+$", "", name), pattern)]
            or [name for name in group if fnmatchcase(name, pattern)]
            for group in (usual, on_demand)
        )
        if not (usual_ones or others):
            raise InputError(
                f"No figure matches {pattern!r}.{suggestion(pattern, [*usual, *on_demand])} "
                f"{source} gives {', '.join(usual) or 'none'}."
            )
        names += usual_ones or others
    return list(dict.fromkeys(names))


def save_all(
    drawings: Mapping[str, Drawing],
    directory: PathLike,
    extension: str,
    inputs: Iterable[PathLike],
    overwrite: bool,
) -> list[Path]:
    """Write figures into a directory, once it is known that each may be written."""
    if extension not in FORMATS:
        raise InputError(f"The format must be 'png' or 'pdf', not {extension!r}.")
    directory, inputs = make_directory(directory), list(inputs)
    # A result's name is the user's text, and must not lead out of the directory.
    paths = [directory / (re.sub(r"[/\\:\0]", "_", name) + f".{extension}") for name in drawings]
    for path in paths:
        check_output(path, FIGURE, inputs, overwrite=overwrite)
    for path, draw in zip(paths, drawings.values(), strict=True):
        save(draw, path, overwrite)
    return paths


def save(draw: Drawing, path: Path, overwrite: bool) -> None:
    with house_style(), replacing(path, FIGURE, overwrite=overwrite) as temporary:
        mark = {"Creator" if path.suffix == ".pdf" else "Software": FIGURE_CREATOR}
        draw().savefig(temporary, format=path.suffix[1:], metadata=mark)
