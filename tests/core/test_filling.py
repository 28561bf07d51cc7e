"""What ``fill`` takes, what it leaves out, and what it refuses."""

import awkward as ak
import hist
import numpy as np
import pytest
import vector

import anisoflow as af
from anisoflow.engine import buffers, filling
from anisoflow.engine.axes import count_into
from anisoflow.tracks.flat import Column

PT = hist.axis.Regular(3, 0, 1.5, name="pt")
RAPIDITY = hist.axis.Regular(2, -1, 1, name="rapidity")
CENTRALITY = hist.axis.Variable([0, 30, 100], name="centrality")


@pytest.fixture(scope="module")
def tracks():
    rng = np.random.default_rng(5)
    counts = rng.integers(0, 40, 120)
    size = counts.sum()
    columns = {
        "pt": rng.gamma(2, 0.35, size),
        "phi": rng.uniform(-np.pi, np.pi, size),
        "eta": rng.uniform(-1.2, 1.2, size),
        "mass": rng.choice([0.14, 0.94], size),
    }
    return ak.unflatten(ak.zip(columns), counts)


def booked(**settings):
    return af.Cumulants(PT, RAPIDITY, **settings)


def assert_same(a, b):
    assert a.tracks == b.tracks > 0
    for result in (lambda flow: flow.cn(2, 4), lambda flow: flow.dn(2, 4)):
        assert np.isfinite(result(a).error).all()
        np.testing.assert_allclose(result(a).value, result(b).value, rtol=1e-9)
        np.testing.assert_allclose(result(a).error, result(b).error, rtol=1e-9)


def momenta(tracks):
    return vector.zip({name: tracks[name] for name in tracks.fields})


def picked(tracks, *names):
    return {name: getattr(momenta(tracks), name) for name in names}


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        momenta,
        lambda t: ak.zip(picked(t, "px", "py", "pz", "energy")),
        lambda t: ak.zip(picked(t, "px", "py", "pz", "mass")),
        lambda t: vector.zip(picked(t, "px", "py", "pz", "energy")),
        lambda t: ak.zip(picked(t, "pt", "phi", "eta", "energy")),
        lambda t: ak.zip(picked(t, "pt", "phi", "eta", "mass"), depth_limit=1),
        lambda t: ak.with_field(t, t.phi + 4 * np.pi, "phi"),
        lambda t: t[::-1, ::-1],
        lambda t: ak.concatenate([t[:3], t])[3:],
        lambda t: ak.pad_none(t, 30),
        lambda t: ak.pad_none(t, 130, axis=0),
        lambda t: t.tolist(),
    ],
)
def test_every_form_of_the_same_tracks_gives_the_same_values_and_errors(tracks, convert):
    plain = booked().fill(phi=tracks.phi, pt=tracks.pt, rapidity=momenta(tracks).rapidity)
    flow = booked().fill(convert(tracks))
    assert_same(flow, plain)
    assert (flow.events, flow.skipped) == (len(tracks), 0)


def test_single_precision_is_read_exactly(tracks):
    single = ak.values_astype(tracks, np.float32)
    assert_same(booked().fill(single), booked().fill(ak.values_astype(single, np.float64)))


@pytest.mark.parametrize("dtype", ["<f8", ">f8"])
def test_a_numpy_array_in_any_layout_is_events_by_tracks(dtype):
    phi = np.random.default_rng(1).uniform(0, 6, (30, 50)).astype(dtype).T
    assert_same(af.Cumulants().fill(phi=phi), af.Cumulants().fill(phi=phi.tolist()))


def test_masks_equal_cuts(tracks):
    mask = tracks.pt > 0.3
    assert_same(booked().fill(tracks, reference=mask, poi=mask), booked().fill(tracks[mask]))


def test_an_event_that_is_none_in_any_input_is_left_out(tracks):
    keep = np.arange(len(tracks)) % 3 > 0
    weight = 1 + tracks.pt
    flow = booked().fill(tracks, weight=ak.mask(weight, keep))
    assert flow.events == keep.sum()
    assert_same(flow, booked().fill(tracks[keep], weight=weight[keep]))
    assert_same(flow, booked().fill(ak.mask(tracks, keep), weight=weight))


@pytest.mark.parametrize(
    ("field", "bad"), [("phi", np.nan), ("phi", -np.inf), ("pt", 0.0), ("px and py", 0.0)]
)
def test_tracks_without_azimuth_are_skipped_counted_and_warned_of_once(tracks, field, bad):
    spoilt = ak.local_index(tracks) == 1
    dirty = ak.zip(picked(tracks, "px", "py", "pz", "mass")) if "px" in field else tracks
    for name in field.split(" and "):
        dirty = ak.with_field(dirty, ak.where(spoilt, bad, dirty[name]), name)
    weight = ak.where(spoilt, np.nan, 2.0)
    with pytest.warns(af.DataWarning, match=f"{ak.sum(spoilt)} tracks were skipped"):
        flow = booked().fill(dirty, weight=weight)
    assert_same(flow, booked().fill(tracks[~spoilt]))
    assert flow.fill(dirty).skipped == 2 * ak.sum(spoilt)


