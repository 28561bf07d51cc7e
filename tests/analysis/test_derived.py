"""Results that are expressions of others, and the covariance between bins."""

import warnings

import hist
import numpy as np
import pytest
from analyses import refusal, succeeds, summary

import anisoflow as af
from anisoflow.simulate import ToyModel

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")

FILL = """
[axes.pt]
edges = [0, 0.5, 1, 5]
[event_axes.centrality]
bins = 4
range = [0, 100]
[methods.event_plane]
eta_gap = 0.2
[methods.few]
method = "cumulants"
fixed_multiplicity = 50
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("derived")
    ToyModel(80, v2=0.2, centrality_slope=0.3).write(folder / "toy.root", events=3000)
    (folder / "fill.toml").write_text(FILL)
    succeeds("fill", folder / "toy.root", "-c", folder / "fill.toml", "-o", folder / "job.root")
    return folder


def choosing(folder, text):
    (folder / "results.toml").write_text(text)
    return "results", folder / "job.root", "-c", folder / "results.toml", "-o", folder / "out.root"


def test_expressions_are_the_arithmetic_of_python_in_fine_bins(folder):
    text = """
    [results]
    classes = { centrality = [0, 50, 100] }
    [results.derived]
    ratio = "event_plane_v2_sp / v2_4"
    shape = "v2_2_pt / v2_2 * ratio^2 + mean_pt_pt"
    four = "TMath::Power(-c2_4, 1/4)"
    """
    table = succeeds(*choosing(folder, text)).out
    found = af.load_results(folder / "out.root")
    flow, plane = af.load(folder / "job.root"), af.load(folder / "job.root", "event_plane")
    ratio = plane.vn(2, scalar_product=True) / flow.vn(2, 4)
    shape = flow.vn_differential(2) / flow.vn(2) * ratio**2 + flow.mean_pt()
    for name, fine in (("ratio", ratio), ("shape", shape), ("four", flow.vn(2, 4))):
        wanted = fine.combine(centrality=[0, 50, 100])
        np.testing.assert_allclose(found[name].values(), wanted.value, rtol=1e-12)
        np.testing.assert_allclose(found[name].variances(), wanted.error**2, rtol=1e-9)
    assert found["shape"].axes.name == ("centrality", "pt")
    assert "[results.derived]\ncentrality" in table


def test_a_root_has_its_lopsided_interval(folder):
    succeeds(*choosing(folder, 'results.derived.four = "(-c2_4)**0.25"'))
    found = af.load_results(folder / "out.root")
    for end in ("low", "high"):
        assert found["four"].metadata[end] == pytest.approx(found["v2_4"].metadata[end])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('F = "v2_2 - v2_44"', "F: there is no result 'v2_44', at character 8 of 'v2_2 - v2_44'"),
        ('F = "v2_2_tp"', "Did you mean 'v2_2_pt'?"),
        ('F = "F + 1"', "can use those above it"),
        ('F = "v2_2 +"', "F: Cannot read the expression"),
        ('F = "__import__(v2_2)"', "there is no function"),
        ('F = "v2_2 > 0"', "cannot be carried through 'v2_2 > 0'"),
        ('F = "max(v2_2)"', "bin by bin"),
        ('F = "v2_2[0]"', "picks a bin"),
        ('F = "2"', "names no result"),
        ("F = 2", "F must be"),
        ('v2_4 = "v2_2"', "Two results would be named 'v2_4'"),
        ('"a/b" = "v2_2"', "choose another name"),
        ('pi = "v2_2"', "choose another name"),
    ],
)
def test_a_mistake_is_refused_before_the_events_are_read(folder, line, message, monkeypatch):
    monkeypatch.setattr("anisoflow.analysis.api.Work.fill", None)
    (folder / "bad.toml").write_text(f"{FILL}[results.derived]\n{line}")
    assert message in refusal("run", folder / "toy.root", "-c", folder / "bad.toml", "--json")


def test_the_covariance_of_a_result_file(folder):
    found = summary("results", folder / "job.root", "--covariance", "v2_4,v2_2_pt")["results"]
    matrix, labels = np.array(found["covariance"]["value"]), found["covariance"]["axes"][0]
    errors = np.r_[found["v2_4"]["error"], np.ravel(found["v2_2_pt"]["error"])]
    np.testing.assert_allclose(np.diag(matrix), errors**2)
    assert labels["categories"][3:6] == ["v2_4[3]", "v2_2_pt[0, 0]", "v2_2_pt[0, 1]"]
    flow = af.load(folder / "job.root")
    wanted = flow.vn(2, 4).covariance(flow.vn_differential(2)) * np.eye(4)[..., None]
    np.testing.assert_allclose(matrix[:4, 4:], wanted.reshape(4, 12))
    assert "'v2_4'?" in refusal("results", folder / "job.root", "--covariance", "v2_44", "--json")


def test_the_covariance_is_in_the_order_of_percentiles(folder):
    config = {
        "event_axes": {"centrality": {"percentiles_of": "multiplicity", "edges": [0, 75, 200]}},
        "flow": {"subsamples": 8},
        "results": {"classes": {"centrality": [0, 70, 100]}, "covariance": ["v2_2_pt"]},
    }
    ToyModel((40, 120), v2=0.2).write(folder / "wide.root", events=500)
    with pytest.warns(af.StatisticsWarning, match="too few to invert"):
        found = af.run(folder / "wide.root", config)
    wanted = found["v2_2_pt"].variances().ravel()
    np.testing.assert_allclose(np.diag(found["covariance"].values()), wanted)


def test_only_results_of_other_events_warn_when_mixed(folder):
    flow, few = af.load(folder / "job.root"), af.load(folder / "job.root", "few")
    with warnings.catch_warnings(action="error"):
        flow.vn(2) / few.vn(2) / af.load(folder / "job.root", "event_plane").vn(2)
        flow[{"centrality": 0}][{"pt": hist.rebin(3)}].vn(2) / flow[{"centrality": sum}].vn(2)
    tracks = af.toy(500, 80, v2=0.2)
    loose, tight = (af.Cumulants().fill(tracks, reference=tracks.pt > cut) for cut in (0, 0.1))
    for mix in (np.subtract, af.Estimate.covariance):
        with pytest.warns(af.StatisticsWarning, match="same subsample_key"):
            mix(loose.vn(2), tight.vn(2))
    with pytest.warns(af.StatisticsWarning, match="taken as independent"):
        loose.vn(2, errors="analytic") - tight.vn(2, errors="analytic")
