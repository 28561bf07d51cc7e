"""Efficiency maps in the user's files: ROOT histograms and correctionlib corrections."""

from __future__ import annotations

import functools
import gzip
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import hist
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import InputError, require, suggestion
from anisoflow.weights.lookup import Lookup, digest


def read_histogram(path: Path, name: str) -> Lookup:
    """Read a TH1, TH2, TH3, profile or TEfficiency."""
    import uproot

    try:
        with uproot.open({path: None}) as file:
            names = file.keys(cycle=False)
            found = file.get(name)
    except (OSError, ValueError, uproot.DeserializationError) as error:
        raise InputError(
            f"Cannot read {name!r} from {path}: it is not a whole, readable ROOT file."
        ) from error
    if found is None:
        hint = suggestion(name, names) or f" It has: {', '.join(names[:20])}."
        raise InputError(f"{path} has no histogram {name!r}.{hint}")
    return lookup_of(found, f"{name!r} in {path}")


def lookup_of(histogram: Any, what: str) -> Lookup:
    """Take the bins and contents of a histogram from hist, boost-histogram or uproot."""
    if getattr(histogram, "classname", "") == "TEfficiency":
        passed, total = (
            lookup_of(histogram.member(part), what)
            for part in ("fPassedHistogram", "fTotalHistogram")
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return replace(total, values=passed.values / total.values)
    if not hasattr(histogram, "axes") or getattr(histogram, "classname", "") == "TH2Poly":
        raise InputError(f"{what} is not a histogram. Give a TH1, TH2, TH3 or TEfficiency.")
    is_root = hasattr(histogram, "classname")
    axes = tuple(map(_from_root, histogram.axes) if is_root else histogram.axes)
    return Lookup(axes, np.array(histogram.values(), np.float64), exact_edges=is_root)


def _from_root(axis: Any) -> Any:
    if len(axis.member("fXbins")):
        return hist.axis.Variable(axis.edges())
    return hist.axis.Regular(len(axis), axis.low, axis.high)


@dataclass(frozen=True)
class Correction:
    """One correction of a correctionlib file, as JSON text, so that it pickles and hashes."""

    text: str
    fixed: tuple[tuple[str, Any], ...]

    @classmethod
    def read(cls, path: Path, name: str, fixed: Mapping[str, Any]) -> Correction:
        try:
            raw = path.read_bytes()
            content = json.loads(gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw)
            corrections = {entry["name"]: entry for entry in content["corrections"]}
        except (OSError, EOFError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a correctionlib file ({error}).") from error
        if name not in corrections:
            hint = suggestion(name, corrections) or f" It has: {', '.join(corrections)}."
            raise InputError(f"{path} has no correction {name!r}.{hint}")
        alone = {
            "schema_version": content.get("schema_version"),
            "corrections": [corrections[name]],
        }
        correction = cls(json.dumps(alone, sort_keys=True), tuple(sorted(fixed.items())))
        inputs = {variable.name: variable.type for variable in _compiled(correction.text).inputs}
        for key in fixed:
            if key not in inputs:
                raise InputError(
                    f"The correction {name!r} has no input {key!r}. It has: {', '.join(inputs)}."
                )
        for key, kind in inputs.items():
            if kind == "string" and key not in fixed:
                raise InputError(
                    f"The correction {name!r} takes text for {key!r}: "
                    f'give it as fixed = {{ {key} = "..." }}.'
                )
        return correction

    @property
    def inputs(self) -> list[str]:
        """The inputs that vary from track to track, in the correction's order."""
        names = [variable.name for variable in _compiled(self.text).inputs]
        return [name for name in names if name not in dict(self.fixed)]

    def __call__(
        self, coordinates: Sequence[NDArray[Any]]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return each track's value, and which tracks are beyond the correction's outer edges."""
        compiled = _compiled(self.text)
        given = dict(zip(self.inputs, coordinates, strict=True))
        outside = np.zeros(len(coordinates[0]), bool)
        for name, (low, high) in _outer_edges(self.text).items():
            if name in given:
                outside |= (given[name] < low) | (given[name] >= high)
        known = ~np.any([np.isnan(x) for x in coordinates], axis=0)
        arguments = [
            given[variable.name][known].astype(np.int64 if variable.type == "int" else np.float64)
            if variable.name in given
            else dict(self.fixed)[variable.name]
            for variable in compiled.inputs
        ]
        values = np.full(len(known), np.nan)
        try:
            if known.any():
                values[known] = compiled.evaluate(*arguments)
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(
                f"The correction {compiled.name!r} refused a track ({error}). "
                "Cut away the tracks that it does not cover, or check its fixed inputs."
            ) from error
        return values, outside

    def digest(self) -> str:
        return digest((self.text + json.dumps(self.fixed)).encode())


@functools.lru_cache(maxsize=4)
def _compiled(text: str) -> Any:
    correctionlib = require("correctionlib", "correctionlib", "An efficiency from a correction")
    try:
        (correction,) = correctionlib.CorrectionSet.from_string(text).values()
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"correctionlib cannot use the efficiency's file: {error}") from error
    return correction


@functools.lru_cache(maxsize=4)
def _outer_edges(text: str) -> dict[str, tuple[float, float]]:
    """Return the range that the bins of each input span."""
    spans: dict[str, tuple[float, float]] = {}
    for name, edges in _binnings(json.loads(text)):
        first, last = (edges["low"], edges["high"]) if "low" in edges else (edges[0], edges[-1])
        low, high = spans.get(name, (math.inf, -math.inf))
        spans[name] = min(low, float(first)), max(high, float(last))
    return spans


def _binnings(node: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        if node.get("nodetype") == "transform":
            return  # The edges below it are not in the input's own values.
        if node.get("nodetype") == "binning":
            yield node["input"], node["edges"]
        elif node.get("nodetype") == "multibinning":
            yield from zip(node["inputs"], node["edges"], strict=True)
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _binnings(child)
