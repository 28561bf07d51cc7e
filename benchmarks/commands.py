"""Whole commands, start-up included, beside uproot reading the same branches."""

from __future__ import annotations

import os
import resource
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


def cpu_seconds(*arguments: str | Path) -> float:
    """Run the command, and return the processor time of all its processes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    python("-m", "anisoflow", *arguments)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def start_up() -> None:
    seconds = {"`anisoflow --help`": min(cpu_seconds("--help") for _ in range(5))}
    with tempfile.TemporaryDirectory() as folder:
        with patch.dict(os.environ, NUMBA_CACHE_DIR=f"{folder}/demo"):
            seconds["`anisoflow demo`, the first time"] = cpu_seconds("demo", "-o", folder)
            seconds["the same with the kernels compiled"] = cpu_seconds("demo", "-o", folder)
        with patch.dict(os.environ, NUMBA_CACHE_DIR=f"{folder}/all"):
            seconds["`anisoflow compile`"] = cpu_seconds("compile")
    table(["start-up", "CPU seconds"], ([name, f"{t:.2f}"] for name, t in seconds.items()))