def test_event_values_may_be_scalars_or_fields_broadcast_to_the_tracks(tracks):
    full = tracks[ak.num(tracks) > 0]
    centrality = np.linspace(0, 99, len(full))
    by_keyword = booked(event_axes=[CENTRALITY]).fill(full, centrality=centrality)
    by_field = booked(event_axes=[CENTRALITY]).fill(ak.with_field(full, centrality, "centrality"))
    assert by_field == by_keyword
    by_scalar = booked(event_axes=[CENTRALITY]).fill(full[centrality < 30], centrality=5)
    assert_same(by_scalar[{"centrality": 0}], by_keyword[{"centrality": 0}])


def test_the_multiplicity_axis_counts_reference_tracks_unless_given(tracks):
    axis = hist.axis.Variable([0, 12, 40], name="multiplicity")
    reference = tracks.pt > 0.3
    counted = booked(event_axes=[axis]).fill(tracks, reference=reference)
    given = ak.sum(reference, axis=1)
    assert counted == booked(event_axes=[axis]).fill(
        tracks, reference=reference, multiplicity=given
    )
    assert booked(event_axes=[axis]).fill(tracks, multiplicity=1)[{0: 0}].events == len(tracks)


@pytest.mark.parametrize("key", [lambda n: n, lambda n: n * 32.0, lambda n: n.astype(str)])
def test_copies_of_an_event_under_one_key_do_not_shrink_the_error(tracks, key):
    keys = key(np.arange(len(tracks)))
    once = af.Cumulants().fill(tracks, subsample_key=keys).cn(2, acceptance="uniform")
    copies = af.Cumulants()
    for turn in range(4):
        copies.fill(phi=tracks.phi + turn, subsample_key=keys)
    assert copies.cn(2, acceptance="uniform").error == pytest.approx(once.error, rel=1e-9)


def test_threads_and_blocks_change_nothing(tracks, monkeypatch):
    whole = booked().fill(tracks, weight=1 + tracks.pt)
    monkeypatch.setattr(filling, "_BLOCK_TRACKS", 300)
    for threads in (None, 0, 3, 40):
        assert_same(booked().fill(tracks, weight=1 + tracks.pt, threads=threads), whole)


def test_no_events_and_no_tracks_are_not_errors(tracks):
    flow = booked(event_axes=[CENTRALITY]).fill(tracks[:0], centrality=np.empty(0))
    flow.fill(tracks[:, :0], centrality=50)
    assert (flow.events, flow.tracks) == (len(tracks), 0)
    assert list(flow.vn(2).reason) == [
        "no events in this bin",
        "too few tracks: no event has the 2 that this order needs",
    ]


def spoil(tracks, value):
    return ak.where((ak.local_index(tracks, axis=0) == 7) & (tracks.pt > 0), value, 1.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda t: {"weight": spoil(t, np.nan)}, "weight is nan .* event 7"),
        (lambda t: {"weight": ak.mask(t.pt, spoil(t, 0) > 0)}, "weight is nan .* event 7"),
        (lambda t: {"flow_weight": {2: spoil(t, np.inf)}}, "flow_weight is inf .* event 7"),
        (lambda t: {"event_weight": ak.prod(spoil(t, np.nan), axis=1)}, "event_weight .* event 7"),
        (lambda t: {"flow_weight": {3: t.pt}}, "key 3"),
        (lambda t: {"weight": t.pt[1:]}, "119 entries, but there are 120 events"),
        (lambda t: {"weight": t.pt[:, 1:]}, "values in event 0"),
        (lambda t: {"weight": ak.flatten(t.pt)}, "but there are 120 events"),
        (lambda t: {"reference": ak.local_index(t)}, "true or false"),
        (lambda t: {"event_weight": t.pt}, "differs from track to track"),
        (lambda t: {"wieght": t.pt}, "Did you mean 'weight'"),
        (lambda t: {"subevents": (t.eta < 0, t.eta > 0)}, "eta_gap=0"),
        (lambda t: {"tracks": t[["pt", "phi", "eta"]]}, "rapidity needs .* a mass"),
        (lambda t: {"tracks": momenta(t[["pt", "phi", "eta"]])}, "rapidity needs .* a mass"),
        (lambda t: {"tracks": t[["pt", "eta"]]}, "No azimuth"),
        (lambda t: {"tracks": t.phi}, r"fill\(phi="),
        (lambda t: {"tracks": ak.flatten(t)}, "events x tracks"),
        (lambda t: {"dataset": 3}, "StrCategory"),
        (lambda t: {"dataset": None}, "Pass dataset="),
        (lambda t: {"threads": -1}, "threads"),
    ],
)
def test_a_refused_fill_says_why_and_changes_nothing(tracks, arguments, message):
    dataset = hist.axis.StrCategory([], growth=True, name="dataset")
    flow = booked(event_axes=[dataset]).fill(tracks, dataset="old")
    before = flow.copy()
    with pytest.raises(ValueError, match=message):
        flow.fill(**{"tracks": tracks, "dataset": "new", **arguments(tracks)})
    assert flow == before


