"""Finding a named quantity: among the keywords of a fill, or in the records of its tracks."""

from __future__ import annotations

from typing import Any

import awkward as ak

from anisoflow.errors import InputError, suggestion

# Spellings of each coordinate, which `vector` renames when it zips a momentum.
_COORDINATES = {"energy": ("energy", "E", "e"), "mass": ("mass", "M", "m")}
_VECTOR_FIELDS = {"px": "x", "py": "y", "pt": "rho", "pz": "z", "energy": "t", "mass": "tau"}
_ONE_OF_EACH = ((("pt", "phi"), ("px", "py")), (("eta",), ("pz",), ("theta",)))
_TIME_LIKE = (("mass",), ("energy",))


class Records:
    """Looks values up by name. It touches no field but those asked for: each may be a disk read."""

    def __init__(self, tracks: Any, keywords: dict[str, Any]) -> None:
        if isinstance(tracks, list):
            tracks = ak.Array(tracks) if tracks else ak.zip({"phi": []})
        if tracks is not None and not (isinstance(tracks, ak.Array) and tracks.fields):
            raise InputError(
                "tracks must be an Awkward array of events x tracks, whose records have phi, "
                "or px and py. Pass bare angles by keyword: fill(phi=...)."
            )
        self._tracks: Any = tracks
        self._keywords = {name: value for name, value in keywords.items() if value is not None}
        self._names: list[str] = [] if tracks is None else tracks.fields
        self._is_vector = hasattr(type(tracks), "rho")

    def _field(self, name: str) -> str | None:
        spellings: tuple[str, ...] = _COORDINATES.get(name, (name,))
        if self._is_vector and name in _VECTOR_FIELDS:
            spellings = (*spellings, _VECTOR_FIELDS[name])
        return next((field for field in spellings if field in self._names), None)

    def has(self, name: str) -> bool:
        """Tell whether there is a keyword or a field of this name."""
        return name in self._keywords or self._field(name) is not None

    def stored(self, name: str) -> Any:
        """Return the keyword or field of this name, with nothing computed, or else None."""
        if name in self._keywords or (field := self._field(name)) is None:
            return self.given(name)
        return self._tracks[field]

    def given(self, name: str) -> Any:
        """Return the keyword of this name, or None."""
        return self._keywords.get(name)

    def find(self, name: str, purpose: str) -> Any:
        """Return the keyword, field or ``vector`` property of this name."""
        if name == "y" and self.given(name) is None and (self._is_vector or "x" in self._names):
            raise InputError(
                "The tracks' y is a transverse coordinate, not their rapidity. "
                "Name the axis 'rapidity', or pass its values as y=."
            )
        if (value := self.stored(name)) is not None:
            return value
        if (value := self._computed(name)) is not None:
            return value
        if name == "rapidity":
            raise InputError(
                "rapidity needs the tracks' momentum and a mass or an energy. Add a mass field, "
                "pass rapidity=, or name the axis 'eta' if you mean pseudorapidity."
            )
        raise InputError(
            f"No values were found for {name!r}, which {purpose} needs. Pass {name}= to fill, "
            f"or give the tracks that field.{suggestion(name, self._names)}"
        )

    def _computed(self, name: str) -> Any:
        if self._tracks is None:
            return None
        if self._is_vector:
            vectors = self._tracks
        elif (vectors := self._as_vectors()) is None:
            return None
        if hasattr(ak.Array, name) or not isinstance(getattr(type(vectors), name, None), property):
            return None
        return getattr(vectors, name, None)

    def _as_vectors(self) -> Any:
        """Return plain records as momenta, with as many dimensions as their fields allow."""
        import vector

        coordinates: dict[str, Any] = {}
        for choices in (*_ONE_OF_EACH, _TIME_LIKE):
            complete = next((names for names in choices if all(map(self.has, names))), None)
            if complete is None:
                break
            coordinates |= {name: self.stored(name) for name in complete}
        return vector.zip(coordinates) if coordinates else None
