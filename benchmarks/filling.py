"""The rate of ``fill``, beside the yardstick and the peers."""

from __future__ import annotations

import cProfile
import pstats
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import awkward as ak
import hist
import numpy as np
from timing import AXES, TRACKS, best_seconds, differential, reference, sample, table

STAGES = {
    "from_angle": "sine and cosine",
    "hash_events": "hashing the angles, for the subsample",
    "of_flow": "power sums, and the acceptance's coefficients",
    "exponentiate": "each event's series",
    "add_scaled": "adding those to the sums",
    "add_regular": "differential: finding the bins",
    "accumulate": "differential: dividing each track out, and adding 25 doubles to its bin",
}


def apart(tracks: ak.Array) -> None:
    """Fill two halves into two accumulators: the most that a second thread can give."""
    halves = tracks[: len(tracks) // 2], tracks[len(tracks) // 2 :]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda half: differential().fill(half), halves))


def stages() -> None:
    """Where the time of a differential fill goes."""
    tracks, profiles = sample(), []
    for _ in range(15):
        profile = cProfile.Profile()
        profile.runcall(differential().fill, tracks)
        profiles.append(pstats.Stats(profile).get_stats_profile())
    best = min(profiles, key=lambda profile: profile.total_tt)
    seconds = {words: best.func_profiles[name].tottime for name, words in STAGES.items()}
    seconds["Python and NumPy around those"] = best.total_tt - sum(seconds.values())
    table(
        ["stage", "ns/track"], ([words, f"{t / TRACKS * 1e9:.1f}"] for words, t in seconds.items())
    )


def rates() -> None:
    tracks, small = sample(), sample(20)
    phi = ak.to_numpy(ak.flatten(tracks.phi))
    single = ak.values_astype(tracks, np.float32)
    cartesian = ak.zip({"px": tracks.pt * np.cos(tracks.phi), "py": tracks.pt * np.sin(tracks.phi)})
    cases = {
        "`np.exp(2j * phi)`, the yardstick": lambda: np.exp(2j * phi),
        "reference flow to order 8": lambda: reference().fill(tracks),
        "the same from float32": lambda: reference().fill(single),
        "the same from px and py": lambda: reference().fill(cartesian),
        "the same at M = 20": lambda: reference().fill(small),
        "the same with three harmonics": lambda: reference(harmonics=[2, 3, 4]).fill(tracks),
        "the same with an eta gap": lambda: reference(eta_gap=0.4).fill(tracks),
        "the same on two threads": lambda: reference().fill(tracks, threads=2),
        "with differential orders 2 and 4 in 20 x 8 bins": lambda: differential().fill(tracks),
        "that with efficiency weights": lambda: differential().fill(tracks, weight=tracks.weight),
        "that with three harmonics": lambda: differential(harmonics=[2, 3, 4]).fill(tracks),
        "that with an eta gap": lambda: differential(eta_gap=0.4).fill(tracks),
        "that on two threads": lambda: differential().fill(tracks, threads=2),
        "that as two threads that share nothing": partial(apart, tracks),
    }
    seconds = best_seconds(cases, rounds=10)
    yardstick = next(iter(seconds.values()))
    rows = (
        [name, f"{TRACKS / t / 1e6:.0f}", f"{yardstick / t:.2f}"] for name, t in seconds.items()
    )
    table(["one thread, M = 200, unless said", "million tracks/s", "x yardstick"], rows)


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
