"""Events that a first pass did not cover are never passed over in silence."""

import pickle
import warnings

import hist
import numpy as np
import pytest

import anisoflow as af
from anisoflow.cli import main
from anisoflow.methods.calibration import by_event_bin
from anisoflow.simulate import ToyModel
from anisoflow.store.axes import axis_to_json

TRACKS = af.toy(400, 150, v2=0.2, seed=1)
RECENTRED = "The flow vectors were recentred."
AXES = {
    "growing": (hist.axis.IntCategory([], growth=True, name="run"), "run = 2"),
    "empty bin": (hist.axis.Regular(2, 1, 3, name="run"), "run from 2 to 3"),
    "overflow": (hist.axis.IntCategory([1], name="run"), "run beyond its axis"),
    "flow bin": (hist.axis.Regular(1, 1, 2, name="run"), "beyond the axis 'run'"),
}


def said(call):
    with warnings.catch_warnings(record=True, action="always") as given:
        result = call()
    return result, " ".join(str(w.message) for w in given if w.category is af.DataWarning)


@pytest.mark.parametrize("method", [af.EventPlane, af.LeeYangZeros])
@pytest.mark.parametrize("case", AXES)
def test_an_unseen_bin_is_warned_of_until_it_is_sliced_away(method, case):
    axis, words = AXES[case]
    first = method(event_axes=[axis]).fill(TRACKS, run=1)
    seen, unseen = (method(event_axes=[axis], first_pass=first) for _ in range(2))
    seen.fill(TRACKS, run=1)
    assert words in said(lambda: unseen.fill(TRACKS, run=2))[1]
    merged = seen + unseen
    for summed in (pickle.loads(pickle.dumps(merged.project())), merged[{"run": sum}]):
        estimate, warned = said(lambda summed=summed: summed.vn(2))
        assert words in warned
        assert any(words in note for note in estimate.notes)
        assert RECENTRED not in estimate.notes
    in_results = case in ("growing", "empty bin")
    assert (words in said(lambda: merged.vn(2))[1]) == in_results
    notes = merged[{"run": 0}].vn(2).notes
    assert (RECENTRED in notes) == (method is af.EventPlane)


def test_a_growing_regular_axis_may_go_beyond_the_first_pass():
    axis = hist.axis.Integer(1, 2, growth=True, name="run")
    first = af.EventPlane(event_axes=[axis]).fill(TRACKS, run=1)
    second = af.EventPlane(event_axes=[axis], first_pass=first).fill(TRACKS, run=1)
    assert "run = 2" in said(lambda: second.fill(TRACKS, run=2))[1]
    assert second.events == 2 * len(TRACKS)
    assert np.isfinite(said(lambda: second.vn(2))[0].value).all()


def test_the_results_of_a_merged_job_warn_too(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed in (1, 2):
        ToyModel(60, v2=0.2, centrality_slope=0).write(f"{seed}.root", events=200, seed=seed)
    config = "[axes]\n[event_axes.centrality]\nedges = [0, 50, 100]\n[methods.event_plane]\n"
    (tmp_path / "first.toml").write_text(f'{config}[cuts]\nevents = "centrality < 50"')
    (tmp_path / "second.toml").write_text(
        f'{config}first_pass = "first.root"\n[results]\nsum_over = ["centrality"]'
    )
    assert main(["run", "1.root", "-c", "first.toml", "-o", "first.root"]) == 0
    words = "nothing for centrality from 50 to 100"
    for line in (
        *(f"fill {seed}.root -c second.toml -o job_{seed}.root" for seed in (1, 2)),
        "results job_1.root job_2.root -c second.toml -o flow.root",
    ):
        capsys.readouterr()
        assert main(line.split()) == 0
        assert words in " ".join(capsys.readouterr().err.split())
    notes = af.load_results("flow.root")["event_plane_v2_ep"].metadata["notes"]
    assert RECENTRED not in notes
    assert any(words in note for note in notes)


def test_events_beyond_the_axis_take_the_nearest_bin_s_numbers():
    axis = hist.axis.Regular(3, 0, 3, name="run")
    table = {"axes": [axis_to_json(axis)], "values": [[10], [20], [30]]}
    assert by_event_bin(table, [axis]).ravel().tolist() == [10, 10, 20, 30, 30]
