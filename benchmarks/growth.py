"""How the cost grows with the multiplicity, the order, the events and the bins."""

from __future__ import annotations

import pickle
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import hist
import numpy as np
from matplotlib.figure import Figure
from timing import AXES, TRACKS, best_seconds, differential, reference, sample, table

import anisoflow as af


def nanoseconds(book, tracks, size: int = TRACKS, rounds: int = 2) -> float:
    return best_seconds({"": lambda: book().fill(tracks)}, rounds=rounds)[""] / size * 1e9


def scaling() -> None:
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    sizes, orders = [10, 20, 50, 200, 1000, 10_000], [2, 4, 6, 8, 12, 16]
    by_size = np.array(
        [[nanoseconds(b, t) for b in (reference, differential)] for t in map(sample, sizes)]
    )
    tracks = sample()
    by_order = np.array(
        [
            [
                nanoseconds(partial(book, max_order=k), tracks)
                for book in (
                    partial(af.Cumulants, max_differential_order=0),
                    partial(af.Cumulants, *AXES, max_differential_order=k),
                )
            ]
            for k in orders
        ]
    )
    styles = [{"color": "#0072B2", "marker": "o"}, {"color": "#D55E00", "marker": "s"}]
    for column, style in enumerate(styles):
        left.loglog(
            sizes,
            by_size[:, column],
            label=["reference", "with differential to order 4"][column],
            **style,
        )
        right.semilogy(
            orders,
            by_order[:, column],
            label=["reference", "with differential to that order"][column],
            **style,
        )
    left.set(xlabel="multiplicity $M$, at order 8", ylabel="ns per track")
    right.set(xlabel="order, at $M = 200$", xticks=orders)
    for panel in (left, right):
        panel.legend(frameon=False)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3, which="both")
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "speed.png", dpi=110)
    table(["M", "reference, ns/track", "differential"], np.c_[sizes, by_size.round(1)])
    table(["order", "reference, ns/track", "differential"], np.c_[orders, by_order.round(1)])


def ten_times() -> None:
    fine = (hist.axis.Regular(200, 0, 4, name="pt"), AXES[1])
    rows = []
    for name, axes, size in [
        ("4e6 tracks, 20 x 8 bins", AXES, 4_000_000),
        ("ten times the events", AXES, 40_000_000),
        ("ten times the bins", fine, 4_000_000),
    ]:
        tracks, flow = sample(size=size), af.Cumulants(*axes, max_order=8)
        cost = nanoseconds(lambda flow=flow: flow, tracks, size, rounds=160_000_000 // (4 * size))
        tracemalloc.start()
        flow.fill(tracks)
        rows.append([name, f"{cost:.1f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}"])
        tracemalloc.stop()
    table(["differential fill", "ns/track", "MB allocated by the fill"], rows)


def large() -> None:
    """100 centrality x 20 x 8 bins and three harmonics."""
    axis = hist.axis.Regular(100, 0, 100, name="centrality")
    book = partial(af.Cumulants, *AXES, event_axes=[axis], harmonics=[2, 3, 4])
    flow, small, few = book(), af.Cumulants(*AXES, harmonics=[2, 3, 4]), af.toy(100)
    for seed in range(10):
        tracks = af.toy(10_000, 400, v2=0.1, v3=0.06, v4=0.05, seed=seed)
        flow.fill(tracks, centrality=np.arange(len(tracks)) % 100)

    def results(acceptance: str) -> None:
        for n in flow.settings["harmonics"]:
            for order in (2, 4, 6):
                _ = flow.vn(n, order, acceptance=acceptance).error
            for order in (2, 4):
                _ = flow.vn_differential(n, order, acceptance=acceptance).error

    cases = {
        "every v_n and v'_n, with errors": partial(results, "subtract"),
        "the same with the acceptance correction": partial(results, "correct"),
        "filling 100 events": lambda: flow.fill(few, centrality=np.arange(100)),
        "the same with no centrality axis": lambda: small.fill(few),
        "a new accumulator and those 100 events": lambda: book().fill(
            few, centrality=np.arange(100)
        ),
    }
    rows = [[name, f"{t:.2g} s"] for name, t in best_seconds(cases, rounds=1).items()]
    for name, sums in [
        ("100 events", book().fill(few, centrality=np.arange(100))),
        ("1e5 events", flow),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            sums.save(path := Path(folder) / "job.root")
            sizes = len(pickle.dumps(sums)) / 1e6, path.stat().st_size / 1e6
        rows.append([f"pickle and job file of {name}", "{:.0f} MB, {:.0f} MB".format(*sizes)])
    table(["100 x 20 x 8 bins, three harmonics", "cost"], rows)
