"""Taking a histogram from the result file of a first pass over the data."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hist

from anisoflow.errors import InputError, suggestion


def first_pass_settings(path: Path) -> dict[str, Any]:
    """Return the analysis that made the file; empty if its sums were filled from Python."""
    from anisoflow.store.results import read_about

    return read_about(path).get("settings", {}).get("analysis") or {}


def first_pass_result(path: Path, names: Sequence[str], remedy: str) -> hist.Hist[Any]:
    """Return the first of ``names`` that the file has."""
    from anisoflow.store.results import load_results

    results = load_results(path)
    for name in names:
        if name in results:
            return results[name]
    hint = suggestion(names[0], results) if len(names) == 1 else ""
    raise InputError(f"{path} has no result {' or '.join(names)}.{hint} {remedy}")
