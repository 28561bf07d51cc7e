"""A candidate is correlated with its event less its daughters, and changes nothing else."""

from dataclasses import replace
from functools import cache
from itertools import permutations

import awkward as ak
import enumeration
import hist
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anisoflow as af

pytestmark = pytest.mark.filterwarnings("ignore::anisoflow.FlowWarning", "ignore::RuntimeWarning")

BINS = hist.axis.Regular(2, 0, 2, name="mass")


def sample(seed, sizes, spread, daughters=2):
    """Tracks and candidates. Daughters may be missing, repeated, shared, or outside the cuts."""
    rng, sizes = np.random.default_rng(seed), np.array(sizes)

    def collection(counts, **more):
        n = counts.sum()
        columns = {
            "phi": rng.uniform(-np.pi, np.pi, n),
            "eta": rng.uniform(-1, 1, n),
            "w": np.exp(spread * rng.normal(size=n)),
            "f": rng.uniform(-1, 2, n) if spread else np.ones(n),
            "good": rng.random(n) < 0.85,
        }
        return ak.unflatten(ak.zip(columns | more), counts)

    counts = rng.integers(1, 4, len(sizes))
    rows = {f"d{i}": rng.integers(-1, np.repeat(sizes, counts)) for i in range(daughters)}
    return collection(sizes), collection(counts, mass=rng.uniform(0, 2, counts.sum()), **rows)


def daughters_of(candidates):
    return [candidates[name] for name in candidates.fields if name.startswith("d")]


def of_tracks(sums, tracks, weighted):
    flow_weight = tracks.f if sums._takes_flow_weight else None
    weights = {"weight": tracks.w, "flow_weight": flow_weight} if weighted else {}
    return {"reference": tracks.good, **weights}


def filled(sums, tracks, candidates, weighted=True, **more):
    return sums.fill(
        tracks,
        candidates=candidates,
        daughters=daughters_of(candidates),
        poi=candidates.good,
        candidate_weight=candidates.w if weighted else None,
        **of_tracks(sums, tracks, weighted),
        **more,
    )


def own_events(tracks, candidates):
    """One event for each candidate: the tracks that are not its daughters, and then itself."""
    events = []
    for event, own in zip(tracks.to_list(), candidates.to_list(), strict=True):
        for candidate in own:
            rows = [value for name, value in candidate.items() if name.startswith("d")]
            others = [t | {"mass": 0.0, "poi": False} for i, t in enumerate(event) if i not in rows]
            itself = {name: candidate[name] for name in ("phi", "eta", "w", "f", "mass")}
            events.append([*others, itself | {"good": False, "poi": candidate["good"]}])
    return ak.Array(events)


def listed(event, poi, gap):
    columns = {name: np.array([track[name] for track in event]) for name in ("phi", "w", "f")}
    side = np.array([np.sign(t["eta"]) * (abs(t["eta"]) > (gap or 0) / 2) for t in event])
    reference = np.array([track["good"] for track in event], bool)
    poi = np.array([poi and track["poi"] for track in event], bool)
    return enumeration.Event(columns["phi"], reference, poi, columns["w"], columns["f"], side)


