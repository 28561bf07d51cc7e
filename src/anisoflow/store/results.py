"""The result file: for each result a histogram that ROOT can draw, and an exact copy."""

from __future__ import annotations

import base64
import json
import os
from collections.abc import Mapping
from typing import Any

import hist
import numpy as np

from anisoflow._version import __version__
from anisoflow.errors import InputError
from anisoflow.outputs import RESULTS, RESULTS_EXACT, RESULTS_RECORD, PathLike
from anisoflow.store.axes import axis_from_json, axis_to_json
from anisoflow.store.drawable import to_drawable
from anisoflow.store.rootfile import (
    kind_of,
    parse_record,
    reading,
    writing,
)
from anisoflow.store.settings import to_json

FORMAT_VERSION = 1
_STORAGES: dict[str, Any] = {
    "Double": hist.storage.Double,
    "Int64": hist.storage.Int64,
    "Weight": hist.storage.Weight,
}


def write_results(
    path: PathLike,
    results: Mapping[str, hist.Hist[Any]],
    about: Mapping[str, Any],
    *,
    overwrite: bool = False,
) -> None:
    """Write named histograms, with ``about`` (JSON) to say how they were made."""
    record = {"format": FORMAT_VERSION, "anisoflow": __version__, "about": about}
    exact = {name: histogram_to_json(result) for name, result in results.items()}
    inputs = {span["file"] for span in about.get("inputs", ()) if span["tree"]}
    with writing(path, RESULTS, inputs, overwrite) as directory:
        drawable = {name: to_drawable(h) for name, h in results.items() if 1 <= h.ndim <= 3}
        directory.update(
            drawable | {RESULTS_RECORD: to_json(record), RESULTS_EXACT: to_json(exact)}
        )


def load_results(path: PathLike) -> dict[str, hist.Hist[Any]]:
    """Read the results that ``anisoflow run`` or ``anisoflow results`` wrote.

    Use it to draw or tabulate finished results. They cannot be added or rebinned: for that,
    :func:`anisoflow.load` reads the sums of a job file.

    Parameters
    ----------
    path : path or URL

    Returns
    -------
    dict of hist.Hist
        Every result by its name, such as ``"v2_4_pt"``, with named axes and NaN in the bins
        where it is undefined. The error is the square root of ``variances()``.

    Examples
    --------
    >>> import anisoflow as af
    >>> from anisoflow.simulate import ToyModel
    >>> _ = ToyModel(v2=0.1).write("toy.root", events=500)
    >>> _ = af.run("toy.root", {"axes": {"pt": {"edges": [0, 0.5, 2]}}}, output="flow.root")
    >>> af.load_results("flow.root")["v2_2"].values().round(1)
    array([0.1])
    """
    with reading(path) as directory:
        _record(directory, os.fspath(path))
        return {
            name: histogram_from_json(exact)
            for name, exact in json.loads(directory[RESULTS_EXACT]).items()
        }


def read_about(path: PathLike) -> dict[str, Any]:
    """Read what a result file says of how it was made."""
    with reading(path) as directory:
        return _record(directory, os.fspath(path))["about"]


def _record(directory: Any, name: str) -> dict[str, Any]:
    kind = kind_of(directory)
    if kind == "job":
        raise InputError(
            f"{name} is a job file, which holds sums and no results. "
            f"Make the results with 'anisoflow results {name} -o flow.root'."
        )
    if kind is None:
        raise InputError(
            f"{name} is not a result file. Make one with 'anisoflow run' or 'anisoflow results'."
        )
    if len(directory.keys(recursive=False, filter_name=RESULTS_RECORD)) > 1:
        raise InputError(
            f"{name} is a sum of result files, as hadd makes it, and a sum of flow "
            "values means nothing. Merge the job files of 'anisoflow fill' instead, then run "
            "'anisoflow results'."
        )
    return parse_record(directory[RESULTS_RECORD], FORMAT_VERSION, name)


def histogram_to_json(result: hist.Hist[Any]) -> dict[str, Any]:
    storage = result.storage_type.__name__
    if storage not in _STORAGES:
        raise TypeError(f"A result needs one of the storages {list(_STORAGES)}, not {storage}.")
    view = np.asarray(result.view(flow=True))
    return {
        "name": result.name,
        "label": result.label,
        "metadata": vars(result).get("metadata"),
        "axes": [axis_to_json(axis) for axis in result.axes],
        "storage": storage,
        "contents": base64.b64encode(view.astype(view.dtype.newbyteorder("<")).tobytes()).decode(),
    }


def histogram_from_json(exact: dict[str, Any]) -> hist.Hist[Any]:
    result: hist.Hist[Any] = hist.Hist(
        *map(axis_from_json, exact["axes"]),
        storage=_STORAGES[exact["storage"]](),
        **{key: exact[key] for key in ("name", "label", "metadata")},
    )
    view = np.asarray(result.view(flow=True))
    contents = np.frombuffer(base64.b64decode(exact["contents"]), view.dtype.newbyteorder("<"))
    view[...] = contents.reshape(view.shape)
    return result
