"""The calibration file: JSON, with the outcome of each pass and the settings that it is for."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from anisoflow._version import __version__
from anisoflow.analysis.passes.needs import Need
from anisoflow.errors import InputError
from anisoflow.outputs import PathLike, file_kind, replacing
from anisoflow.store.settings import fingerprint, to_json

Calibration = dict[str, dict[str, Any]]
FORMAT_VERSION = 1
_MARK = "anisoflow_calibration"


@file_kind("a calibration")
def CALIBRATION(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK.encode() in file.read(64)


def entry(need: Need, outcome: Any, columns: dict[str, str]) -> dict[str, Any]:
    """``columns`` has what the names in the need's settings stood for."""
    parts = {"definition": need.definition, "context": need.context, "outcome": outcome}
    return json.loads(to_json(parts | {"columns": columns}))


def write_calibration(
    path: PathLike, calibration: Calibration, *, overwrite: bool = False, run: str | None = None
) -> None:
    """``run`` marks the file as the unfinished work of one run."""
    record = {_MARK: FORMAT_VERSION, "anisoflow": __version__, "run": run}
    record |= {"fingerprint": fingerprint(calibration), "calibration": calibration}
    with replacing(path, CALIBRATION, overwrite=overwrite) as temporary:
        temporary.write_text(to_json(record) + "\n", encoding="utf-8")


def require_file(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The calibration must be the path of a file, not {path!r}.")
    if "://" not in (name := os.fspath(path)) and not Path(name).is_file():
        raise InputError(f"There is no calibration file {name}. Check its path.")
    return str(name)


def read_calibration(path: Path, run: str | None = None) -> Calibration:
    if not CALIBRATION.matches(path):
        raise InputError(
            f"{path} is no calibration. Give a local file that 'anisoflow calibrate' wrote, or the "
            "merged job of a pass."
        )
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        newer = record[_MARK] > FORMAT_VERSION
        whole = newer or record["fingerprint"] == fingerprint(record["calibration"])
    except (ValueError, KeyError, TypeError):
        newer = whole = False
    if newer:
        raise InputError(f"{path} is a calibration of a newer format. Upgrade anisoflow.")
    if not whole:
        raise InputError(f"The calibration {path} is cut short or was edited. Make it again.")
    if run is not None and record["run"] != run:
        raise InputError(
            f"Cannot resume from {path}, which another run left. Give the same inputs and "
            "settings as then, or start again without --resume."
        )
    return record["calibration"]
