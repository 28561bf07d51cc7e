"""Three input files of unlike size, and the truth: one fill of their events, from memory."""

import shutil
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import uproot

import anisoflow as af

CONFIG = {"cuts": {"reference": "pt > 0.2"}, "axes": {"pt": {"bins": 4, "range": [0, 2]}}}
TOML = '[cuts]\nreference = "pt > 0.2"\n[axes]\npt = { bins = 4, range = [0, 2] }\n'
BASKET = 50


def write(path, tracks):
    columns = {name: tracks[name] for name in ("pt", "phi", "eta", "charge")}
    with uproot.recreate(path) as file:
        tree = file.mktree("events", {name: c.type.content for name, c in columns.items()})
        for start in range(0, len(tracks), BASKET):
            tree.extend({name: c[start : start + BASKET] for name, c in columns.items()})
    return str(path)


def one_fill(*parts):
    tracks = ak.concatenate(parts)
    flow = af.Cumulants(hist.axis.Regular(4, 0, 2, name="pt"))
    return flow.fill(tracks, reference=tracks.pt > 0.2)


def assert_same(flow, truth):
    assert (flow.events, flow.tracks) == (truth.events, truth.tracks)
    for name in "cn", "dn":
        found, expected = (
            getattr(f, name)(2, order=4, acceptance="uniform") for f in (flow, truth)
        )
        assert np.isfinite(expected.error).all()
        np.testing.assert_allclose(found.value, expected.value, rtol=1e-9)
        np.testing.assert_allclose(found.error, expected.error, rtol=1e-9)


class Sample:
    def __init__(self, folder):
        sizes = {"a": 400, "b": 30, "c": 170}
        self.parts = [af.toy(n, (40, 80), v2=0.15, seed=n) for n in sizes.values()]
        self.files = [
            write(folder / f"{n}.root", p) for n, p in zip(sizes, self.parts, strict=True)
        ]
        self.truth = one_fill(*self.parts)
        self.toml = str(folder / "analysis.toml")
        Path(self.toml).write_text(TOML)

    def damaged(self, path):
        """Copy the first file, and spoil its last angles: it opens, and fails part of the way."""
        shutil.copy(self.files[0], path)
        with uproot.open(path) as file:
            branch = file["events"]["phi"]
            last = branch.num_baskets - 1
            end = int(branch.member("fBasketSeek")[last] + branch.member("fBasketBytes")[last])
        with Path(path).open("r+b") as file:
            file.seek(end - 200)
            file.write(bytes(100))
        return str(path)
