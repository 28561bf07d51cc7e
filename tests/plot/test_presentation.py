"""Intervals, limits, systematic errors and results of any kind, as the figures show them."""

import hist
import numpy as np
import pytest
from handmade import NAN, bins, near_zero, result, result_file
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import anisoflow as af
from anisoflow.draw import LIMIT_GID
from anisoflow.measured import measured
from anisoflow.plot.curves import _set_ticks
from anisoflow.plot.figures import plan


def spans(ax, direction=1):
    """The ends of each bar of the first series, and of each box."""
    bars = [s[:, direction] for s in ax.containers[0][2][-1].get_segments() if len(s)]
    boxes = [c for c in ax.collections if isinstance(c, PolyCollection)]
    sides = [path.vertices[:, direction] for box in boxes for path in box.get_paths()]
    return np.array(bars), np.array([(side.min(), side.max()) for side in sides])


def limits(ax):
    return [line.get_xydata().tolist() for line in ax.lines if line.get_gid() == LIMIT_GID]


def test_near_zero_there_is_an_interval_or_a_limit_and_no_symmetric_bar():
    (ax,) = dict(plan({"v2_4": near_zero()}))["v2_centrality"]().axes
    bars, boxes = spans(ax)
    np.testing.assert_allclose(bars, [[0.098, 0.102], [0.01, 0.048]])
    np.testing.assert_allclose(boxes, [[0.095, 0.105], [0.027, 0.053]])
    assert limits(ax) == [[[30, 0.03]]]
    legend = [text.get_text() for text in ax.figure.legends[0].get_texts()]
    assert {"Systematic", "Undefined", r"Upper limit, 2$\sigma$"} <= set(legend)


def test_an_undefined_source_or_end_is_not_taken_for_zero():
    sources = {"tracks": [0.03, 0.03], "vertex": [0.04, None]}
    known = {"systematic": [0.05, None], "systematic_sources": sources}
    ends = {"low": [0.09, 0.06], "high": [None, 0.14]}
    axis = hist.axis.Variable([0, 10, 20], name="centrality")
    lacking = result([axis], [0.1, 0.1], [0.02, 0.04], **known, **ends)
    np.testing.assert_allclose(measured(lacking).total[:, 1], 0.05)
    (ax,) = dict(plan({"v2_4": lacking}))["v2_centrality"]().axes
    np.testing.assert_allclose(spans(ax)[1], [[0.05, 0.15], [0.07, 0.13]])
    legend = {text.get_text() for text in ax.figure.legends[0].get_texts()}
    assert {"Systematic, a source undefined", "Error undefined or unbounded"} <= legend


def test_an_empty_bin_has_no_mark_at_a_height():
    (ax,) = dict(plan({"v2_4": near_zero()}))["v2_centrality"]().axes
    (mark,) = (line for line in ax.lines if line.get_xydata()[:, 0].tolist() == [60])
    assert mark.get_marker() == "|"
    assert mark.get_markersize() / 72 > ax.figure.get_figheight()


def test_results_without_axes_have_intervals_and_boxes():
    lone = result([], 0.04, 0.01, low=0.01, high=0.048, systematic=0.005)
    (ax,) = dict(plan({"v2_4": lone}))["v2"]().axes
    np.testing.assert_allclose(np.vstack(spans(ax, 0)), [[0.01, 0.048], [0.035, 0.045]])


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
def test_an_estimate_draws_its_own_interval_or_limit():
    flow = af.Cumulants(event_axes=[hist.axis.Regular(8, 0, 8, name="centrality")])
    v = flow.fill(af.toy(800, 50, v2=0), centrality=np.arange(800) % 8).vn(2, order=4)
    ax, defined = Figure().subplots(), np.isfinite(v.value)
    v.plot(ax)
    assert 0 < defined.sum() < 8
    np.testing.assert_allclose(spans(ax)[0], np.transpose(v.interval())[defined], atol=1e-12)
    limit = v.interval(2)[1][~defined]
    np.testing.assert_allclose(np.array(limits(ax)[0])[:, 1], limit[np.isfinite(limit)])


@pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning")
def test_a_ratio_is_as_lopsided_as_its_numerator(events):
    results = af.run(events, {"flow": {"max_order": 4}})
    four, ratio = (measured(results[name]) for name in ("v2_4", "v2_4_over_v2_2"))
    assert (four.lopsided, ratio.lopsided) == (True, True)
    # Its fourth power has a symmetric interval.
    reach = 4 * ratio.value**3 * ratio.error
    assert [ratio.low**4, ratio.high**4] == pytest.approx(
        ratio.value**4 + np.array([-1, 1]) * reach
    )