def test_an_axis_named_y_never_takes_the_momentum_py(tracks):
    flow = af.Cumulants(hist.axis.Regular(2, -1, 1, name="y"))
    with pytest.raises(af.InputError, match="Name the axis 'rapidity'"):
        flow.fill(momenta(tracks))


def test_an_interrupted_fill_cannot_be_mistaken_for_a_whole_one(tracks, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    flow = booked()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(filling, "_fill_block", interrupt)
        flow.fill(tracks)
    with pytest.raises(af.InputError, match="interrupted"):
        flow.vn(2)
    assert_same(flow.reset().fill(tracks), booked().fill(tracks))


@pytest.mark.parametrize(
    ("axes", "settings", "message"),
    [
        ((), {"max_order": 5}, "max_order must be an even number"),
        ((), {"max_order": 26}, "from 2 to 24"),
        ((), {"harmonics": [0]}, "harmonics"),
        ((), {"harmonics": []}, "harmonics is empty"),
        ((), {"mixed": [(3, 2)]}, "multiple"),
        ((), {"mixed": (2, 1)}, "list of pairs"),
        ((), {"mixed": [(2, 1)], "max_differential_order": 0}, "mixed is differential"),
        ((), {"estimator": "tuple"}, "Did you mean 'tuples'"),
        ((), {"estimator": "paper", "eta_gap": 1}, "does not support eta_gap"),
        ((), {"eta_gap": -1}, "eta_gap"),
        ((), {"subsamples": 1}, "subsamples"),
        ((2,), {}, "not a named axis"),
        ((hist.axis.Regular(2, 0, 1),), {}, "not a named axis"),
        ((PT,), {"event_axes": [PT]}, "cannot be named 'pt'"),
        ((hist.axis.Regular(10**7, 0, 1, name="pt"),), {}, r"GB, above .* 10000002 pt"),
    ],
)
def test_bad_settings_are_refused(axes, settings, message):
    with pytest.raises(af.InputError, match=message):
        af.Cumulants(*axes, **settings)


@pytest.mark.parametrize("settings", [{}, {"eta_gap": 0.8}, {"estimator": "events"}])
def test_scratch_memory_never_reaches_the_sums(tracks, settings, monkeypatch):
    def poisoned(self, name, dtype, *shape):
        return np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else 1, dtype)

    arguments = {"weight": tracks.pt**3, "poi": tracks.mass > 0.5, "reference": tracks.pt > 0.2}
    clean = booked(**settings).fill(tracks, **arguments)
    monkeypatch.setattr(buffers.Buffers, "get", poisoned)
    assert booked(**settings).fill(tracks, **arguments) == clean


def test_a_growing_track_axis_may_stay_empty(tracks):
    flow = af.Cumulants(hist.axis.IntCategory([], growth=True, name="kind"))
    flow.fill(tracks, kind=3, poi=False)
    assert flow.dn(2).value.shape == (0,)
    assert flow.cn(2).value == af.Cumulants().fill(tracks).cn(2).value


@pytest.mark.parametrize("estimator", ["tuples", "events"])
def test_weighted_particles_beyond_an_axis_without_flow_bins_are_in_no_bin(tracks, estimator):
    axis = hist.axis.Regular(2, -0.5, 0.5, name="eta", flow=False)
    found, inside = (
        af.Cumulants(axis, estimator=estimator).fill(tracks, weight=1 + tracks.pt, poi=poi).dn(2)
        for poi in (None, abs(tracks.eta) < 0.5)
    )
    np.testing.assert_allclose(found.value, inside.value, rtol=1e-10)


def test_whole_numbers_are_in_their_own_bins_however_they_come(tracks):
    axis = hist.axis.Regular(100, 0, 100, name="centrality")
    flow = af.Cumulants(event_axes=[axis]).fill(tracks[:100], centrality=np.arange(100))
    for value in range(100):
        for index in (value, value * 1j, hist.loc(value), slice(value * 1j, (value + 1) * 1j)):
            chosen = flow[{"centrality": index}]
            if isinstance(index, slice):
                chosen = chosen[{"centrality": slice(0, len, sum)}]
            assert (chosen.events, chosen.tracks) == (1, len(tracks[value]))


