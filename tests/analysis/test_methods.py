"""``[methods.<label>]``: every method from one reading, and second passes."""

import awkward as ak
import hist
import numpy as np
import pytest
from analyses import collisions, refusal, succeeds, write_tree

import anisoflow as af

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")

CONFIG = """
[axes.pt]
edges = [0, 1, 5]
[event_axes.b]
edges = [0, 8, 12, 15]
[flow]
harmonics = [2, 3]
[methods.correlators]
correlators = [[2, -2], [3, -3], [2, 3, -2, -3]]
[methods.event_plane]
eta_gap = 0.5
[methods.pairs]
phi_bins = 16
[methods.flow_vector]
[methods.interpolated]
differential = false
[methods.zeros]
method = "lee_yang"
"""


def test_every_method_is_filled_from_one_reading(events, branches, tmp_path):
    config, job, output = (tmp_path / name for name in ("a.toml", "job.root", "flow.root"))
    config.write_text(CONFIG)
    succeeds("fill", events, "-c", config, "-o", job)
    printed = succeeds("results", job, "--classes", "b=0,12,15", "-o", output).out
    results = af.load_results(output)
    for label in ("correlators", "event_plane", "pairs", "flow_vector", "interpolated", "zeros"):
        assert f"[methods.{label}]" in printed
        own = [result for name, result in results.items() if name.startswith(f"{label}_")]
        assert {result.axes["b"].size for result in own} == {2}
        differential = any(result.name.endswith(("_pt", "_poi")) for result in own)
        assert differential == (label in ("event_plane", "pairs", "flow_vector"))

    by_hand = af.EventPlane(
        hist.axis.Variable([0, 1, 5], name="pt"),
        event_axes=[hist.axis.Variable([0, 8, 12, 15], name="b")],
        harmonics=[2, 3],
        eta_gap=0.5,
    ).fill(ak.zip({name: branches[name] for name in ("phi", "pt", "eta")}), b=branches["b"])
    assert af.load(job, "event_plane") == by_hand

    message = refusal("run", events, "-c", config, "--errors", "analytic", "--json")
    assert "[methods.correlators]" in message


def test_a_second_pass_finds_its_class_through_the_percentiles(tmp_path):
    # Off-centre flow vectors in the central class alone, which recentring must find there.
    branches = collisions(600)
    central = ak.to_numpy(ak.num(branches["phi"])) >= 40
    phi = branches["phi"] - 0.3 * central * np.sin(2 * branches["phi"])
    file = write_tree(tmp_path / "in.root", phi=phi, eta=branches["eta"])

    def second_pass(axis, classes):
        config = {"axes": {}, "event_axes": {"c": axis}, "methods": {"event_plane": {}}}
        config["results"] = {"classes": {"c": classes}, "average": "sums"}
        af.run(file, config, output=tmp_path / "first.root")
        config["methods"]["event_plane"]["first_pass"] = tmp_path / "first.root"
        return af.run(file, config)["event_plane_resolution_2"].values()

    fine = {"bins": 8, "range": [0, 80]}
    in_percent = second_pass({"percentiles_of": "multiplicity", **fine}, [0, 50, 100])
    direct = second_pass({"value": "multiplicity", **fine}, [0, 40, 80])
    assert np.isfinite(direct).all()
    np.testing.assert_allclose(in_percent, direct[::-1], rtol=1e-9)

    other = {"methods": {"lee_yang": {"first_pass": tmp_path / "first.root"}}}
    with pytest.raises(af.InputError, match="holds no result of 'lee_yang'"):
        af.run(file, other)
