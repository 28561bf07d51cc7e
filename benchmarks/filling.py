"""The rate of ``fill``, beside the yardstick and the peers."""

from __future__ import annotations

import cProfile
import pstats
from functools import partial

import awkward as ak
import hist
import numpy as np
from timing import AXES, TRACKS, best_seconds, differential, reference, sample, table

import anisoflow as af

STAGES = {
    "from_angle": "sine and cosine",
    "hash_angles": "hashing the angles, for the subsample",
    "add_regular": "finding the bins",
    "number_slots": "numbering each event's occupied bins",
    "make_vectors": "flow vectors, of events and of occupied bins",
    "evaluate": "formulas, and adding them to the sums",
}
PT = AXES[0]
THIRDS = {"A": "eta < -0.3", "B": "abs(eta) < 0.3", "C": "eta > 0.3"}
TWENTY = [
    *(
        text.replace("n", n)
        for n in "23"
        for text in (
            "A{n} C{-n}",
            "A{n n} C{-n -n}",
            "A{n n n} C{-n -n -n}",
            "A{n n} B{-n} C{-n}",
            "A{-n} B{n n} C{-n}",
        )
    ),
    *("A{4} C{-4}", "A{2 3} C{-2 -3}", "A{2 4} C{-2 -4}", "A{2 3} B{-2} C{-3}"),
    *("A{2} B{2} C{-4}", "A{4} C{-2 -2}", "A{5} C{-2 -3}", "A{2 3 4} C{-2 -3 -4}"),
    *("A{2} B{pt} C{-2}", "B{pt pt}"),
]


def three_harmonics(**settings) -> af.Cumulants:
    return af.Cumulants(PT, harmonics=[2, 3, 4], max_order=4, **settings)


def usual_task() -> list:
    symmetric = af.Correlators([(2, 3, -2, -3), (2, 4, -2, -4)])
    return [three_harmonics(), three_harmonics(eta_gap=0.4), symmetric]


#: What each row books, and whether it has efficiency weights.
ROWS = {
    "reference flow to order 8": (lambda: [reference()], False),
    "with differential orders 2 and 4 in 20 bins": (lambda: [af.Cumulants(PT, max_order=8)], False),
    "the same in 20 x 8 bins": (lambda: [differential()], False),
    "harmonics 2, 3 and 4 to order 4, with weights, in 20 bins": (
        lambda: [three_harmonics()],
        True,
    ),
    "that, with a gap and symmetric cumulants too": (usual_task, True),
    "twenty correlators of up to six particles over three regions, with weights": (
        lambda: [af.Correlators(TWENTY, regions=THIRDS)],
        True,
    ),
}


def fill(row: str, tracks: ak.Array, threads: int = 1) -> None:
    book, weighted = ROWS[row]
    af.fill_together(book(), tracks, weight=tracks.weight if weighted else None, threads=threads)


def stages() -> None:
    """Where the time of each row goes."""
    tracks, columns = sample(), []
    for row in ROWS:
        profiles = []
        for _ in range(5):
            profile = cProfile.Profile()
            profile.runcall(fill, row, tracks)
            profiles.append(pstats.Stats(profile))
        best = min(profiles, key=lambda profile: profile.total_tt)
        own = {name: t[2] for (file, _, name), t in best.stats.items() if "kernels" in file}
        seconds = [own.get(name, 0) for name in STAGES]
        columns.append(
            [f"{t / TRACKS * 1e9:.1f}" for t in (*seconds, best.total_tt - sum(seconds))]
        )
    stages = [*STAGES.values(), "Python and NumPy around those"]
    table(
        ["ns/track, in row", *map(str, range(1, len(ROWS) + 1))], zip(stages, *columns, strict=True)
    )


def rates() -> None:
    tracks, small = sample(), sample(30)
    phi = ak.to_numpy(ak.flatten(tracks.phi))
    cases = {"yardstick": lambda: np.exp(2j * phi)}
    for row in ROWS:
        cases[row] = partial(fill, row, tracks)
        cases[f"{row}, small"] = partial(fill, row, small)
        cases[f"{row}, threads"] = partial(fill, row, tracks, 2)
    t = best_seconds(cases, rounds=3)
    print(f"The yardstick takes {t['yardstick'] / TRACKS * 1e9:.1f} ns a track.\n")
    rows = (
        [
            row,
            f"{TRACKS / t[row] / 1e6:.0f}",
            *(f"{t['yardstick'] / t[case]:.2f}" for case in (row, f"{row}, small")),
            f"{t[row] / t[f'{row}, threads']:.2f}",
        ]
        for row in ROWS
    )
    table(["", "million tracks/s", "x yardstick", "at M = 30", "two threads over one"], rows)


def awkward_q_vectors(phi: ak.Array) -> float:
    """c{4} as a user would write it."""
    m = ak.num(phi) * 1.0
    q, q2 = (ak.sum(np.exp(1j * n * phi), axis=1) for n in (2, 4))
    two = ak.sum(abs(q) ** 2 - m) / ak.sum(m * (m - 1))
    four = abs(q) ** 4 + abs(q2) ** 2 - 2 * np.real(q2 * np.conj(q) ** 2)
    four = four - 4 * (m - 2) * abs(q) ** 2 + 2 * m * (m - 3)
    return ak.sum(four) / ak.sum(m * (m - 1) * (m - 2) * (m - 3)) - 2 * two**2


def hic_cumulant(events: np.ndarray) -> float:
    from hic import flow

    vectors = np.array([flow.qn(event, 2, 4) for event in events])
    return flow.Cumulant(
        np.full(len(events), events.shape[1]), *vectors.T[:1], q4=vectors[:, 1]
    ).cumulant(2, 4)


def sparkx_flow(events: np.ndarray):
    """Return the analysis to time. Building sparkx's particles is left out of it."""
    from sparkx.flow.QCumulantFlow import QCumulantFlow
    from sparkx.Particle import Particle

    def particle(phi: float) -> Particle:
        made = Particle()
        made.px, made.py, made.pz, made.E, made.weight = np.cos(phi), np.sin(phi), 0.0, 1.1, 1.0
        return made

    particles = [list(map(particle, event)) for event in events]
    return partial(QCumulantFlow(n=2, k=4).integrated_flow, particles)


def peers() -> None:
    tracks = sample()
    events = ak.to_numpy(tracks.phi)
    pt, rapidity = (ak.to_numpy(ak.flatten(tracks[axis.name])) for axis in AXES)
    few = events[:500]
    cases = {
        "`np.exp(2j * phi)`": lambda: np.exp(2j * events),
        "anisoflow, with errors": lambda: reference(4).fill(tracks).cn(2, 4),
        "a 2-D boost-histogram fill": lambda: hist.Hist(*AXES).fill(pt, rapidity),
        "hic": partial(hic_cumulant, events),
        "Q-vectors in Awkward": partial(awkward_q_vectors, tracks.phi),
        "sparkx": sparkx_flow(few),
    }
    seconds = best_seconds(cases, rounds=2)
    seconds["sparkx"] *= len(events) / len(few)
    yardstick = next(iter(seconds.values()))
    rows = (
        [name, f"{TRACKS / t / 1e6:.3g}", f"{yardstick / t:.2g}"] for name, t in seconds.items()
    )
    table(["reference flow to order 4", "million tracks/s", "x yardstick"], rows)
