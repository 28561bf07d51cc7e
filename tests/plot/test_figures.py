"""The figures of a result file show its numbers."""

import hist
import matplotlib as mpl
import numpy as np
import pytest

import anisoflow as af
from anisoflow.cli import main
from anisoflow.measured import Measured
from anisoflow.plot import demo_figure
from anisoflow.plot.azimuth import azimuth_figure
from anisoflow.plot.figures import plan
from anisoflow.plot.style import informative_range
from anisoflow.simulate import ToyModel

AXES = {"pt": {"edges": [0, 0.5, 1, 50, 60]}, "rapidity": {"bins": 2, "range": [-1, 1]}}

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")


@pytest.fixture(scope="module")
def analyse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    ToyModel(100, v2=0.2, centrality_slope=0.2).write(folder / "toy.root", 800)

    def run(**config):
        return af.run(
            folder / "toy.root", config, output=folder / "flow.root"
        ), folder / "flow.root"

    return run


def points(ax):
    return [container[0].get_xydata() for container in ax.containers]


def test_every_figure_shows_the_right_bins(analyse):
    results, _ = analyse(
        axes=AXES,
        event_axes={"centrality": {"edges": [0, 50, 100, 101]}},
        methods={"gap": {"method": "cumulants", "eta_gap": 0.4, "max_order": 2}},
    )
    figures = dict(plan(results))
    curves = ["v2_centrality", "v2_pt", "v2_rapidity"]
    assert set(figures) == {*curves, *(f"{c}_methods" for c in curves), "v2_pt_rapidity", "phi"}

    *_, main_panel, ratio = panels = figures["v2_pt"]().axes
    assert len(panels) == 4  # The empty class has none.
    assert main_panel.get_title("left") == "50\N{EN DASH}100%"
    mean = results["mean_pt_pt"].values()[1]
    x = np.where(np.isnan(mean), 55, mean)
    names = ["v2_2_pt", "v2_4_pt", "v2_4_over_v2_2_pt"]
    for drawn, name in zip(points(main_panel) + points(ratio), names, strict=True):
        np.testing.assert_array_equal(drawn, np.c_[x, results[name].values()[1]])
    bar = ratio.containers[0][2][0].get_segments()[0]
    assert np.ptp(bar[:, 1]) == pytest.approx(2 * results[names[2]].variances()[1, 0] ** 0.5)
    assert "Undefined" in [text.get_text() for text in ratio.figure.legends[0].get_texts()]

    (methods,) = figures["v2_centrality_methods"]().axes
    np.testing.assert_array_equal(points(methods)[-1][:, 1], results["gap_v2_2"].values())

    mesh = figures["v2_pt_rapidity"]().axes[3].collections[0].get_array()
    np.testing.assert_array_equal(mesh.filled(np.nan).T, results["v2_4_pt_rapidity"].values()[1])


def test_many_panels_go_on_pages(analyse):
    centrality = {"centrality": {"bins": 50, "range": [0, 100]}}
    results, _ = analyse(axes={"pt": AXES["pt"]}, event_axes=centrality)
    with pytest.warns(af.FlowWarning, match="only the first 48"):
        names = [name for name, _ in plan(results)]
    assert [name for name in names if "pt" in name] == [f"v2_pt_page{i}" for i in range(1, 9)]


def test_command_writes_files_and_leaves_matplotlib_alone(analyse, tmp_path, capsys):
    select = {"$\\pi^+$": "charge > 0", "$\\bad{$ 5%": "charge < 0"}
    _, path = analyse(axes={"rapidity": AXES["rapidity"], "sign": {"select": select}})
    with mpl.rc_context({"text.usetex": True, "font.size": 3}):
        before = dict(mpl.rcParams.items())
        assert main(["plot", str(path), "-o", str(tmp_path / "new" / "figures")]) == 0
        assert dict(mpl.rcParams.items()) == before
    written = sorted((tmp_path / "new" / "figures").iterdir())
    assert [p.stem for p in written] == ["phi", "v2", "v2_rapidity", "v2_rapidity_sign", "v2_sign"]
    assert all(p.read_bytes().startswith(b"\x89PNG") for p in written)
    assert sorted(capsys.readouterr().out.splitlines()) == list(map(str, written))

    assert main(["plot", str(path), "-o", str(tmp_path), "--format", "pdf", "--select", "v2"]) == 0
    assert (tmp_path / "v2.pdf").read_bytes().startswith(b"%PDF")
    assert main(["plot", str(path), "-o", str(tmp_path), "--select", "v2_sing"]) == 2
    assert "Did you mean 'v2_sign'" in capsys.readouterr().err
    assert main(["plot", str(path), "-o", str(path)]) == 2
    with pytest.raises(af.InputError, match="no v2 against pt"):
        demo_figure(path, tmp_path / "demo.png", {"pt": 0.2})


def test_a_figure_with_no_value_says_why(analyse):
    results, _ = analyse(axes={"pt": {"edges": [50, 60, 70]}})
    (ax,) = dict(plan(results))["v2_pt"]().axes
    assert [text.get_text() for text in ax.texts] == [
        "Undefined: no particles of interest in this bin"
    ]


def test_acceptance_coefficients_do_not_depend_on_the_bin_width():
    phi = hist.Hist.new.Reg(24, -np.pi, np.pi, name="phi").Double()
    x = phi.axes[0].edges
    # The integral over each bin of 1 + 0.6 cos(2 phi) + 0.2 sin(7 phi).
    phi[...] = np.diff(x + 0.3 * np.sin(2 * x) - 0.2 / 7 * np.cos(7 * x))
    heights = [bar.get_height() for bar in azimuth_figure(phi).axes[1].containers[0]]
    expected = [0, 0.3, 0, 0, 0, 0, 0.1, 0]
    np.testing.assert_allclose(heights, expected, atol=1e-12)


def test_one_wild_point_does_not_set_the_range():
    low, high = informative_range([Measured.of([0.1, 0.2, 9], [0.01, 0.01, 5], {})], 0, 0.5)
    assert (low, high) == pytest.approx((0, 0.21))
