"""Every way of grouping tracks gives the same whole events, however the entries are split."""

import awkward as ak
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ntuples import sample, values, write

import anisoflow as af
from anisoflow.read.root.shapes import indexed, rows

COUNTS = np.array([3, 3, 3, 1, 1, 0, 12, 2, 0, 0, 4, 4, 7, 1, 0])
PHI = sample(COUNTS)["phi"]
FLAT = ak.to_numpy(ak.flatten(PHI))
EVENT = np.repeat(np.arange(len(COUNTS)), COUNTS)
VERTEX = np.arange(len(COUNTS)) / 2
FILLED = COUNTS > 0


def _trees():
    # The order within an event is kept, so that the events compare equal.
    place = np.random.default_rng(1).permutation(np.append(EVENT, [-1] * 6))
    scattered = np.zeros(len(place))
    scattered[np.argsort(place, kind="stable")[6:]] = FLAT
    padded = ak.to_numpy(ak.fill_none(ak.pad_none(PHI, 12, clip=True), 1.0))
    return {
        "events": {"vz": VERTEX, "n": COUNTS},
        "jagged": {"phi": PHI},
        "padded": {"phi": padded, "nTrk": COUNTS},
        # The numbers recur, and one is the same on both sides of a new run.
        "numbered": {
            "phi": FLAT,
            "evt": np.array([1, 2, 3, 1, 2, 0, 2, 1, 0, 0, 2, 1, 2, 1, 0])[EVENT],
            "run": (EVENT > 4).astype(np.int32),
            "vz": VERTEX[EVENT],
        },
        "rows": {"phi": FLAT, "mult": COUNTS[EVENT], "index": EVENT, "z": VERTEX[EVENT]},
        "scattered": {"phi": scattered, "index": place},
    }


SHAPES = {
    "jagged": {"tree": "jagged", "event_trees": "events"},
    "padded": {"tree": "padded", "event_trees": "events"},
    "event number": {"tree": "numbered"},
    "count in each row": {"tree": "rows", "counts": "mult", "event_columns": {"vz": "z"}},
    "counts of events": {"tree": "rows", "counts": "n", "event_trees": "events"},
    "sorted index": {"tree": "rows", "event_index": "index", "event_trees": "events"},
    "any index": {"tree": "scattered", "event_index": "index", "event_trees": "events"},
}


@pytest.fixture(scope="module", params=["TTree", "RNTuple"])
def path(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    return write(folder / "a.root", _trees(), basket=7, rntuple=request.param == "RNTuple")


def _check(path, shape, **options):
    settings = SHAPES[shape]
    seen = slice(None) if "event_trees" in settings else FILLED
    assert values(path, "phi + vz", **options, **settings) == (PHI + VERTEX)[seen].tolist()


@pytest.mark.parametrize("shape", SHAPES)
def test_whole_and_entry_by_entry(path, shape):
    _check(path, shape)
    _check(path, shape, chunk_size=1)
    _check(path, shape, cuts=range(16))
    chunks = af.iterate(path, **{"event_columns": ["vz"]} | SHAPES[shape])
    vertex = ak.concatenate([chunk.vz for chunk in chunks]).tolist()
    assert vertex == VERTEX[slice(None) if "event_trees" in SHAPES[shape] else FILLED].tolist()


@given(
    shape=st.sampled_from(list(SHAPES)),
    cuts=st.lists(st.integers(0, len(FLAT)), max_size=4),
    chunk_size=st.integers(1, 20),
)
def test_any_split(path, shape, cuts, chunk_size):
    _check(path, shape, cuts=cuts, chunk_size=chunk_size)


def test_an_event_far_longer_than_its_range(tmp_path):
    event = np.repeat([1, 2, 3], [2, 5000, 1])
    path = write(tmp_path / "a.root", {"t": {"phi": event / 2, "event": event}}, basket=900)
    assert values(path, "count(phi)", cuts=[3, 10, 4000], chunk_size=100) == [2, 5000, 1]


def test_many_events_to_an_index(tmp_path):
    index = np.random.default_rng(0).integers(0, 70_001, 50_000)
    trees = {"t": {"phi": index / 1e5, "i": index}, "e": {"row": np.arange(70_001)}}
    settings = {"event_index": "i", "event_trees": "e", "chunk_size": 10_000}
    found = values(write(tmp_path / "a.root", trees), "sum(i == row)", **settings)
    assert found == np.bincount(index, minlength=70_001).tolist()


def test_many_directories(tmp_path):
    trees = {}
    for number, counts in enumerate([[2, 1], [], [0, 3]]):
        index = np.repeat(np.arange(len(counts)), counts).astype(np.int32)
        trees[f"d{number}/tracks"] = {"phi": index + 0.5, "i": index}
        trees[f"d{number}/more"] = {"hits": index + 10}
        trees[f"d{number}/events"] = {"id": np.arange(len(counts)) + 100 * number}
    path = write(tmp_path / "a.root", trees)
    with pytest.raises(af.InputError, match=r"--tree '\*/tracks'"):
        values(path)
    settings = {"event_index": "i", "event_trees": "events", "friends": "*/more"}
    assert values(path, "id + hits", tree="*/tracks", **settings) == [[10, 10], [12], [], [212] * 3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tree": "rows"}, "set event_number, event_index or counts"),
        ({"tree": "rows", "event_index": "index"}, "needs event_trees"),
        ({"tree": "rows", "event_index": "index + 2", "event_trees": "events"}, "reaches 15"),
        ({"tree": "rows", "event_index": "z", "event_trees": "events"}, "whole numbers"),
        ({"tree": "rows", "counts": "n + 1", "event_trees": "events"}, "add up to 56"),
        ({"tree": "rows", "counts": "mult + 1"}, "not the number of rows"),
        ({"tree": "padded", "counts": "nTrk + 1"}, "is 13, but the branch 'phi' has 12"),
        ({"tree": "jagged", "event_trees": "rows"}, "not aligned: they have 15 and 41"),
        ({"tree": "jagged", "event_trees": "event"}, "Did you mean 'events'"),
        ({"tree": "numbered", "event_columns": {"a": "phi"}}, "one value for each event"),
    ],
)
def test_what_does_not_fit_is_refused(path, settings, message):
    with pytest.raises(af.InputError, match=message):
        list(af.iterate(path, **settings))


def test_padding_and_event_numbers_are_never_guessed(tmp_path):
    trees = {
        "padded": {"phi": np.zeros((2, 4)), "nGood": [1, 2]},
        "two": {"phi": [0.0], "evt": [1], "event": [1]},
        "rounded": {"phi": [0.0], "evt": np.float32([2**25])},
    }
    path = write(tmp_path / "a.root", trees)
    for tree, message in zip(
        trees, ["may be padded", "evt, event", "single-precision"], strict=True
    ):
        with pytest.raises(af.InputError, match=message):
            values(path, tree=tree)
    assert values(path, "count(phi)", tree="padded", counts=4) == [4, 4]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_table_longer_than_one_scan(path, shape, monkeypatch):
    for module in (rows, indexed):
        monkeypatch.setattr(module, "_SCAN", 4)
    _check(path, shape, cuts=[2])
