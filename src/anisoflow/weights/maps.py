"""Efficiency maps in the user's files: ROOT histograms and correctionlib corrections."""

from __future__ import annotations

import functools
import gzip
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import hist
import numpy as np
from numpy.typing import NDArray

from anisoflow.errors import DataWarning, InputError, require, suggestion, warn
from anisoflow.weights.azimuth import on_axis
from anisoflow.weights.lookup import Lookup, digest
from anisoflow.weights.selected import Selected

# TEfficiency's status bits.
_BAYESIAN, _POSTERIOR_MODE, _PRIOR_PER_BIN, _WEIGHTED = (1 << bit for bit in (14, 15, 17, 18))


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
        total = lookup_of(histogram.member("fTotalHistogram"), what)
        return replace(total, values=_efficiencies(histogram))
    if not hasattr(histogram, "axes") or getattr(histogram, "classname", "") == "TH2Poly":
        raise InputError(f"{what} is not a histogram. Give a TH1, TH2, TH3 or TEfficiency.")
    is_root = hasattr(histogram, "classname")
    axes = tuple(map(_from_root, histogram.axes) if is_root else histogram.axes)
    return Lookup(axes, np.array(histogram.values(), np.float64))


def _from_root(axis: Any) -> Any:
    label = str(axis.member("fTitle"))
    if len(axis.member("fXbins")):
        return hist.axis.Variable(axis.edges(), label=label)
    if not axis.low < axis.high:
        raise InputError("An axis of the efficiency map has no range. Book it with fixed limits.")
    return hist.axis.Regular(len(axis), axis.low, axis.high, label=label)


def _efficiencies(efficiency: Any) -> NDArray[np.float64]:
    """What ``TEfficiency::GetEfficiency`` gives, but NaN where no track was tried."""
    histogram, bits = efficiency.member("fTotalHistogram"), efficiency.member("@fBits")
    total = np.array(histogram.values(), np.float64)
    passed = np.array(efficiency.member("fPassedHistogram").values(), np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        if not bits & _BAYESIAN:
            return passed / total
        alpha, beta = efficiency.member("fBeta_alpha"), efficiency.member("fBeta_beta")
        if bits & _PRIOR_PER_BIN and len(priors := efficiency.member("fBeta_bin_params")):
            shape, inner = np.add(total.shape, 2), (slice(1, -1),) * total.ndim
            alpha, beta = (priors[n].reshape(shape, order="F")[inner] for n in ("first", "second"))
        effective = total / histogram.variances() if bits & _WEIGHTED else 1
        a, b = passed * effective + alpha, (total - passed) * effective + beta
        values = a / (a + b)
        if bits & _POSTERIOR_MODE:
            values = np.where((a > 1) & (b > 1), (a - 1) / (a + b - 2), (1 + np.sign(a - b)) / 2)
    return np.where(total > 0, values, np.nan)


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
        text = json.dumps(alone, sort_keys=True)
        inputs = {variable.name: variable.type for variable in _compiled(text).inputs}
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
        constants = ((key, _as_input(fixed[key], inputs[key], key)) for key in sorted(fixed))
        return cls(text, tuple(constants))

    @property
    def inputs(self) -> list[str]:
        """The inputs that vary from track to track, in the correction's order."""
        names = [variable.name for variable in _compiled(self.text).inputs]
        return [name for name in names if name not in dict(self.fixed)]

    def at(
        self, columns: Selected, expressions: Sequence[str]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return each track's value, and which tracks took a ``flow`` or a ``default`` for it."""
        compiled, (coverage, edges) = _compiled(self.text), _coverage(self.text)
        given = {
            name: on_axis(columns, text, edges.get(name, np.empty(0)), name)
            for name, text in zip(self.inputs, expressions, strict=True)
        }
        known = ~np.any([np.isnan(columns.numbers(text)) for text in expressions], axis=0)
        arguments = [
            _as_column(given[variable.name][known], variable)
            if variable.name in given
            else dict(self.fixed)[variable.name]
            for variable in compiled.inputs
        ]
        values, outside = np.full(len(known), np.nan), np.zeros(len(known), bool)
        try:
            if known.any():
                values[known] = compiled.evaluate(*arguments)
                outside[known] = coverage.evaluate(*arguments)
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(
                f"The correction {compiled.name!r} refused a track ({error}). "
                "Cut away the tracks that it does not cover, or check its fixed inputs."
            ) from error
        return values, outside

    def digest(self) -> str:
        return digest((self.text + json.dumps(self.fixed)).encode())


def _as_input(value: Any, kind: str, name: str) -> Any:
    """correctionlib takes neither 5 for 5.0 nor the reverse."""
    if isinstance(value, str) == (kind == "string") and (kind != "int" or value == int(value)):
        return {"string": str, "int": int, "real": float}[kind](value)
    wanted = {"string": "text in quotes", "int": "a whole number", "real": "a number"}[kind]
    raise InputError(f"[weights.efficiency.fixed] {name} must be {wanted}, not {value!r}.")


def _as_column(x: NDArray[Any], variable: Any) -> NDArray[Any]:
    if variable.type != "int":
        return x.astype(np.float64)
    if x.dtype.kind == "f" and np.any(x != np.trunc(x)):
        warn(
            f"The correction takes whole numbers for {variable.name!r}, and fractions were "
            "dropped. Check the order of axes, or write int(...) there.",
            DataWarning,
        )
    return x.astype(np.int64)


@functools.lru_cache(maxsize=8)
def _compiled(text: str) -> Any:
    correctionlib = require("correctionlib", "correctionlib", "An efficiency from a correction")
    try:
        (correction,) = correctionlib.CorrectionSet.from_string(text).values()
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"correctionlib cannot use the efficiency's file: {error}") from error
    return correction


@functools.lru_cache(maxsize=4)
def _coverage(text: str) -> tuple[Any, dict[str, NDArray[np.float64]]]:
    """Return a like correction that is 0 in its bins and 1 beyond them, and each input's edges."""
    content = json.loads(text)
    edges: dict[str, set[float]] = {}

    def marked(node: Any, transformed: tuple[str, ...] = ()) -> Any:
        kind = node.get("nodetype") if isinstance(node, dict) else None
        if kind == "transform":
            return node | {"content": marked(node["content"], (*transformed, node["input"]))}
        if kind == "category":
            items = [x | {"value": marked(x["value"], transformed)} for x in node["content"]]
            return node | {"content": items, "default": 1.0}
        if kind not in ("binning", "multibinning"):
            return 0.0
        several = kind == "multibinning"
        names, axes = (
            (node["inputs"], node["edges"]) if several else ([node["input"]], [node["edges"]])
        )
        for name, axis in zip(names, axes, strict=True):
            if name not in transformed:  # or else the edges are not in the input's own values
                own = np.linspace(axis["low"], axis["high"], axis["n"] + 1) if "n" in axis else axis
                edges.setdefault(name, set()).update(map(float, own))
        bins = [marked(child, transformed) for child in node["content"]]
        return node | {"content": bins, "flow": "wrap" if node["flow"] == "wrap" else 1.0}

    (correction,) = content["corrections"]
    correction["data"] = marked(correction["data"])
    finite = {name: np.array(sorted(x)) for name, x in edges.items() if np.isfinite(list(x)).all()}
    return _compiled(json.dumps(content)), finite
