"""Small ROOT files for the reader's tests, and ways to read them back as plain lists."""

import itertools

import awkward as ak
import numpy as np
import uproot

from anisoflow import read


def write(path, trees, *, basket=None, rntuple=False, **options):
    """``trees`` maps each path to its branches; a basket holds ``basket`` entries."""
    with uproot.recreate(path, **options) as file:
        for name, branches in trees.items():
            arrays = {key: ak.Array(values) for key, values in branches.items()}
            entries = len(next(iter(arrays.values())))
            if rntuple:
                tree = file.mkrntuple(name, ak.zip(arrays, depth_limit=1).layout.form)
            else:
                tree = file.mktree(name, {key: array.type.content for key, array in arrays.items()})
            for start in range(0, entries, basket or max(entries, 1)):
                stop = start + (basket or entries)
                tree.extend({key: ak.to_packed(array[start:stop]) for key, array in arrays.items()})
    return str(path)


def sample(counts, seed=0):
    """Jagged pt, phi and eta."""
    rng, total = np.random.default_rng(seed), int(np.sum(counts))
    ranges = {"pt": (0.1, 3), "phi": (-np.pi, np.pi), "eta": (-2, 2)}
    return {key: ak.unflatten(rng.uniform(*span, total), counts) for key, span in ranges.items()}


def values(path, expression="phi", *, cuts=(), chunk_size=1000, **settings):
    """An expression for every event, read in separate ranges that end at ``cuts``."""
    source = read.resolve(path, read.Source(**settings)).source
    found = []
    for extent in read.survey(path, source, [expression]):
        edges = sorted({0, extent.entries, *(min(cut, extent.entries) for cut in cuts)})
        for start, stop in itertools.pairwise(edges):
            # Listed first, so that the file is closed by the time that they are used.
            parts = list(
                read.chunks(extent, source, start, stop, [expression], chunk_size=chunk_size)
            )
            assert [part.start for part in parts] == [start, *(part.stop for part in parts[:-1])]
            assert parts[-1].stop == stop
            found += [item for part in parts for item in part.evaluate(expression).tolist()]
    return found
