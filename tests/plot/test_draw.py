"""What Estimate.plot puts on the axes."""

import io
from types import SimpleNamespace

import hist
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import anisoflow as af
from anisoflow.draw import bin_label, plot_estimate, safe_text

PT = hist.axis.Variable([0, 1, 2, 4], name="pt")
SPECIES = hist.axis.StrCategory(["$\\pi^+$", "_p $\\bad{$"], name="species")


def estimate(axes, value, error=0.01):
    value = np.array(value, float)
    return SimpleNamespace(axes=axes, value=value, error=value * 0 + error, label="$v_2\\{4\\}$")


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), dpi=20)


def test_an_undefined_bin_is_marked_and_is_no_point(ax):
    (drawn,) = plot_estimate(estimate([PT], [0.1, np.nan, 0.2], [0.01, 0.01, np.nan]), ax)
    np.testing.assert_array_equal(drawn.errorbar[0].get_ydata(), [0.1, np.nan, 0.2])
    assert drawn.undefined.get_xdata().tolist() == [1.5]
    assert set(drawn.no_error.get_xdata()) == {3}
    assert 0.08 < ax.get_ylim()[0] < ax.get_ylim()[1] < 0.22
    assert (ax.get_ylabel(), "GeV" in ax.get_xlabel()) == ("$v_2\\{4\\}$", True)


def test_nothing_defined(ax):
    (drawn,) = plot_estimate(estimate([PT], [np.nan] * 3), ax)
    assert len(drawn.undefined.get_xdata()) == 3
    assert ax.get_xlim()[0] < 0.5 < 3 < ax.get_xlim()[1]


def test_a_real_estimate_stands_at_its_mean_pt(ax):
    tracks = af.toy(200, 100, v2=0.2)
    flow = af.Cumulants(hist.axis.Variable([0, 0.5, 4], name="pt")).fill(tracks)
    v2 = flow.vn_differential(2)
    (drawn,) = v2.plot(ax, x=flow.mean_pt(), color="red")
    pt = tracks.pt.to_numpy()
    means = [pt[pt < 0.5].mean(), pt[(pt >= 0.5) & (pt < 4)].mean()]
    np.testing.assert_allclose(drawn.errorbar[0].get_xydata(), np.c_[means, v2.value])
    bars = np.array(drawn.errorbar[2][0].get_segments())
    np.testing.assert_allclose(np.ptp(bars[..., 1], axis=1), 2 * v2.error)


def test_numbers_stand_side_by_side(ax):
    second = estimate([], 0.2)
    second.label = "other"
    drawn = [plot_estimate(one, ax)[0] for one in (estimate([], 0.1), second)]
    assert [d.errorbar[0].get_xydata().tolist() for d in drawn] == [[[0, 0.1]], [[1, 0.2]]]


def test_categories_become_series(ax):
    drawn = plot_estimate(estimate([PT, SPECIES], [[1, 4], [2, 5], [3, 6]]), ax)
    assert [list(d.errorbar[0].get_ydata()) for d in drawn] == [[1, 2, 3], [4, 5, 6]]
    assert len(ax.get_legend().get_texts()) == 2


def test_integers_stand_at_their_value(ax):
    (drawn,) = plot_estimate(estimate([hist.axis.Integer(-1, 2, name="q")], [1, 2, 3]), ax)
    assert list(drawn.errorbar[0].get_xdata()) == [-1, 0, 1]


def test_map(ax):
    axes = [
        hist.axis.Regular(1, 0, 10, name="centrality"),
        PT,
        hist.axis.Regular(2, -1, 1, name="y"),
    ]
    drawn = plot_estimate(estimate(axes, [[[1, 4], [2, 5], [3, np.nan]]]), ax)
    assert drawn.pcolormesh.get_array().tolist() == [[1, 2, 3], [4, 5, None]]
    assert drawn.undefined.get_xydata().tolist() == [[3, 0.5]]


def test_refusals(ax):
    three = estimate([PT, SPECIES, hist.axis.Regular(2, 0, 1, name="y")], np.ones((3, 2, 2)))
    with pytest.raises(af.InputError, match="Project"):
        plot_estimate(three, ax)
    with pytest.raises(af.InputError, match="Cannot overlay"):
        plot_estimate(three, ax, overlay="charge")
    with pytest.raises(af.InputError, match="2 positions"):
        plot_estimate(estimate([PT], [1, 2, 3]), ax, x=[1, 2])


def test_centrality_is_called_per_cent_only_where_it_can_be():
    assert bin_label(hist.axis.Variable([0, 10, 80], name="centrality"), 1) == "10\N{EN DASH}80%"
    assert "%" not in bin_label(hist.axis.Variable([0, 20, 200], name="centrality"), 0)


@given(st.text("$\\{}_^a%#\n ", max_size=8))
@example("$\\bad$")
@example("$a_b_c$")
@example("$a\n{$")
@example("\\\\$^$")
def test_any_label_can_be_typeset(label):
    figure = Figure(figsize=(1, 1), dpi=20)
    figure.text(0, 0, safe_text(label))
    FigureCanvasAgg(figure).draw()


def test_good_mathtext_is_kept():
    assert safe_text("$\\pi^+$") == "$\\pi^+$"


def test_a_bin_without_an_end_is_drawn_as_wide_as_the_widest():
    open_ended = hist.axis.Variable([0, 1, 3, np.inf], name="pt")
    (drawn,) = plot_estimate(estimate([open_ended], [1, 2, 3]), Figure().subplots())
    assert list(drawn.errorbar[0].get_xdata()) == [0.5, 2, 4]
