"""From the Awkward arguments of a weight function to flat columns, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError, suggestion
from anisoflow.read.expressions.evaluate import evaluate
from anisoflow.read.standard import STANDARD, derivations
from anisoflow.read.values import Values, offsets_of
from anisoflow.tracks.jagged import jagged
from anisoflow.weights.selected import Selected
from anisoflow.weights.tally import Tally, warn_about


def weigh(weight: Any, tracks: Any, given: Mapping[str, Any]) -> ak.Array:
    """Apply a weight, taking its columns as ``fill`` does: from a keyword, else from the tracks."""
    names = list(weight.expressions)
    for name in given:
        if name not in names:
            raise InputError(
                f"This weight does not depend on {name!r}, but on {', '.join(names) or 'nothing'}."
                + suggestion(name, names)
            )
    values = {name: given[name] if name in given else _field(tracks, name) for name in names}
    for value in (tracks, *values.values()):
        if value is not None and not np.isscalar(value) and (array := ak.Array(value)).ndim == 2:
            counts = _track_counts(array)
            break
    else:
        raise InputError("A weight needs at least one array shaped events x tracks.")
    columns = Selected(lambda n: _per_track(n, values[n], counts), np.ones(counts.sum(), bool))
    tally = Tally(tracks=columns.size)
    flat = weight(columns, tally)
    warn_about(tally)
    return jagged(flat, offsets_of(counts))


def _per_track(name: str, value: Any, counts: NDArray[np.int64]) -> NDArray[Any]:
    if np.isscalar(value) or getattr(value, "ndim", 1) == 0:
        return np.full(counts.sum(), value)
    value = ak.Array(value)
    if value.ndim == 1 and len(value) == len(counts):
        return np.repeat(_to_numpy(value), counts)
    if value.ndim == 2 and np.array_equal(_track_counts(value), counts):
        return _flattened(value)
    raise InputError(
        f"A weight needs {name!r}, which has neither one value per track "
        "nor one per event. Take it from the same tracks as the other values."
    )


def _field(tracks: Any, name: str) -> Any:
    try:
        return tracks[name] if name in tracks.fields else getattr(tracks, name)
    except AttributeError:
        formulas = derivations(set(STANDARD).intersection(getattr(tracks, "fields", ())))
        if name in formulas:
            flat = evaluate(formulas[name], lambda n: Values(_flattened(_field(tracks, n.name))))
            return jagged(flat.data, offsets_of(_track_counts(tracks)))
        need = " (a rapidity needs a mass or an energy)" if name == "rapidity" else ""
        raise InputError(
            f"This weight depends on {name!r}, which the tracks do not have{need}. "
            f"Pass it as {name}=."
        ) from None


def _track_counts(array: ak.Array) -> NDArray[np.int64]:
    if isinstance(array.layout, ak.contents.ListOffsetArray):  # Awkward's way takes a millisecond.
        return np.diff(np.asarray(array.layout.offsets)).astype(np.int64, copy=False)
    return ak.to_numpy(ak.fill_none(ak.num(array, axis=1), 0))


def _flattened(array: ak.Array) -> NDArray[Any]:
    layout = array.layout
    if isinstance(layout, ak.contents.ListOffsetArray) and layout.content.is_numpy:
        return np.asarray(layout.content.data)[layout.offsets[0] : layout.offsets[-1]]
    return _to_numpy(ak.flatten(array))


def _to_numpy(flat: ak.Array) -> NDArray[Any]:
    values = ak.to_numpy(flat, allow_missing=True)
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind == "U":
        return values.filled("")
    return np.ma.filled(values.astype(float), np.nan)
