"""What the benchmarks share: the tracks, the yardstick and the clock."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import awkward as ak
import hist
import numpy as np

import anisoflow as af

TRACKS = 10_000_000
AXES = (hist.axis.Regular(20, 0, 4, name="pt"), hist.axis.Regular(8, -1, 1, name="rapidity"))

# A child's peak memory starts from its parent's, so commands are started by a small go-between.
_GO_BETWEEN = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.executable, sys.argv[1:], os.environ), 0)
print(status, time.perf_counter() - start, usage.ru_maxrss)
"""


def sample(multiplicity: int = 200, size: int = TRACKS) -> ak.Array:
    """Toy tracks in double precision, with a rapidity and an efficiency weight."""
    toy = af.toy(size // multiplicity, multiplicity)
    columns = {"phi": toy.phi, "pt": toy.pt, "eta": toy.eta, "rapidity": toy.rapidity}
    return ak.values_astype(ak.zip(columns | {"weight": 1 + 0.5 / (1 + toy.pt)}), np.float64)


def reference(order: int = 8, **settings) -> af.Cumulants:
    return af.Cumulants(max_order=order, max_differential_order=0, **settings)


def differential(**settings) -> af.Cumulants:
    return af.Cumulants(*AXES, max_order=8, **settings)


def best_seconds(cases: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Time the cases in turn, so that a busy moment hits them alike, and keep each one's best."""
    best = dict.fromkeys(cases, np.inf)
    for _ in range(rounds):
        # Twice each, so that no case is charged for the caches that the one before it emptied.
        for name, case in (item for item in cases.items() for _ in range(2)):
            start = time.perf_counter()
            case()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def python(*arguments: str | Path) -> tuple[float, float]:
    """Run Python in a process of its own. Return the seconds, and its peak memory in MB."""
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    status, seconds, peak = map(float, done.stdout.split()[-3:])
    if status:
        raise SystemExit(f"{arguments[:4]} failed: {done.stderr}")
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print("| " + " | ".join(head) + " |\n|" + "---|" * len(head))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