def test_a_ratio_panel_always_has_three_ticks():
    ax = Figure().subplots()
    for low, high in 1 + np.exp(np.random.default_rng(1).uniform(-9, 0.5, (200, 2))) * [-1, 1]:
        ax.set_ylim(low, high)
        _set_ticks(ax, 4)
        assert 3 <= sum(low < tick < high for tick in ax.get_yticks()) <= 6


def test_the_budget_has_each_source():
    (ax,) = dict(plan({"v2_4": near_zero()}))["v2_4_budget"]().axes
    drawn = {line.get_label(): line.get_ydata()[:4:2].tolist() for line in ax.lines}
    assert drawn == {
        "Total systematic": [0.005, 0.013],
        "tracks": [0.003, 0.005],
        "vertex": [0.004, 0.012],
    }
    lone = result([], 0.1, 0.01, systematic=0.005, systematic_sources={"a": 0.003, "b": 0.004})
    (ax,) = dict(plan({"F": lone}))["F_budget"]().axes
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.003, 0.004, 0.005, 0.01])


def test_a_signal_has_a_figure_of_its_own():
    pt = [bins("pt", 0, 1, 2)]
    titles = {"v2_2_pt": "v2{2}", "d2_2_signal_pt": "d2{2} of the signal"}
    titles |= {f"v2_{k}_signal_pt": f"v2{{{k}}} of the signal" for k in (2, 4)}
    titles["v2_4_over_v2_2_signal_pt"] = "v2{4} / v2{2}"
    figures = dict(plan({name: result(pt, [1, 2], 0.1, x) for name, x in titles.items()}))
    assert set(figures) == {"v2_pt", "v2_signal_pt"}
    assert [len(ax.containers) for ax in figures["v2_signal_pt"]().axes] == [2, 1]


def test_results_of_any_name_and_shape_are_drawn(tmp_path):
    pt, mass, centrality = (
        bins("pt", 0, 1, 2),
        bins("mass", 1, 1.1, 1.2, 1.3),
        bins("centrality", 0, 50),
    )
    matrix = [[[1, 0.9], [0.8, NAN]]]
    results = {
        "v2_4": result([centrality], [0.1], 0.01),
        "c2_4": result([centrality], [-1e-4], 1e-5, "c2{4}"),
        "v2_width": result([centrality], [0.3], 0.01, "v2_width", method="derived"),
        "a/F": result([centrality], [0.97], 0.01, "F", "$F(v_2)$", method="derived"),
        "observables_nsc_sub_2_3": result([centrality], [-0.1], 0.01, "NSC", method="observables"),
        "v2_2_pt_mass": result([centrality, pt, mass], np.ones((1, 2, 3)), 0.1, "v2{2}"),
        "r": result([centrality, pt, bins("pt2", 0, 1, 2)], matrix, 0.01, "r2", method="derived"),
    }
    axes = [centrality, pt, bins("delta_eta", 0, 1, 2), bins("delta_phi", 0, 1, 2)]
    results["ridge_correlation_pt"] = result(axes, np.ones((1, 2, 2, 2)), 0.1, "C", method="ridge")
    figures = dict(plan(results))
    ridge = figures["ridge_correlation_pt"]().axes[1]
    assert (ridge.get_xlabel(), ridge.get_ylabel()) == (r"$\Delta\eta$", r"$\Delta\phi$")
    assert set(figures) == set(results) - {"v2_4", "c2_4", "v2_2_pt_mass"} | {
        "v2_centrality",
        "v2_pt_mass",
    }
    (ax,) = figures["a/F"]().axes
    assert (ax.get_ylabel(), ax.get_ylim()[0] > 0.9) == ("$F(v_2)$", True)
    assert [ax.get_xlabel() for ax in figures["v2_pt_mass"]().axes] == ["mass"] * 2
    heat = figures["r"]().axes[0]
    np.testing.assert_array_equal(heat.collections[0].get_array().filled(NAN).T, matrix[0])
    assert heat.get_ylabel().endswith("second particle")

    path = result_file(tmp_path / "flow.root", **results)
    written = af.write_figures(path, tmp_path / "out", select=["c2_4", "a/F"])
    assert written == [tmp_path / "out" / "c2_4.png", tmp_path / "out" / "a_F.png"]
    assert af.write_tables(path, csv=tmp_path / "t.csv", yoda=tmp_path / "t.yoda") == list(results)