def cells(sums, name):
    """The sums as [..., double], with the subsamples added."""
    sample = sums._sample()
    return getattr(sample, f"{name}_cells").sum(axis=0)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    sizes=st.lists(st.integers(0, 9) | st.integers(10, 25), min_size=1, max_size=3),
    spread=st.sampled_from([0, 0.3, 3]),
    daughters=st.integers(1, 3),
    how=st.sampled_from(
        [("tuples", None), ("events", None), ("paper", None), ("tuples", 0.2), ("events", 0.2)]
    ),
)
def test_the_sums_are_those_of_listed_tuples(seed, sizes, spread, daughters, how):
    (estimator, gap), (tracks, candidates) = how, sample(seed, sizes, spread, daughters)
    sums = af.Cumulants(max_differential_order=6, estimator=estimator, eta_gap=gap)
    booking = filled(sums, tracks, candidates, weighted=bool(spread))._booking
    events = [listed(event, True, gap) for event in own_events(tracks, candidates).to_list()]
    by_side = booking.track_cell.view(cells(sums, "track"), "sides")
    for found, side in zip(by_side, (-1, 1) if gap else (0,), strict=True):
        series, counts, scale = np.zeros((3, 3, 4), complex)
        for event in events:
            if event.poi[-1] and side in (0, event.side[-1]):
                top, bottom = enumeration._terms(event, event.reference, 2, 4, estimator, side)
                series += event.weight[-1] * np.exp(2j * event.phi[-1]) * top[:3]
                counts += event.weight[-1] * bottom[:3]
                aligned = replace(event, phi=0 * event.phi, flow_weight=abs(event.flow_weight))
                largest = enumeration._terms(aligned, event.reference, 2, 4, estimator, side)[0]
                scale += event.weight[-1] * largest[:3]
        orderings = enumeration._orderings(4)[:3].ravel()[1:]
        missed = booking.side_cell.view(found, "series") * orderings - series.ravel()[1:]
        # A tuple that cannot exist has a scale of zero, and so must have a sum of exactly zero.
        assert (abs(missed) <= 1e-10 * scale.real.ravel()[1:]).all()
        if estimator != "paper":
            tuples = booking.side_cell.view(found, "tuples")
            counted = [[tuples[booking.slot(k, l)] for l in range(4)] for k in range(3)]
            np.testing.assert_allclose(counted, counts.real, rtol=1e-10)


REGIONS = {"A": "eta < 0.3", "B": "eta > -0.4", "F": "f > 0", "M": "mass > 0.3"}
#: The region and the harmonic of the candidate, and then of each reference track, with its value.
CORRELATORS = {
    "A{2'} B{-2}": [("A", 2), ("B", -2, None)],
    "M{2'} A{2} B{-2} F{-2}": [("M", 2), ("A", 2, None), ("B", -2, None), ("F", -2, None)],
    "B{3'} A{f*-1} A{-2}": [("B", 3), ("A", -1, "f"), ("A", -2, None)],
}


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    sizes=st.lists(st.integers(0, 14), min_size=2, max_size=4),
    spread=st.sampled_from([0.1, 2]),
    estimator=st.sampled_from(["tuples", "events"]),
)
def test_correlators_over_regions_are_those_of_listed_tuples(seed, sizes, spread, estimator):
    tracks, candidates = sample(seed, sizes, spread)
    sums = af.Correlators(CORRELATORS.keys(), regions=REGIONS, estimator=estimator)
    filled(sums, tracks, ak.without_field(candidates, "f"))

    def inside(row, region):
        name, relation, limit = REGIONS[region].split()
        return row["good"] and (row[name] < float(limit)) == (relation == "<")

    for written, ((region, p), *factors) in CORRELATORS.items():
        by_event = np.zeros((len(sizes), 2), complex)
        for total, event, own in zip(by_event, tracks.to_list(), candidates.to_list(), strict=True):
            for c in (c for c in own if inside(c, region)):
                others = [t for i, t in enumerate(event) if i not in (c["d0"], c["d1"])]
                for tuple_ in permutations(others, len(factors)):
                    term, weight = np.exp(1j * p * c["phi"]), c["w"]
                    for t, (where, n, value) in zip(tuple_, factors, strict=True):
                        weight *= t["w"] * inside(t, where)
                        term *= np.exp(1j * n * t["phi"]) * t.get(value, 1)
                    total += weight * term, weight
        by_event = by_event[by_event[:, 1] != 0]
        top, bottom = (by_event / by_event[:, 1:] if estimator == "events" else by_event).sum(
            axis=0
        )
        expected = (top / bottom).real if bottom else np.nan
        np.testing.assert_allclose(sums.correlator(written).value, expected, atol=1e-10)


