"""The accumulator bins, adds and slices as ``hist`` does, which is the truth here."""

import copy
import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from hist import axis

import anisoflow as af

rng = np.random.default_rng(11)
PHI = rng.uniform(0, 2 * np.pi, (200, 15))
REALS = rng.choice(
    [*np.linspace(-1, 4, 51), np.nan, np.inf, -np.inf, *rng.normal(size=40)], PHI.shape
)
WHOLES = rng.integers(-3, 6, PHI.shape)
WORDS = rng.choice(["pion", "kaon", "proton"], PHI.shape)


def particles(flow):
    """The number of particles of interest in each bin, flow bins included."""
    return flow._sums["tracks"].view(flow=True)[0].sum(axis=-1)


@pytest.mark.parametrize(
    ("one", "values"),
    [
        (axis.Regular(30, 0, 3, name="x"), REALS),
        (axis.Regular(7, -0.3, 0.4, name="x"), REALS.astype("f4")),
        (axis.Regular(30, 0, 3, flow=False, name="x"), REALS),
        (axis.Regular(3, 3, 0, name="x"), REALS),
        (axis.Regular(5, 0, 2, circular=True, name="x"), np.clip(np.nan_to_num(REALS), -9, 9)),
        # Unrounded, 0.09999999999999998 is on the edge for us, and below it for hist.
        (axis.Regular(5, 0.1, 3, transform=axis.transform.log, name="x"), abs(REALS.round(9))),
        (axis.Regular(5, 3, 0.1, transform=axis.transform.log, name="x"), abs(REALS) + 0.013),
        (axis.Regular(3, 3, 0, flow=False, name="x"), REALS),
        (axis.Regular(2, 0, 1, growth=True, name="x"), rng.normal(size=PHI.shape)),
        (axis.Variable([0, 0.2, 1, 1.1, 3], name="x"), REALS),
        (axis.Variable([0, 0.2, 3], flow=False, name="x"), REALS),
        (axis.Variable(np.linspace(0, 3, 1201), name="x"), REALS),
        (axis.Variable([0.1, 0.2, 0.7, np.inf], name="x"), REALS.astype("f4")),
        (axis.Integer(-1, 3, name="x"), WHOLES),
        (axis.Integer(-1, 3, underflow=False, name="x"), WHOLES),
        (axis.Integer(0, 3, circular=True, name="x"), WHOLES),
        (axis.Integer(0, 1, growth=True, name="x"), WHOLES),
        (axis.Boolean(name="x"), WHOLES > 0),
        (axis.IntCategory([4, -1, 0], name="x"), WHOLES),
        (axis.IntCategory([], growth=True, name="x"), WHOLES),
        (axis.StrCategory(["kaon", "pion"], name="x"), WORDS),
        (axis.StrCategory([], growth=True, name="x"), WORDS),
    ],
)
def test_tracks_land_in_the_bins_that_hist_puts_them_in(one, values):
    flow = af.Cumulants(one)
    for part in (slice(1), slice(1, None)):
        flow.fill(
            phi=PHI[part], x=ak.Array(values[part].tolist()) if values is WORDS else values[part]
        )
    expected = hist.Hist(one).fill(values.ravel())
    np.testing.assert_array_equal(particles(flow), expected.values(flow=True))
    assert flow.tracks == PHI.size


SPECIES = axis.StrCategory(["pion", "kaon", "proton"], name="species")
X, CLASS = axis.Regular(6, 0, 3, name="x"), axis.Integer(-2, 4, name="group")


@pytest.fixture(scope="module")
def flow():
    words = ak.Array(WORDS.tolist())
    booked = af.Cumulants(X, SPECIES, event_axes=[CLASS])
    return booked.fill(phi=PHI, x=REALS, species=words, group=WHOLES[:, 0])


@pytest.mark.filterwarnings("ignore:List indexing")
@pytest.mark.parametrize(
    "operation",
    [
        lambda h: h[{"x": hist.rebin(2)}],
        lambda h: h[{"x": slice(0.5j, 2.5j, hist.rebin(2)), "group": slice(1, 5)}],
        lambda h: h[{"x": hist.rebin(edges=[0, 0.5, 3])}],
        lambda h: h[{"group": 1}],
        lambda h: h[{"group": hist.overflow, "species": "kaon"}],
        lambda h: h[{"x": slice(0, len, sum)}],
        lambda h: h[{"species": ["proton", "pion"]}],
        lambda h: h[0j, :, sum],
        lambda h: h[..., "pion"],
        lambda h: h.project("species", "x"),
        lambda h: h.project("group", 1),
    ],
)
def test_slicing_is_that_of_hist(flow, operation):
    groups = np.repeat(WHOLES[:, 0], PHI.shape[1])
    expected = operation(hist.Hist(CLASS, X, SPECIES).fill(groups, REALS.ravel(), WORDS.ravel()))
    sliced = operation(flow)
    assert sliced.axes.name == expected.axes.name
    stored = [a.name for a in (*sliced.track_axes, *sliced.event_axes)]
    np.testing.assert_array_equal(particles(sliced), expected.project(*stored).values(flow=True))
    assert sliced.dn(2).value.shape == expected.shape


