"""Time and peak memory of ``anisoflow merge`` on 100 and 1,000 job files, and a large job's size.

Run it with ``python benchmarks/merging.py``. Each merge is a process of its own.
"""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hist
import numpy as np

import anisoflow as af


def accumulator(*event_axes: hist.axis.Regular) -> af.Cumulants:
    pt, rapidity = hist.axis.Regular(20, 0, 4, name="pt"), hist.axis.Regular(8, -1, 1, name="eta")
    return af.Cumulants(pt, rapidity, event_axes=event_axes)


def merging(folder: Path) -> None:
    flow = accumulator().fill(af.toy(1000))
    files = [str(folder / f"job_{i}.root") for i in range(1000)]
    for file in files:
        flow.save(file)
    print(f"A job file takes {Path(files[0]).stat().st_size / 1e6:.1f} MB.\n")
    print("| job files | seconds | CPU seconds | peak memory (MB) |\n|---|---|---|---|")
    for count in 1, 100, 1000:
        merge = ["-m", "anisoflow", "merge", *files[:count], "-o", folder / "merged.root"]
        command = [sys.executable, "-c", MEASURE, sys.executable, *merge]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        status, seconds, cpu, peak = map(float, done.stdout.split()[-4:])
        if status or af.load(folder / "merged.root").events != count * flow.events:
            raise SystemExit(f"The merge of {count} files failed: {done.stderr}")
        megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
        print(f"| {count} | {seconds:.1f} | {cpu:.1f} | {megabytes:.0f} |")


def sparse(folder: Path) -> None:
    flow = accumulator(hist.axis.Regular(100, 0, 100, name="centrality"))
    flow.fill(af.toy(100), centrality=np.random.default_rng(0).uniform(0, 100, 100))
    path = folder / "sparse.root"
    print("\n100 events in 100 x 20 x 8 bins:\n\n| | MB | CPU seconds |\n|---|---|---|")
    start = time.process_time()
    flow.save(path)
    print(f"| job file | {path.stat().st_size / 1e6:.1f} | {time.process_time() - start:.2f} |")
    start = time.process_time()
    size = len(pickle.dumps(flow))
    print(f"| pickle | {size / 1e6:.1f} | {time.process_time() - start:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        merging(Path(name))
        sparse(Path(name))
