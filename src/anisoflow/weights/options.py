"""Reading one table under ``[weights]``, with messages that name the key at fault."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from anisoflow.errors import InputError, suggestion


class Options:
    """The table ``values``, known to the user as ``where``, which may hold only ``keys``."""

    def __init__(self, values: Any, where: str, keys: Collection[str]) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"{where} must be a table with keys among {', '.join(keys)}.")
        self.values, self.where = values, where
        for key in values:
            if key not in keys:
                hint = suggestion(key, keys) or f" Its keys are {', '.join(keys)}."
                raise InputError(f"{where} has no key {key!r}.{hint}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def one_of(self, *keys: str) -> str:
        """Return which of several keys that exclude each other is set."""
        present = [key for key in keys if key in self]
        if len(present) != 1:
            raise InputError(f"{self.where} needs exactly one of {', '.join(keys)}.")
        return present[0]

    def refuse(self, *keys: str, beside: str) -> None:
        for key in keys:
            if key in self:
                raise InputError(f"{self.where}: {key} has no meaning with {beside}. Remove it.")

    def text(self, key: str) -> str:
        value = self.values.get(key)
        if not isinstance(value, str) or not value.strip():
            raise self.mistake(key, "text in quotes")
        return value

    def texts(self, key: str) -> tuple[str, ...]:
        value = self.values.get(key)
        if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
            raise self.mistake(key, 'a list of columns or expressions, such as ["pt", "eta"]')
        return tuple(value)

    def path(self, key: str, directory: Path) -> Path:
        """Return an existing file, named relative to the configuration's directory."""
        path = directory / Path(self.text(key)).expanduser()
        if not path.is_file():
            raise InputError(
                f"{self.where}: there is no file {path}. "
                "A relative path starts from the directory of the configuration."
            )
        return path

    def number(self, key: str, default: float, *, minimum: float = -math.inf) -> float:
        value = self.values.get(key, default)
        if not is_number(value) or value < minimum:
            raise self.mistake(key, "a number" + f", {minimum:g} or more" * (minimum > -math.inf))
        return float(value)

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str) or value not in choices:
            raise self.mistake(key, " or ".join(map(repr, choices)))
        return value

    def mistake(self, key: str, wanted: str) -> InputError:
        if key not in self:
            return InputError(f"{self.where} needs {key}, as {wanted}.")
        return InputError(f"{self.where}: {key} must be {wanted}, not {self.values[key]!r}.")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
