"""Jobs with made-up sums, and a truth for adding them that shares no code with the package."""

from collections import Counter

import boost_histogram as bh
import hist
import numpy as np

from anisoflow.store import Job, Ledger, Span, write_job

PT = hist.axis.Regular(3, 0, 3, name="pt")
SETTINGS = {"analysis": {"cut": "pt > 0.2"}, "accumulators": {"cumulants": {"max_order": 4}}}


def sums(*axes, cells=2, seed=0):
    """Whole numbers, so that every order of adding gives the same bits."""
    result = hist.Hist(*axes, storage=bh.storage.MultiCell(cells))
    view = result.view(flow=True)
    view[...] = np.random.default_rng(seed).integers(-50, 100, view.shape)
    return result


def job(file="a", start=0, stop=10, *, axes=(PT,), settings=SETTINGS, seed=0, name=None, notes=()):
    span = Span(name or f"{file}.root", f"uuid-{file}", "events", start, stop, 100)
    monitor = hist.Hist(hist.axis.Regular(4, 0, 1, name="x")).fill([0.1, 0.6, 2.0])
    contents = {"cumulants/tracks": sums(*axes, seed=seed), "monitor/x": monitor}
    return Job(settings, contents, Ledger([span]), list(notes))


def saved(path, *args, **keywords):
    write_job(path, job(*args, **keywords))
    return str(path)


def by_label(*histograms):
    """Add histograms in a dict whose keys are the bins' own values."""
    total = Counter()
    for histogram in histograms:
        labels = []
        for axis in histogram.axes:
            bins = [tuple(np.round(b, 9) + 0) if isinstance(b, tuple) else b for b in axis]
            labels.append(["<"] * axis.traits.underflow + bins + [">"] * axis.traits.overflow)
        for (cell, *index), value in np.ndenumerate(histogram.view(flow=True)):
            total[cell, *(label[i] for label, i in zip(labels, index, strict=True))] += value
    return {key: value for key, value in total.items() if value}


def tracks(*jobs):
    return by_label(*(job.sums["cumulants/tracks"] for job in jobs))


def grown(species, charges, edges):
    """Growing axes of three kinds, with a fixed one among them."""
    bins = round((edges[1] - edges[0]) / 0.1)
    return (
        hist.axis.StrCategory(species, growth=True, name="species"),
        PT,
        hist.axis.Integer(*charges, growth=True, name="charge"),
        hist.axis.Regular(bins, *edges, growth=True, name="z"),
    )


GROWN = [
    grown(["pi", "K;1/2"], (0, 2), (0.05, 0.25)),
    grown(["p", "pi"], (-1, 1), (-0.25, 0.15)),
    grown([], (0, 1), (0.05, 0.15)),
    grown(["K;1/2", "π"], (3, 4), (0.55, 0.75)),
]
