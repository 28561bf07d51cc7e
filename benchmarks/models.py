"""Reading the event generators' files, beside pandas, pyhepmc and sparkx. Times are CPU time."""

from __future__ import annotations

import gzip
import random
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from timing import python, table

import anisoflow as af
from anisoflow.cli import main

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import generators

EVENTS, MULTIPLICITY = 1000, 500
PARTICLES = EVENTS * MULTIPLICITY


def seconds(case: Callable[[], object], rounds: int = 5) -> float:
    times = []
    for _ in range(rounds):
        start = time.process_time()
        case()
        times.append(time.process_time() - start)
    return min(times)


def read(path: Path) -> None:
    path.touch()  # or the pass that finds the events would be remembered from the last round
    for _ in af.iterate(path):
        pass


def flow(path: Path) -> None:
    path.touch()
    af.fill(path, {"flow": {"max_order": 4, "max_differential_order": 0}}).vn(
        2, 4, acceptance="uniform"
    )


def sparkx_flow(path: Path) -> None:
    from sparkx import Oscar, QCumulantFlow

    QCumulantFlow(n=2, k=4).integrated_flow(Oscar(str(path)).particle_objects_list())


def pyhepmc_read(path: Path) -> None:
    import pyhepmc

    with pyhepmc.open(path) as file:
        for event in file:
            particles = event.numpy.particles
            final = particles.status == 1
            _ = particles.px[final], particles.py[final], particles.pz[final], particles.pid[final]


def sample() -> list[generators.Collision]:
    """Momenta with all their digits, as a generator writes them."""
    rng, events = random.Random(0), generators.collisions(EVENTS, MULTIPLICITY)
    for event in events:
        event.particles[:] = [
            generators.Particle(p.pdg, *(x + rng.random() / 1000 for x in p[1:4]))
            for p in event.particles
        ]
    return events


def models() -> None:
    import pandas as pd

    events = sample()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        content = generators.oscar2013(events)
        oscar, bare = generators.written(folder / "a.oscar", content), folder / "rows"
        bare.write_bytes(b"".join(x for x in content.splitlines(True) if not x.startswith(b"#")))
        files = {"OSCAR2013": oscar}
        for title, packed in {
            "OSCAR2013, gzip": gzip.compress(content, 1),
            "SMASH binary": generators.smash_binary(events, snapshots=False),
            "HepMC3": generators.hepmc3(events),
            "CSV": generators.table(events),
        }.items():
            files[title] = generators.written(folder / title, packed)
        for title, output in (("ROOT", folder / "a.root"), ("Parquet", folder / "a.parquet")):
            main(["convert", str(oscar), "-q", "-o", str(output)])
            files[f"OSCAR2013 converted to {title}"] = output

        cases = {title: (partial(read, path), path) for title, path in files.items()} | {
            "OSCAR2013's bare rows, by `pandas.read_csv`": (
                partial(pd.read_csv, bare, sep=" ", header=None),
                bare,
            ),
            "HepMC3, by pyhepmc": (partial(pyhepmc_read, files["HepMC3"]), files["HepMC3"]),
        }
        rows = [
            [title, f"{path.stat().st_size / 1e6:.0f}", f"{PARTICLES / seconds(case) / 1e6:.2g}"]
            for title, (case, path) in cases.items()
        ]
        table(["reading", "MB", "million particles/s"], rows)

        ours, theirs = seconds(partial(flow, oscar)), seconds(partial(sparkx_flow, oscar), 1)
        rows = [
            ["anisoflow", f"{ours:.2f}", 1],
            ["sparkx", f"{theirs:.1f}", f"{theirs / ours:.0f}"],
        ]
        table(["OSCAR2013 to v2{4}", "seconds", "ratio"], rows)

        rows = []
        for copies in (2, 20):
            with oscar.open("wb") as file:
                file.writelines([content] * copies)
            peak = python("-m", "anisoflow", "fill", oscar, "-q", "-o", folder / "job.root")[1]
            rows.append([f"{oscar.stat().st_size / 1e6:.0f}", f"{peak:.0f}"])
        table(["MB of OSCAR2013", "peak MB of `anisoflow fill`"], rows)
