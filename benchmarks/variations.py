"""Ten variations of the track cuts in one reading, beside ten runs of one analysis each."""

from __future__ import annotations

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from timing import table

import anisoflow as af
from anisoflow.simulate import ToyModel

EFFICIENCY = {"expression": "0.9 - 0.3 / (1 + pt)", "holds": "efficiency"}
CASES = {
    "none": {},
    "efficiency": {"weights": {"efficiency": EFFICIENCY}},
}


def _cuts(lowest_pt: float) -> dict[str, Any]:
    return {"cuts": {"tracks": ["abs(eta) < 0.8", f"pt > {lowest_pt}"]}}


def _cpu_seconds(path: Path, config: dict[str, Any]) -> float:
    start = time.process_time()
    af.run(path, config)
    return time.process_time() - start


def variations(events: int = 50_000) -> None:
    """In one process, so that the ten runs are not charged for starting ten times."""
    changes = {f"pt{i}": _cuts(0.155 + 0.01 * i) for i in range(10)}
    rows = []
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", af.FlowWarning)
        toy = Path(name, "toy.root")
        tracks = ToyModel().write(toy, events)
        for case, config in CASES.items():
            _cpu_seconds(toy, config | _cuts(0.2))  # Load the kernels.
            apart = together = 0.0
            for i, cuts in enumerate(changes.values()):  # In turn, so that a busy time hits both.
                apart += _cpu_seconds(toy, config | cuts)
                if i % 4 == 1:
                    together += _cpu_seconds(toy, config | _cuts(0.2) | {"variations": changes}) / 3
            rows.append([case, f"{apart:.1f}", f"{together:.1f}", f"{together / apart:.2f}"])
    head = f"CPU seconds of `af.run` on {tracks:,} zlib-compressed tracks, by weights"
    table([head, "ten runs", "one reading", "ratio"], rows)
