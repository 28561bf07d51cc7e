"""Results whose numbers are written by hand, so that a test knows what must be shown."""

import hist
import numpy as np

from anisoflow.analysis.event_classes import plain
from anisoflow.store.results import write_results

NAN = np.nan


def bins(name, *edges):
    return hist.axis.Variable(edges, name=name)


def result(axes, value, error, title="v2{4}", label=None, **known):
    """``known`` is further metadata, in which lists of numbers may hold NaN."""
    shape = axes or [hist.axis.Regular(1, 0, 1, name="all", flow=False)]
    made = hist.Hist(*shape, storage=hist.storage.Weight(), label=label or title)
    made.view().value, made.view().variance = value, np.square(error)
    known = {k: plain(x) if isinstance(x, list) else x for k, x in known.items()}
    integrated = all(axis.name == "centrality" for axis in axes)
    made.metadata = {"method": "cumulants", "integrated": integrated, "title": title} | known
    return made


def result_file(path, about=(), **results):
    for name, made in results.items():
        made.name = name
    usual = {
        "version": "0",
        "events": 10,
        "events_in_results": 10,
        "tracks": 100,
        "acceptance": "subtract",
        "choices": {"errors": "jackknife"},
        "settings": {"analysis": {}, "accumulators": {}},
        "warnings": [],
        "inputs": [],
    }
    write_results(path, results, usual | dict(about))
    return path


def near_zero():
    """v2{4} in four classes: precise, lopsided, only a limit, and nothing at all."""
    return result(
        [bins("centrality", 0, 10, 20, 40, 80)],
        [0.1, 0.04, NAN, NAN],
        [0.002, 0.01, NAN, NAN],
        low=[0.098, 0.01, 0, NAN],
        high=[0.102, 0.048, 0.02, NAN],
        upper_limit=[NAN, 0.055, 0.03, NAN],
        systematic=[0.005, 0.013, NAN, NAN],
        systematic_sources={
            "tracks": [0.003, 0.005, None, None],
            "vertex": [0.004, 0.012, None, None],
        },
    )