@pytest.mark.parametrize("written", ["{2' -2'}", "{2' -2''}"])
def test_two_candidates_are_correlated_only_without_daughters(written):
    tracks, candidates = sample(1, [5] * 20, 0)
    sums = af.Correlators([written], BINS)
    with pytest.raises(af.InputError, match="correlates two candidates"):
        filled(sums, tracks, candidates)
    expected = sums.copy().fill(candidates).correlator(written).value
    found = sums.fill(tracks, candidates=candidates).correlator(written).value
    np.testing.assert_allclose(found, expected)


@cache
def first_pass(method):
    return method().fill(af.toy(300, 200, v2=0.2, seed=1))


METHODS = {
    "order 12": lambda: af.Cumulants(
        BINS, max_differential_order=12, harmonics=[1], mixed=[(2, 1)]
    ),
    "in the gap": lambda: af.Cumulants(BINS, eta_gap=0.5, poi_in_gap=True, estimator="events"),
    "plane": lambda: af.EventPlane(BINS, harmonics=[2, 3]),
    "plane, gap": lambda: af.EventPlane(BINS, eta_gap=0.2, first_pass=first_pass(af.EventPlane)),
    "flow vector": lambda: af.FlowVectorCumulants(BINS),
    "interpolated": lambda: af.InterpolatedCumulants(BINS, mixed=[(4, 2)]),
    "zeros": lambda: af.LeeYangZeros(BINS, first_pass=first_pass(af.LeeYangZeros)),
    "pairs": lambda: af.PairCorrelations(BINS),
    "ridge": lambda: af.Ridge(BINS, eta=(-0.8, 0.9), eta_bins=4, phi_bins=16),
    "pairs, gap": lambda: af.PairCorrelations(BINS, eta_gap=0.5, poi_in_gap=True),
}


@pytest.mark.parametrize("spread", [0, 2])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_sees_the_event_without_the_daughters(method, spread):
    # Whether an event has enough tracks for these two is decided with the daughters in it.
    tiny = [] if method in ("plane", "zeros") else [0, 1, 2, 2, 3, 3, 4, 5]
    tracks, candidates = sample(3, [*tiny, 25, 30, 60, 300], spread)
    sums = filled(METHODS[method](), tracks, candidates, bool(spread))
    events, expected = own_events(tracks, candidates), METHODS[method]()
    expected.fill(events, poi=events.poi, **of_tracks(sums, events, bool(spread)))
    for field in sums._track_cell.fields.keys() - {"unmixed"}:
        ours, theirs = (sums._track_cell.view(cells(s, "track"), field) for s in (sums, expected))
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-11, err_msg=field)


def test_blocks_and_threads_change_nothing(monkeypatch):
    both = sample(2, np.arange(80), 1)
    whole = [filled(METHODS[name](), *both) for name in ("in the gap", "interpolated")]
    monkeypatch.setattr("anisoflow.engine.filling._BLOCK_TRACKS", 900)
    monkeypatch.setattr("anisoflow.engine.daughters._MOST_COPIED_TRACKS", 200)
    for sums, name in zip(whole, ("in the gap", "interpolated"), strict=True):
        cut = filled(METHODS[name](), *both, threads=2)
        np.testing.assert_allclose(cells(cut, "track"), cells(sums, "track"), rtol=1e-9)


def test_mixed_pairs_come_from_other_events_only():
    tracks, candidates = sample(4, [30], 1)
    sums = filled(af.PairCorrelations(), tracks, candidates)
    assert np.isnan(sums.correlation(differential=True).value).all()


@pytest.mark.parametrize("method", [af.Cumulants, af.EventPlane, af.PairCorrelations])
def test_a_candidate_whose_daughters_are_the_whole_event_has_no_flow(method):
    tracks, candidates = sample(5, [2] * 40, 1)
    tracks["good"], candidates["d0"], candidates["d1"] = True, 0, 1
    sums = filled(method(), tracks, candidates)
    assert np.isnan(sums.vn_differential(2, acceptance="uniform").value)
    if method is af.PairCorrelations:
        assert not sums._track_cell.view(cells(sums, "track"), "same").any()


