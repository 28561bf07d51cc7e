"""Time and peak memory of ``anisoflow merge`` on 100 and 1,000 job files.

Run it with ``python benchmarks/merging.py``. Each merge is a process of its own.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from timing import AXES, python

import anisoflow as af


def merging(folder: Path) -> None:
    flow = af.Cumulants(*AXES).fill(af.toy(1000))
    files = [str(folder / f"job_{i}.root") for i in range(1000)]
    for file in files:
        flow.save(file)
    print(f"A job file takes {Path(files[0]).stat().st_size / 1e6:.1f} MB.\n")
    print("| job files | seconds | peak memory (MB) |\n|---|---|---|")
    for count in 1, 100, 1000:
        merge = ["-m", "anisoflow", "merge", *files[:count], "-o", folder / "merged.root"]
        seconds, megabytes = python(*merge)
        if af.load(folder / "merged.root").events != count * flow.events:
            raise SystemExit(f"The merge of {count} files lost events.")
        print(f"| {count} | {seconds:.1f} | {megabytes:.0f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        merging(Path(name))
