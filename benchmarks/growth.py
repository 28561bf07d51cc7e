"""How the cost grows with the multiplicity, the order, the events and the bins."""

from __future__ import annotations

import pickle
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import awkward as ak
import hist
import numpy as np
from matplotlib.figure import Figure
from timing import AXES, best_seconds, differential, reference, sample, table

import anisoflow as af
from anisoflow.estimate import inversion

SIZE = 2_000_000


def nanoseconds(fills: list[tuple[af.Cumulants, ak.Array]], rounds: int) -> np.ndarray:
    """Return the cost per track of each fill."""
    cases = {str(i): partial(flow.fill, tracks) for i, (flow, tracks) in enumerate(fills)}
    seconds = np.array(list(best_seconds(cases, rounds).values()))
    return 1e9 * seconds / [ak.count(tracks.phi) for _, tracks in fills]


def scaling() -> None:
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    sizes, orders = [10, 20, 50, 200, 1000, 10_000], [2, 4, 6, 8, 12, 16]
    samples = {size: sample(size, SIZE) for size in sizes}
    fills = [(book(), samples[size]) for size in sizes for book in (reference, differential)]
    for k in orders:
        to_order = af.Cumulants(*AXES, max_order=k, max_differential_order=k)
        fills += [(reference(k), samples[200]), (to_order, samples[200])]
    by_size, by_order = nanoseconds(fills, rounds=10).reshape(2, -1, 2)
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
        panel.set_yticks([5, 10, 20, 50, 100])
        panel.yaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3, which="both")
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "speed.png", dpi=110)
    table(["M", "reference, ns/track", "differential"], np.c_[sizes, by_size.round(1)])
    table(["order", "reference, ns/track", "differential"], np.c_[orders, by_order.round(1)])


def ten_times() -> None:
    fine = (hist.axis.Regular(200, 0, 4, name="pt"), AXES[1])
    few, many = sample(size=SIZE), sample(size=10 * SIZE)
    fills = {
        "2e6 tracks, 20 x 8 bins": (differential(), few),
        "ten times the events": (differential(), many),
        "ten times the bins": (af.Cumulants(*fine, max_order=8), few),
    }
    rows, costs = [], nanoseconds(list(fills.values()), rounds=10)
    for (name, (flow, tracks)), cost in zip(fills.items(), costs, strict=True):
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
        inversion._remembered.cache_clear()  # Or only the first round would solve.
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