@pytest.mark.parametrize("method", [*METHODS, "fixed"])
def test_the_reference_and_its_subsamples_are_untouched(method):
    tracks, candidates = sample(6, np.arange(4, 60), 1)
    tracks["phi"] = ak.values_astype(tracks.phi, np.float32)
    make = METHODS.get(method, lambda: af.Cumulants(BINS, fixed_multiplicity=12))
    ours, plain = filled(make(), tracks, candidates), make()
    plain.fill(tracks, mass=0, poi=tracks.good, **of_tracks(plain, tracks, True))
    for field in plain._event_cell.fields.keys() - {"shared"}:
        a, b = (s._event_cell.view(s._sample().event_cells, field) for s in (ours, plain))
        np.testing.assert_allclose(a, b, rtol=1e-8, atol=1e-9, err_msg=field)


@pytest.mark.parametrize("cartesian", [(True, False), (False, True), (True, True)])
def test_the_two_collections_may_store_directions_differently(cartesian):
    both = sample(7, [20, 30], 0)
    expected = cells(filled(af.Cumulants(BINS), *both), "track")
    stored = list(both)
    for i in np.flatnonzero(cartesian):
        stored[i] = ak.without_field(both[i], "phi")
        stored[i]["px"], stored[i]["py"] = 2 * np.cos(both[i].phi), 2 * np.sin(both[i].phi)
    found = cells(filled(af.Cumulants(BINS), *stored), "track")
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_none_is_no_daughter_and_no_candidate():
    tracks, candidates = sample(8, [20, 30, 25], 0)
    present = np.array([True, False, True])
    ours = af.Cumulants(BINS).fill(
        tracks,
        candidates=ak.mask(candidates, present),
        daughters=[ak.mask(candidates.d0, candidates.d0 % 2 == 0)],
        mass=2 - candidates.mass,
    )
    kept = candidates[ak.broadcast_arrays(present, candidates.phi)[0]]
    kept["mass"] = 2 - kept.mass
    odd = kept.d0 % 2 == 1
    theirs = af.Cumulants(BINS).fill(
        tracks, candidates=kept, daughters=[ak.where(odd, -1, kept.d0)]
    )
    assert ours.events == 3
    np.testing.assert_allclose(cells(ours, "track"), cells(theirs, "track"), atol=1e-9)


TRACKS, CANDIDATES = sample(9, [5, 6], 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"daughters": [CANDIDATES.d0 * 0 + 5]}, "is 5 in event 0, which has 5 tracks"),
        ({"daughters": [CANDIDATES.mass]}, "A daughter is a row"),
        ({"daughters": [CANDIDATES.good]}, "whole numbers"),
        ({"daughters": CANDIDATES.d0}, "one array for each daughter"),
        ({"candidates": None, "daughters": [CANDIDATES.d0]}, "Pass those too"),
        ({"candidates": CANDIDATES[:1]}, "candidates for 1 events, but tracks for 2"),
        ({"candidates": CANDIDATES[["phi", "mass"]]}, "Among the candidates: .*'eta'"),
        ({"poi": TRACKS.good}, "Among the candidates: poi has 5 values"),
        ({"candidate_weight": np.nan}, "weight is nan"),
        ({"subevents": (TRACKS.eta > 0, TRACKS.eta < 0)}, "on which side a candidate"),
    ],
)
def test_mistakes_are_refused(arguments, message):
    sums = af.Cumulants(BINS, eta_gap=0)
    with pytest.raises(af.InputError, match=message):
        sums.fill(TRACKS, **{"candidates": CANDIDATES} | arguments)
    assert sums.events == 0
