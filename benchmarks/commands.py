"""Whole commands, start-up included, beside uproot reading the same branches."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

from timing import python, table

READ = """
import sys, time, uproot
start = time.perf_counter()
for _ in uproot.iterate(sys.argv[1] + ":events", ["pt", "phi", "eta", "mass"], step_size="100 MB"):
    pass
open(sys.argv[2], "w").write(str(time.perf_counter() - start))
"""
FIRST_FILL = "import anisoflow as af; af.Cumulants().fill(phi=[[0.1, 0.2], [*range(50)]])"


def files() -> None:
    with tempfile.TemporaryDirectory() as name:
        toy, result, clock = (Path(name) / file for file in ("toy.root", "flow.root", "clock"))
        python("-m", "anisoflow", "toy", toy, "--events", "500000")
        run = ("-m", "anisoflow", "run", toy, "-o", result, "--harmonics", "2")
        cases = {
            "uproot's reading alone": ("-c", READ, toy, clock),
            "`anisoflow run -j 1`": (*run, "-j", "1"),
            "`anisoflow run -j 2`": (*run, "-j", "2"),
        }
        best = {case: (float("inf"), 0.0) for case in cases}
        for _ in range(3):
            for case, arguments in cases.items():
                seconds, peak = python(*arguments)
                # uproot is not charged for its start-up.
                seconds = float(clock.read_text()) if arguments[0] == "-c" else seconds
                best[case] = min(best[case], (seconds, peak))
    reading = next(iter(best.values()))[0]
    rows = ([case, f"{t:.1f}", f"{t / reading:.2f}", f"{mb:.0f}"] for case, (t, mb) in best.items())
    table(["1e8 zlib-compressed tracks", "seconds", "x reading", "peak MB of one process"], rows)


def start_up() -> None:
    rows = [["`anisoflow --help`", min(python("-m", "anisoflow", "--help")[0] for _ in range(5))]]
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        rows.append(
            ["importing and the first fill ever, which compiles", python("-c", FIRST_FILL)[0]]
        )
        rows.append(["the same from the cache", python("-c", FIRST_FILL)[0]])
    table(["start-up", "seconds"], ([name, f"{seconds:.2f}"] for name, seconds in rows))