def test_a_slice_or_a_copy_shares_nothing_with_its_source(flow):
    before = pickle.dumps(flow)
    for other in (
        flow[{"x": hist.rebin(2)}],
        flow.copy(),
        copy.copy(flow),
        copy.deepcopy(flow),
        0 + flow,
    ):
        assert other.events == flow.events
        assert other.reset().events == 0
    assert pickle.loads(before) == flow


def test_adding(flow):
    total = sum([flow, flow, flow])
    assert total.events == 3 * flow.events
    assert total != flow
    np.testing.assert_allclose(total.dn(2).value, flow.dn(2).value, rtol=1e-9)
    total += total
    assert total.events == 6 * flow.events


def test_growing_axes_keep_their_sums_through_fills_and_additions():
    def filled(*names):
        flow = af.Cumulants(event_axes=[axis.StrCategory([], growth=True, name="dataset")])
        for name in names:
            flow.fill(phi=PHI * len(name), dataset=name)
        return flow

    total = filled("a", "bb") + filled("ccc", "a") + filled()
    for name, times in (("a", 2), ("bb", 1), ("ccc", 1)):
        alone = af.Cumulants().fill(phi=PHI * len(name))
        assert total[{"dataset": name}].events == times * len(PHI)
        assert total[{"dataset": name}].cn(2, 4).value == pytest.approx(alone.cn(2, 4).value)
    assert filled().vn_differential(2).value.shape == (0,)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (af.Cumulants(X, max_order=4), "max_order is 6 in one and 4 in the other"),
        (af.Cumulants(X, subsamples=8), "subsamples is 32 in one and 8"),
        (af.Cumulants(X, eta_gap=1), "eta_gap is not set in one and 1.0"),
        (af.Cumulants(axis.Regular(6, 0, 4, name="x")), "the axis 'x'"),
        (af.Cumulants(event_axes=[X]), "the axes are"),
    ],
)
def test_unlike_accumulators_are_refused_by_name(other, message):
    with pytest.raises(ValueError, match=message):
        af.Cumulants(X) + other
    assert af.Cumulants(X) != other


def test_an_unknown_axis_is_named(flow):
    with pytest.raises(af.InputError, match="Did you mean 'species'"):
        flow.project("specie")
    with pytest.raises(IndexError, match="Give one for each"):
        flow[0]


def test_saving_and_loading(flow, tmp_path):
    flow.save(tmp_path / "job.root")
    loaded = af.load(tmp_path / "job.root")
    assert loaded == flow
    assert (flow + loaded).events == 2 * flow.events
    halves = loaded[{"group": 0}] + loaded[{"group": 1}]
    assert halves.events == np.isin(WHOLES[:, 0], (-2, -1)).sum()


def test_a_pickle_from_a_newer_release_is_refused(flow):
    with pytest.raises(af.InputError, match="Upgrade"):
        af.Cumulants().__setstate__(flow.__getstate__() | {"version": 99})


def test_the_repr_shows_axes_settings_and_events(flow):
    for text in (repr(flow), flow._repr_html_()):
        assert all(word in text for word in ("Regular(6, 0, 3", "Integer(-2, 4", "tuples", "200"))


def test_the_mean_pt_is_that_of_the_weighted_particles_of_interest():
    pt, weight = rng.uniform(0.1, 2, (2, *PHI.shape))
    flow = af.Cumulants(axis.Regular(2, 0, 2, name="pt"))
    flow.fill(phi=PHI, pt=pt, weight=weight, poi=PHI > 1)
    chosen = [(PHI > 1) & (pt < 1), (PHI > 1) & (pt >= 1)]
    expected = [np.average(pt[mask], weights=weight[mask]) for mask in chosen]
    np.testing.assert_allclose(flow.mean_pt().value, expected, rtol=1e-12)