@pytest.mark.parametrize("name", ["phi", "angle"])
def test_an_axis_of_an_azimuth_takes_angles_of_either_convention(tracks, name):
    axis = hist.axis.Regular(4, 0, 2 * np.pi, name=name)
    phi = (tracks.phi + np.pi) % (2 * np.pi) - np.pi
    signed, positive = (
        af.Cumulants(axis).fill(tracks, **{name: angle}).dn(2) for angle in (phi, phi % (2 * np.pi))
    )
    np.testing.assert_allclose(signed.value, positive.value, rtol=1e-6)


def test_filling_together_gives_each_its_own_sums(tracks):
    def book():
        return [
            booked(harmonics=[2, 3]),
            booked(eta_gap=0.4, estimator="events"),
            af.Cumulants(subsamples=5),
            af.Correlators([(2, 3, -2, -3)]),
            af.EventPlane(eta_gap=0.4),
            af.Cumulants(fixed_multiplicity=10),
            af.Cumulants(event_axes=[hist.axis.Variable([0, 10, 40], name="multiplicity")]),
            af.Cumulants(event_axes=[hist.axis.Variable([0, 25, 40], name="multiplicity")]),
        ]

    arguments = {"weight": 1 + tracks.pt, "reference": tracks.pt > 0.2}
    af.fill_together(together := book(), tracks, **arguments)
    for shared, alone in zip(together, book(), strict=True):
        alone.fill(tracks, **arguments)
        for name, sums in alone._sums.items():
            wanted = np.asarray(sums.view(flow=True))
            found = np.asarray(shared._sums[name].view(flow=True))
            np.testing.assert_allclose(found, wanted, atol=1e-12 * np.abs(wanted).max())


def test_filling_together_changes_none_if_one_refuses(tracks):
    plain, binned = af.Cumulants(), af.Cumulants(event_axes=[CENTRALITY])
    with pytest.raises(af.InputError, match="centrality"):
        af.fill_together([plain, binned], tracks)
    with pytest.raises(af.InputError, match="each of them once"):
        af.fill_together([plain, plain], tracks)
    assert plain.events == 0


@pytest.mark.parametrize("flow", [True, False])
def test_an_axis_may_end_at_infinity(tracks, flow):
    endless, finite = (
        af.Cumulants(hist.axis.Variable([-end, 0.5, end], name="pt", flow=flow)).fill(tracks)
        for end in (np.inf, 1e3)
    )
    np.testing.assert_array_equal(endless.dn(2).value, finite.dn(2).value)
    assert endless[{"pt": 0.7j}] == finite[{"pt": 1}]


def test_a_block_that_is_halved_for_memory_loses_no_event(tracks, monkeypatch):
    whole = booked().fill(tracks)
    monkeypatch.setattr(filling, "_MOST_DOUBLES_BY_SLOT", 0)
    halved = booked().fill(tracks)
    assert halved.events == len(tracks)
    assert_same(halved, whole)


def test_an_event_below_the_fixed_multiplicity_gives_no_particles_of_interest(tracks):
    def mean_pt(events):
        return af.Cumulants(PT, fixed_multiplicity=20).fill(events).mean_pt().value

    np.testing.assert_allclose(mean_pt(tracks), mean_pt(tracks[ak.num(tracks) >= 20]), rtol=1e-12)


def test_a_long_count_keeps_each_weight_with_its_value():
    values, weight = np.random.default_rng(1).uniform(0, 1.5, (2, 150_000))
    count_into(counts := hist.Hist(PT), [Column(values)], values > 0.2, weight)
    expected = np.histogram(values, PT.edges, weights=weight * (values > 0.2))[0]
    np.testing.assert_allclose(counts.values(), expected, rtol=1e-10)


def test_a_track_that_one_axis_drops_is_in_no_bin_of_the_next(tracks):
    narrow = hist.axis.Regular(2, 0.5, 1, name="pt", flow=False)
    wanted = (tracks.pt >= 0.5) & (tracks.pt < 1) & (tracks.mass > 0.5)
    flow = af.Cumulants(narrow, RAPIDITY).fill(tracks, poi=tracks.mass > 0.5)
    assert flow._sums["tracks"].view(flow=True)[0].sum() == ak.sum(wanted)


def test_nan_is_in_the_overflow_bin_as_in_hist():
    values = np.array([np.nan, -1, 0.5, 2, np.nan])
    axis = hist.axis.Regular(1, 0, 1, name="x")
    flow = af.Cumulants(event_axes=[axis]).fill(af.toy(5, 10), x=values)
    found = [flow[{"x": place}].events for place in (hist.underflow, 0, hist.overflow)]
    assert found == hist.Hist(axis).fill(values).values(flow=True).tolist() == [1, 1, 3]
