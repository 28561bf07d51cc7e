"""Percentiles, and wide classes made from fine bins."""

import awkward as ak
import numpy as np
import pytest
from analyses import collisions, two_particle, write_tree
from scipy.special import j1

import anisoflow as af
from anisoflow.store.results import read_about


def percentiles(estimator, classes, **axis):
    return {
        "axes": {"pt": {"edges": [0, 1, 5]}},
        "event_axes": {"centrality": {"percentiles_of": estimator, **axis}},
        "results": {"classes": {"centrality": classes}, "average": "sums", "acceptance": "uniform"},
    }


def test_percentiles_of_the_multiplicity_start_with_the_fullest_events(run, branches, tmp_path):
    config = percentiles("multiplicity", [0, 30, 100], bins=70, range=[0, 70])
    results = run(config, output=tmp_path / "flow.root")
    counts, phi, pt = ak.to_numpy(ak.num(branches["pt"])), branches["phi"], branches["pt"]
    boundary = min(range(70), key=lambda edge: abs(np.mean(counts >= edge) - 0.3))
    central = counts >= boundary
    assert results["c2_2"].axes[0].edges == pytest.approx([0, 100 * central.mean(), 100])
    for index, chosen in enumerate((central, ~central)):
        everything = pt[chosen] > 0
        assert results["c2_2"][index].value == pytest.approx(two_particle(phi[chosen], everything))
        soft = two_particle(phi[chosen], everything, pt[chosen] < 1)
        assert results["d2_2_pt"][index, 0].value == pytest.approx(soft)
    about = read_about(tmp_path / "flow.root")
    assert about["percentiles"]["centrality"]["boundaries"][1] == boundary
    assert about["advice"][0]["events"] == [central.sum(), (~central).sum()]


def test_percentiles_of_the_impact_parameter_count_event_weights(run, branches):
    config = percentiles("b", [0, 50, 100], most_central="lowest", edges=[0, 10, 12, 15])
    edges = run(config | {"weights": {"event": "b"}})["v2_2"].axes[0].edges
    b = branches["b"]
    assert edges == pytest.approx([0, 100 * b[b < 12].sum() / b.sum(), 100])


def test_events_beyond_the_fine_bins_still_count_in_the_percentiles(run, branches):
    with pytest.warns(af.DataWarning, match="not at 0, 50, 100%"):
        results = run(percentiles("multiplicity", [0, 50, 100], bins=50, range=[0, 50]))
    assert results["v2_2"].axes[0].edges[0] == pytest.approx(
        100 * ak.mean(ak.num(branches["pt"]) >= 50)
    )
    with pytest.raises(af.InputError, match="range that holds the events"):
        run(percentiles("multiplicity", [0, 50, 100], bins=5, range=[0, 5]))
    with pytest.raises(af.InputError, match="from 0 to 100"):
        run(percentiles("multiplicity", [0, 200], bins=5, range=[0, 50]))


def test_classes_made_after_the_cumulants_remove_the_bias_of_v4(tmp_path):
    def flow(b):
        return 0.03 + 0.25 * (b / 15) ** 2

    branches = collisions(4000, flow=flow, tracks=(500, 501))
    file = write_tree(tmp_path / "wide.root", phi=branches["phi"], b=branches["b"])
    fine = {"centrality": {"value": "100 * (b / 15)**2", "bins": 10, "range": [0, 100]}}
    v = j1(2 * flow(branches["b"]))
    truths = {
        "flow": v.mean(),
        "cumulant": np.mean(v**4) ** 0.25,
        "sums": (2 * np.mean(v**2) ** 2 - np.mean(v**4)) ** 0.25,
    }
    found = {}
    for average, truth in truths.items():
        choices = {"classes": {"centrality": [0, 100]}, "average": average}
        found[average] = af.run(file, {"event_axes": fine, "results": choices})["v2_4"][0]
        assert found[average].value == pytest.approx(truth, abs=3 * found[average].variance ** 0.5)
    assert found["sums"].value < truths["flow"] - 3 * found["sums"].variance ** 0.5


def test_errors_turn_round_with_their_classes(run, tmp_path):
    config = percentiles("multiplicity", [0, 30, 100], bins=70, range=[0, 70])
    results = run(config, output=tmp_path / "flow.root")
    edge = read_about(tmp_path / "flow.root")["percentiles"]["centrality"]["boundaries"][1]
    plain = config | {"event_axes": {"multiplicity": {"edges": [0, edge, 70]}}}
    plain["results"] = {"acceptance": "uniform"}
    rising = run(plain)
    for name in ("c2_2", "d2_2_pt"):
        np.testing.assert_allclose(results[name].values(), rising[name].values()[::-1])
        np.testing.assert_allclose(results[name].variances(), rising[name].variances()[::-1])
