"""Phi weights, on counts whose answer is known."""

import warnings

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import succeeds, write_tree

import anisoflow as af
from anisoflow.store.results import write_results
from anisoflow.weights import phi_weight
from anisoflow.weights.table import Weights, weight_warnings

TABLE = {"bins": 8, "axes": {"vz": {"edges": [-10, 0, 10]}}}


def counts_of(*slices, start=0.0):
    h = hist.Hist(
        hist.axis.Regular(8, start, start + 2 * np.pi, name="phi"),
        hist.axis.Regular(len(slices), 0, len(slices), name="vz"),
    )
    h[...] = np.transpose(slices)
    return h


CENTRES = (np.arange(8) + 0.5) * np.pi / 4


@pytest.mark.parametrize("turns", [-1, 0, 2])
def test_each_slice_is_flattened_and_keeps_its_total(turns):
    slices = np.array([[100, 200] * 4, [300, 100, 100, 100] * 2])
    phi = np.tile(CENTRES + 2 * np.pi * turns, (2, 1))
    weight = phi_weight(counts_of(*slices), phi=phi, vz=[0.5, 1.5])
    np.testing.assert_allclose(weight.to_numpy() * slices, 150)


def test_a_hole_is_reported_and_does_not_distort_the_rest():
    with pytest.warns(af.AcceptanceWarning, match='1 of 2 slices, up to 90 degrees.*"correct"'):
        weight = phi_weight(counts_of([0, 1] + [100] * 6, [100] * 8), phi=[CENTRES], vz=0.5)
    assert weight.tolist() == [[5, 5, 1, 1, 1, 1, 1, 1]]


def test_sparse_slices_and_tracks_outside_are_counted_and_are_no_holes():
    with pytest.warns(af.DataWarning) as caught:
        weight = phi_weight(counts_of([0, 3] * 4), phi=[[1.0], [1.0, 2.0]], vz=[0.5, 7])
    assert weight.tolist() == [[1], [1, 1]]
    assert [str(w.message)[:6] for w in caught] == ["2 of 3", "1 of 3"]


def test_counts_must_span_a_turn():
    with pytest.raises(af.InputError, match="full turn"):
        phi_weight(hist.Hist.new.Reg(36, 0, 360, name="phi").Double(), phi=[[1.0]])


def test_two_passes_through_a_result_file(tmp_path):
    rng = np.random.default_rng(2)
    phi = rng.vonmises(1.0, 0.5, 8000) % (2 * np.pi)
    columns = {"phi": phi, "vz": rng.uniform(-10, 10, 8000), "eff": 0.7 + 0.2 * np.sin(phi)}
    efficiency = {"expression": "eff", "holds": "efficiency"}

    def one_pass(**more):
        weights = Weights.from_table({"phi": TABLE | more, "efficiency": efficiency}, tmp_path, [2])
        monitors = weights.monitors()
        return (
            weights,
            weights.apply(columns.__getitem__, phi > -1, monitors),
            monitors,
        )

    first, _, monitors = one_pass()
    write_results(tmp_path / "first.root", monitors, {})
    second, result, monitors = one_pass(file="first.root")
    for side in (columns["vz"] < 0, columns["vz"] >= 0):
        weights = result.weight[side]
        flat, _ = np.histogram(phi[side], 8, (0, 2 * np.pi), weights=weights)
        np.testing.assert_allclose(flat, flat.mean())
    assert weight_warnings(monitors, "subtract") == []
    assert first.settings != second.settings
    alone = Weights.from_table({"phi": {"file": "first.root"}}, tmp_path, [2])
    assert alone.settings["phi"] == second.settings["phi"]
    with pytest.raises(af.InputError, match="other bins or axes"):
        one_pass(file="first.root", bins=16)


def test_no_warning_of_a_hole_that_is_corrected():
    monitors = {"phi_counts": counts_of([0] * 2 + [100] * 6).project("vz", "phi")}
    assert [kind for _, kind in weight_warnings(monitors, "subtract")] == [af.AcceptanceWarning]
    assert weight_warnings(monitors, "correct") == []


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"bin": 8}, "Did you mean 'bins'"),
        ({"bins": 2}, "8 to 3600"),
        ({"axes": ["eta"]}, "table"),
        ({"axes": {"eta": {"edges": [1, 0]}}}, "rising"),
        ({"axes": {"eta": {"bins": 4}}}, "range"),
        ({"axes": {name: {"bins": 1000, "range": [0, 1]} for name in "abc"}}, "Use fewer"),
    ],
)
def test_mistakes(tmp_path, table, words):
    with pytest.raises(af.InputError, match=words):
        Weights.from_table({"phi": table}, tmp_path, [2])


def test_one_line_flattens_each_run_vertex_and_eta(tmp_path):
    """Each run and side of the vertex has a dip of its own, which the average cannot remove."""
    rng = np.random.default_rng(4)
    events = 6000
    run, vertex = rng.choice([244918, 137161], events), rng.uniform(-2, 2, events)
    phi = rng.uniform(-np.pi, np.pi, (events, 60))
    eta = rng.uniform(-0.2, 0.2, phi.shape)
    dip = np.where(run == 244918, 0, np.pi / 2) + np.where(vertex > 0, 0, np.pi / 4)
    seen = rng.random(phi.shape) < 0.7 + 0.3 * np.cos(2 * (phi - dip[:, None]))
    tracks = {
        name: ak.unflatten(x[seen], seen.sum(axis=1)) for name, x in (("phi", phi), ("eta", eta))
    }
    path = write_tree(tmp_path / "events.root", **tracks, run=run, vertex_z=vertex)
    config = {"axes": {}, "flow": {"max_order": 2}, "input": {"phi": "phi", "eta": "eta"}}
    by = {"by": ["eta", "vertex_z", "run"], "bins": 36}
    with warnings.catch_warnings(action="ignore", category=af.StatisticsWarning):
        assert af.run(path, config)["c2_2"].values() > 0.04
        found = af.run(path, config | {"weights": {"phi": by}})
    assert abs(found["c2_2"].values()) < 3 * np.sqrt(found["c2_2"].variances()) < 0.002
    assert found["phi_counts"].shape == (2, 2, 2, 36)

    # On the grid, jobs that saw other runs and vertices merge.
    settings = config | {"weights": {"phi": by}}
    for name, chosen in (("a", run == 244918), ("b", run != 244918)):
        own = {key: values[chosen] for key, values in tracks.items()}
        part = write_tree(
            tmp_path / f"{name}.root", **own, run=run[chosen], vertex_z=vertex[chosen]
        )
        af.fill(part, settings, output=tmp_path / f"job_{name}.root")
    succeeds("results", *tmp_path.glob("job_?.root"), "-o", tmp_path / "first.root")
    second = config | {"weights": {"phi": by | {"file": str(tmp_path / "first.root")}}}
    with warnings.catch_warnings(action="ignore", category=af.StatisticsWarning):
        assert af.run(path, second)["c2_2"].values() == pytest.approx(found["c2_2"].values())

    with pytest.raises(af.InputError, match="no 32-bit whole number"):
        af.fill(path, config | {"weights": {"phi": {"by": ["abs(eta)"]}}})
