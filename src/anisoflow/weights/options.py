"""The checks that the tables under ``[weights]`` share."""

from __future__ import annotations

from pathlib import Path

from anisoflow.errors import InputError
from anisoflow.read.expressions.parse import canonical
from anisoflow.toml_table import PATH, Table


def one_of(table: Table, *keys: str) -> str:
    """Return which of several keys that exclude each other is set."""
    present = [key for key in keys if key in table]
    if len(present) != 1:
        raise InputError(f"[{table.name}] needs exactly one of {', '.join(keys)}.")
    return present[0]


def refuse(table: Table, *keys: str, beside: str) -> None:
    for key in keys:
        if key in table:
            raise table.mistake(key, f"has no meaning beside {beside}. Remove it.")


def expression(table: Table, key: str, text: str) -> str:
    """Return the one spelling of an expression that stands under ``key``."""
    return canonical(table, key, text)


def existing_file(table: Table, key: str, directory: Path) -> Path:
    """Return the file that ``key`` names, relative to the configuration's directory."""
    if key not in table:
        raise table.mistake(key, "is missing. Give the name of the file.")
    path = directory / Path(table.get(key, PATH)).expanduser()
    if not path.is_file():
        raise table.mistake(
            key,
            f"names {path}, but there is no such file. "
            "A relative path starts from the directory of the configuration.",
        )
    return path
