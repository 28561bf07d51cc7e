"""Jobs with the same cuts in another order."""

import subprocess

import numpy as np
import pytest
from analyses import collisions, succeeds, write_tree

import anisoflow as af
from anisoflow.analysis import cutflow
from anisoflow.store import merge_jobs, read_job, settings_difference

CUTS = {"events": ["b < 12", "abs(vz) < 9"], "tracks": ["nhits > 15", "pt > 0.5", "abs(eta) < 2"]}
REORDERED = {"events": "abs(vz)<9 && b<12", "tracks": ["nhits > 15", "abs(eta) < 2", "pt > 0.5"]}


def hadd(a, b):
    subprocess.run(["hadd", a.with_name("sum.root"), a, b], check=True, capture_output=True)
    return read_job(a.with_name("sum.root"))


@pytest.mark.parametrize(
    "add",
    [
        lambda a, b: merge_jobs([a, b]),
        lambda a, b: read_job(a) + read_job(b),
        pytest.param(hadd, marks=pytest.mark.root),
    ],
)
def test_they_merge(tmp_path, add):
    inputs = [write_tree(tmp_path / f"{seed}.root", **collisions(30, seed)) for seed in (1, 2)]
    a, b, whole = (tmp_path / f"{name}.root" for name in ("a", "b", "whole"))
    af.fill(inputs[0], {"cuts": CUTS}, output=a)
    af.fill(inputs[1], {"cuts": REORDERED}, output=b)
    af.fill(inputs, {"cuts": CUTS}, output=whole)
    merged, expected = add(a, b), read_job(whole)
    for name, sums in merged.sums.items():
        known = ~np.isnan(sums.view())
        assert known.all() or "cutflow" in name
        np.testing.assert_allclose(sums.view()[known], expected.sums[name].view()[known], atol=1e-6)
    steps, each = (cutflow.steps(job.sums["monitor/cutflow_tracks"]) for job in (merged, expected))
    assert steps[:3] == each[:3]
    assert steps[3] == ("pt > 0.5; abs(eta) < 2", each[4].left, each[3].removed + each[4].removed)
    assert (af.load(a) + af.load(b)).events == af.load(whole).events
    succeeds("results", a, b, "-o", tmp_path / "results.root")


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (["a > 1 and b", "c"], ["b and a > 1", "c"], True),
        (["a", "b"], ["b", "a"], False),
        (["a and b or c and d", "c"], ["d and b or c and a", "c"], False),
        (
            ["not (a and b) and c and not (d and e)"],
            ["not (a and e) and c and not (d and b)"],
            False,
        ),
    ],
)
def test_conditions_within_a_subevent(first, second, same):
    a, b = ({"analysis": {"subevents": {"flow": sides}}} for sides in (first, second))
    assert (settings_difference(a, b) is None) == same
